"""What the physics of every kind of device has in common, and what it may reach of the plant."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, Ints, Records, field, records
from plant_models.channels import Block, names
from plant_models.compiled import inner
from plant_models.gas.network import GasNetwork
from plant_models.grid.balance import Cuts
from plant_models.grid.network import PowerGrid
from plant_models.grid.terminals import Terminals
from plant_models.inputs import InputLayout
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind

Model = TypeVar("Model", bound="DeviceModel")


class InputViews:
    """Views of the plant's set-points and conditions, so they always show the present values."""

    def __init__(self, *vectors: tuple[InputLayout, Floats]) -> None:
        self._vectors = vectors
        self._groups = {name: vector[span] for layout, vector in vectors for name, span in layout.spans.items()}

    def __getitem__(self, group: str) -> Floats:
        """Empty for a group that the case lacks."""
        return self._groups[group] if group in self._groups else np.zeros(0)

    def of(self, kind: Kind, quantity: str) -> Floats:
        """One input of each element of a kind."""
        return self._where(kind, quantity)

    def of_quantity(self, quantity: str) -> Floats:
        """One input of the elements of all kinds."""
        return self._where(None, quantity)

    def _where(self, kind: Kind | None, quantity: str) -> Floats:
        for layout, vector in self._vectors:
            places = [
                place
                for place, entry in enumerate(layout.inputs)
                if kind in (None, entry.kind) and entry.declared.quantity == quantity
            ]
            if places:
                assert places[-1] - places[0] + 1 == len(places), f"{quantity} has alternatives, so read its group"
                return vector[places[0] : places[-1] + 1]
        return np.zeros(0)


class PlantParts(NamedTuple):
    """What a device may reach."""

    inputs: InputViews
    terminals: Terminals
    grid: PowerGrid | None
    gas: GasNetwork
    totals: Records  # one record, to whose `cost_per_h` a device adds in `account`
    bus_mva: Complexes  # what devices that are part of the load feed into each bus; zero when a step begins
    models: Sequence["DeviceModel"]  # while a device is being built, only those registered before it

    def find(self, model: type[Model]) -> Model | None:
        """Another device, if the case has it."""
        return next((other for other in self.models if isinstance(other, model)), None)

    def model(self, model: type[Model]) -> Model:
        """Another device, which this one cannot be without."""
        found = self.find(model)
        assert found
        return found


class DeviceModel:
    """The physics of all elements of one kind. A module lists its models in a tuple `MODELS`.

    A step runs the `PHASES` in turn, each over all devices, with the grid solved after `drive` and the gas moved after
    `set_gas`. A step of zero seconds starts the plant. A case without the kind spends no time on it.
    """

    PHASES = ("prepare", "drive", "follow_grid", "set_gas", "account")
    kind: ClassVar[Kind]
    adds_to_load: ClassVar[bool] = False  # whether it writes to `plant.bus_mva`
    start_rounds: ClassVar[int] = 1  # how often the plant must start, if the device's power follows from the gas

    def __init__(self, case: Case, plant: PlantParts) -> None:
        self.plant = plant
        self.elements = self.kind.elements(case)
        placed = plant.terminals.readings | plant.gas.readings
        # A record for each element, with a field for each declared reading.
        self.readings = placed[self.kind] if self.kind in placed else records(len(self.elements), self.kind.quantities)
        self.memory: dict[str, np.ndarray] = {}  # the declared state that is no reading, with a row for each element
        self._in_service = self.input("in_service") if self.kind.outage else np.ones(len(self.elements))

    @classmethod
    def is_in(cls, case: Case) -> bool:
        """Whether the case needs this model."""
        return bool(cls.kind.elements(case))

    @property
    def block(self) -> Block:
        """Its readings, with their channels."""
        return Block(self.kind.name, names(self.elements), self.readings)

    def input(self, quantity: str) -> Floats:
        """A view of one declared set-point or condition, with a value for each element. Take it once, and keep it."""
        return self.plant.inputs.of(self.kind, quantity)

    def connected(self) -> Flags:
        """For a kind with a terminal: which elements are in service on a live bus. The others must have no power."""
        return (self.plant.terminals.nodes[self.kind] >= 0) & (self._in_service >= 0.5)

    def state(self) -> dict[str, np.ndarray]:
        """Views of the state that the kind declares."""
        return {
            f"{self.kind.name}/{quantity}": self.memory[quantity]
            if quantity in self.memory
            else self.readings[quantity]
            for quantity in self.kind.state
        }

    def prepare(self, step_s: float) -> None:
        """Change other devices' ranges or commands, before any device moves."""

    def drive(self, step_s: float) -> None:
        """Follow the set-points, and write the power for the grid."""

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        """Only in a step in which the grid may have cut something: bring all else in line with that.

        The `power_mw` of a kind with a terminal has been scaled already.
        """

    def set_gas(self, step_s: float) -> None:
        """Tell the gas network what is fed and drawn."""

    def account(self, step_s: float) -> None:
        """Take in what the networks really did, and add the step's cost to the totals."""

    def restored(self) -> None:
        """The state has just been overwritten."""


def element_table(elements: Sequence[Any], given: str, floats: str = "", ints: str = "") -> Records:
    """Records that hold the `given` keys, infinite where one is left out, and further fields at zero."""
    table = records(len(elements), f"{given} {floats}", ints)
    for key in given.split():
        table[key] = field(elements, key, np.inf)
    return table


def bus_rows(case: Case, buses: Sequence[str]) -> Ints:
    """Where each of these buses is among the grid's."""
    rows = {bus: row for row, bus in enumerate(case.network.buses)}
    return np.array([rows[bus] for bus in buses], int)


@inner
def follow(device: Records, asked_mw: float, now_mw: float, step_s: float) -> tuple[float, float]:
    """The power that a device reaches in a step, and the ramp in MW/min that its command asks for.

    P = clip(clip(asked, p_min, p_max), P_before - ramp down Δt, P_before + ramp up Δt)

    A step of zero starts the device at its command.
    """
    aim_mw = min(max(asked_mw, device.p_min_mw), device.p_max_mw)
    if step_s == 0:
        return aim_mw, 0.0
    lowest_mw = now_mw - device.falling_mw_min * step_s / 60
    highest_mw = now_mw + device.ramp_mw_min * step_s / 60
    reached_mw = min(max(aim_mw, lowest_mw), highest_mw)
    return reached_mw, (aim_mw - now_mw) * 60 / step_s
