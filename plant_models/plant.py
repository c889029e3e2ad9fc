"""The coupled plant. One step flows one way: devices, then the grid, then the gas network."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from hcng_base.arrays import Floats, Records, records
from hcng_base.errors import InputError
from plant_models.channels import Block, Channel, names
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, InputViews, PlantParts
from plant_models.gas.mesh import leak_nodes
from plant_models.gas.network import GasNetwork
from plant_models.grid.network import PowerGrid
from plant_models.grid.terminals import Terminals
from plant_models.inputs import condition_layout, setpoint_layout
from plant_models.state import GasState, PlantState
from plant_models.switches import Switches
from scenarios.schema.case import Case
from scenarios.schema.devices.renewables import RENEWABLE
from scenarios.schema.devices.stations import STATION
from scenarios.schema.devices.units import UNIT
from scenarios.schema.registry import device_modules
from scenarios.schema.totals import TOTALS

_LEADING_KINDS = (UNIT, RENEWABLE, STATION)  # stored runs rely on their channels coming before the networks'


class Plant:
    """Write `setpoints`, `conditions` and `leaks_kg_s`, call `start` once and `step` after it, and read the `parts`.

    Joined, the `parts` are a vector with one value for each of the `channels`. The `appended` blocks hold the readings
    of the kinds that are declared so.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._step_s = float(case.time.step_s)
        self.setpoint_layout = setpoint_layout(case)
        self.condition_layout = condition_layout(case)
        self.setpoints = np.zeros(len(self.setpoint_layout.channels))
        self.conditions = np.zeros(len(self.condition_layout.channels))
        inputs = InputViews((self.setpoint_layout, self.setpoints), (self.condition_layout, self.conditions))

        self._terminals = Terminals(case)
        self._grid = PowerGrid(case, self._terminals, inputs["load_scale"]) if case.grid else None
        self._gas = GasNetwork(case)
        self._switches = Switches(case, inputs, self._grid, self._gas)
        self._totals = records(1, TOTALS.quantities)
        self._bus_mva = np.zeros(len(case.network.buses) if case.grid else 0, complex)

        self._models: list[DeviceModel] = []
        parts = PlantParts(inputs, self._terminals, self._grid, self._gas, self._totals, self._bus_mva, self._models)
        for module in device_modules("plant_models"):
            for model in module.MODELS:
                if model.is_in(case):
                    self._models.append(model(case, parts))
        self._adds_to_load = any(model.adds_to_load for model in self._models)
        self._prepare, self._drive, self._follow_grid, self._set_gas, self._account = map(
            self._phase, DeviceModel.PHASES
        )

        shown, others = leak_nodes(case)
        first_leak = len(self._gas.mesh.draws) - len(case.gas.nodes)
        self.leak_nodes = shown + others
        self.leaks_kg_s = self._gas.mesh.draws["setting"][first_leak:]
        self.holes_m2 = self._gas.mesh.draws["hole_m2"][first_leak:]  # leaks whose flow follows the pressure
        served = self._gas.out.draws[:first_leak]  # a leak that runs dry is not unserved load
        self._open_totals = bind(_open_totals, self._totals, served)

        blocks = [block for block in self._blocks() if block.elements]
        self.channels = [channel for block in blocks for channel in block.channels]
        self.channels += [Channel("leak", node, "flow_kg_s") for node in shown]
        self.channels += [c._replace(quantity=f"commanded_{c.quantity}") for c in self.setpoint_layout.channels]
        self.parts = [block.flat for block in blocks]
        if shown:
            self.parts.append(self._gas.out.draws["flow_kg_s"][first_leak : first_leak + len(shown)])
        self.parts.append(self.setpoints)
        self.appended = [model.block for model in self._models if model.kind.appended]

    def _phase(self, name: str) -> list[Callable[..., None]]:
        """The method of that name, of each device that has its own."""
        idle = getattr(DeviceModel, name)
        return [getattr(model, name) for model in self._models if getattr(type(model), name) is not idle]

    def _blocks(self) -> Iterator[Block]:
        for kind in _LEADING_KINDS:
            yield Block(kind.name, names(kind.elements(self._case)), self._terminals.readings[kind])
        yield from self._grid.blocks if self._grid else ()
        yield from self._gas.blocks
        yield Block("system", ["plant"], self._totals)
        for model in self._models:
            if not (model.kind in _LEADING_KINDS or model.kind in self._gas.readings or model.kind.appended):
                yield model.block

    def start(self, gas_state: GasState | None = None) -> None:
        """Take the devices straight to their set-points. The gas starts as given, or else in its steady state."""
        self._switches.operate(always=True)
        for _ in range(max((model.start_rounds for model in self._models), default=1)):
            self._move_devices_and_grid(0.0)
            gas_solved = self._gas.start_from(*gas_state) if gas_state else self._gas.start_steady()
            self._add_up(0.0, gas_solved)

    def step(self, steps: int = 1) -> None:
        """Advance by the case's `step_s`, or by several of them in one stride, which is faster and less exact."""
        step_s = steps * self._step_s
        self._switches.operate()
        self._move_devices_and_grid(step_s)
        gas_solved = self._gas.step(step_s)
        self._add_up(step_s, gas_solved)

    def _move_devices_and_grid(self, step_s: float) -> None:
        """All that comes before the gas network moves."""
        if self._adds_to_load:
            self._bus_mva[:] = 0
        for prepare in self._prepare:
            prepare(step_s)
        for drive in self._drive:
            drive(step_s)
        if self._grid:
            if self._adds_to_load:
                self._grid.inject(self._bus_mva)
            self._grid.step()
            if self._grid.cuts:
                for follow_grid in self._follow_grid:
                    follow_grid(step_s, self._grid.cuts)
        for set_gas in self._set_gas:
            set_gas(step_s)

    def _add_up(self, step_s: float, gas_solved: bool) -> None:
        cuts = self._grid.cuts if self._grid else None
        self._open_totals(cuts.shortfall_mw if cuts else 0.0, cuts.solved if cuts else True, gas_solved)
        for account in self._account:
            account(step_s)

    @contextmanager
    def unlimited_references(self) -> Iterator[None]:
        """For sensitivities: within the block a reference delivers whatever is lacking, unless units share that."""
        if not self._grid or any(unit.droop for unit in self._case.units):
            yield
            return
        self._grid.references_unlimited = True
        try:
            yield
        finally:
            self._grid.references_unlimited = False

    def in_service(self) -> Floats:
        """The conditions of that name, as they acted in the last step."""
        return self._switches.in_service()

    def tripped(self) -> set[tuple[str, str]]:
        """The kind and name of whatever was out of service, or cut off from the grid, in the last step."""
        found = self._switches.out_of_service()
        for kind, nodes in self._terminals.nodes.items():
            if nodes.size and min(nodes.tolist()) < 0:
                elements = zip(kind.elements(self._case), nodes, strict=True)
                found |= {(kind.name, element.name) for element, node in elements if node < 0}
        return found

    def snapshot(self) -> PlantState:
        """A copy of the state after the last step."""
        arrays = self._switches.positions() | self._state_views()
        return PlantState(self._fingerprint, {name: view.copy() for name, view in arrays.items()}, self._elements)

    def restore(self, state: PlantState) -> None:
        """Go to a state of the same case. The switches come first, since the size of the grid's state follows them."""
        if state.case_fingerprint != self._fingerprint:
            raise InputError(f"the state is of another case than {self._case.name!r}; give one of its own")
        self._switches.restore(state.arrays)
        views = self._state_views()
        if self._grid and views["solver/grid_jacobians"].shape != state.arrays["solver/grid_jacobians"].shape:
            # Stored by a release in which more of the grid was dark. The solver starts afresh.
            views = {name: view for name, view in views.items() if not name.startswith("solver/grid_")}
        for name, view in views.items():
            view[...] = state.arrays[name]
        for model in self._models:
            model.restored()
        if self._grid:
            self._grid.restored()

    def _state_views(self) -> dict[str, np.ndarray]:
        return self._lasting_views | (self._grid.state() if self._grid else {})

    @cached_property
    def _lasting_views(self) -> dict[str, np.ndarray]:
        """All but the grid's, which are made anew at each switching."""
        return {name: view for model in self._models for name, view in model.state().items()} | self._gas.state()

    @cached_property
    def _elements(self) -> dict[str, Sequence[str]]:
        """For each array of the state that has a row per element: their names."""
        devices = {name: names(model.elements) for model in self._models for name in model.state()}
        return {**devices, **self._switches.elements, **self._gas.state_elements}

    @cached_property
    def _fingerprint(self) -> str:
        return self._case.fingerprint


@kernel
def _open_totals(totals: Records, drawn: Records, shortfall_mw: float, grid_solved: bool, gas_solved: bool) -> None:
    """Begin the step's totals, to which the devices then add their costs."""
    total = totals[0]
    total.grid_failed = not grid_solved
    total.gas_failed = not gas_solved
    total.shortfall_mw = shortfall_mw
    total.cost_per_h = total.unserved_gas_mw = 0.0
    for draw in drawn:
        total.unserved_gas_mw += draw.unserved_mw
