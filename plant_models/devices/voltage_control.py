"""Tap changers, capacitor banks and inverters: the volt-pressure paper's (20) to (24), and the first term of (57)."""

from math import floor, isnan
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, field
from plant_models.channels import names
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, bus_rows, element_table
from plant_models.grid.balance import Cuts
from plant_models.grid.network import PowerGrid
from scenarios.schema.case import Case
from scenarios.schema.devices.renewables import RENEWABLE
from scenarios.schema.devices.units import UNIT
from scenarios.schema.devices.voltage_control import (
    CAPACITOR,
    CAPACITOR_OUTPUT,
    INVERTER,
    TAP_CHANGER,
    VOLTAGE_DEVIATION,
)

DAY_S = 86400


class Wiring(NamedTuple):
    """Where the devices are, as rows of the case's buses and sites."""

    tap_bus: Ints
    capacitor_bus: Ints
    inverter_bus: Ints
    inverter_site: Ints

    @classmethod
    def of(cls, case: Case) -> "Wiring":
        control = case.voltage_control
        assert control
        unit_bus = {unit.name: unit.bus for unit in case.units}
        sites = [names(case.renewables).index(inverter.name) for inverter in control.inverters]
        return cls(
            tap_bus=bus_rows(case, [unit_bus[tap.unit] for tap in control.tap_changers]),
            capacitor_bus=bus_rows(case, [bank.bus for bank in control.capacitors]),
            inverter_bus=bus_rows(case, [case.renewables[site].bus for site in sites]),
            inverter_site=np.array(sites, int),
        )


def _grid_of(plant: PlantParts) -> PowerGrid:
    assert plant.grid
    return plant.grid


class _SteppedDevices(DeviceModel):
    """Devices with whole positions. `clock_s` is the time since the case's day began."""

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        table = element_table(self.elements, "max_moves_per_day", "lowest highest clock_s")
        table["lowest"], table["highest"] = np.transpose([device.span for device in self.elements])
        self.memory["clock_s"] = table["clock_s"]
        self._move = bind(_move, table, self.readings, self.input("position"), float(case.time.horizon_s))


@kernel
def _move(devices: Records, readings: Records, asked: Floats, horizon_s: float, step_s: float) -> bool:
    """Go towards the position nearest the command, as far as the day's moves last. Returns whether any device moved.

    The count of moves starts afresh every 24 hours, and whenever the case's day is repeated. The start costs no move.
    """
    moved = False
    for k in range(len(devices)):
        device, reading = devices[k], readings[k]
        began_s = device.clock_s % horizon_s if step_s else 0.0
        if not step_s or began_s % DAY_S < step_s:
            reading.moves = 0.0
        device.clock_s = began_s + step_s

        wanted = 0.0
        if not isnan(asked[k]):
            wanted = floor(min(max(asked[k], device.lowest), device.highest) + 0.5) - reading.position
        left = device.max_moves_per_day - reading.moves if step_s else np.inf
        made = min(max(wanted, -left), left)
        reading.refused_moves = abs(wanted - made)
        reading.position += made
        reading.moves += abs(made) if step_s else 0.0
        moved |= made != 0
    return moved


class TapChangers(_SteppedDevices):
    """V = the unit's voltage set-point + step_pu × position, per unit."""

    kind = TAP_CHANGER

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._units = np.array([names(case.units).index(tap.unit) for tap in self.elements])
        self._step_pu = field(self.elements, "step_pu")

    def drive(self, step_s: float) -> None:
        self._move(step_s)
        nodes = self.plant.terminals.nodes[UNIT]
        at_tap = nodes[:, None] == nodes[self._units]  # any unit at a node may be the one to set its voltage
        self.plant.terminals.units["vm_pu"] += at_tap @ (self._step_pu * self.readings["position"])


class Capacitors(_SteppedDevices):
    """A bank is a susceptance, which feeds step_mvar × position at 1 pu."""

    kind = CAPACITOR

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.buses = Wiring.of(case).capacitor_bus
        self._bus_count = len(case.network.buses)
        self._step_mvar = field(self.elements, "step_mvar")

    @property
    def nominal_mvar(self) -> Floats:
        """What each bank feeds at 1 pu."""
        return self._step_mvar * self.readings["position"]

    def drive(self, step_s: float) -> None:
        if self._move(step_s):
            self._switch()

    def restored(self) -> None:
        self._switch()

    def _switch(self) -> None:
        _grid_of(self.plant).set_shunts(np.bincount(self.buses, self.nominal_mvar, self._bus_count).astype(float))


class CapacitorOutputs(DeviceModel):
    """Q = Q at 1 pu × V², and nothing on a dead bus."""

    kind = CAPACITOR_OUTPUT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._banks = plant.model(Capacitors)

    def account(self, step_s: float) -> None:
        vm_pu = _grid_of(self.plant).vm_pu[self._banks.buses]
        self.readings["reactive_mvar"] = self._banks.nominal_mvar * np.where(np.isfinite(vm_pu), vm_pu, 0) ** 2


class Inverters(DeviceModel):
    """|Q| ≤ P tan φ and P² + Q² ≤ S², in MW, Mvar and MVA. Active power comes first."""

    kind = INVERTER
    adds_to_load = True

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._wiring = Wiring.of(case)
        self._mvar_per_mw = field(self.elements, "mvar_per_mw")
        self._rating_mva = field(self.elements, "rating_mva", np.inf)
        self._asked_mvar = self.input("reactive_mvar")

    def drive(self, step_s: float) -> None:
        room_mvar = self.readings["available_mvar"] = self._room_mvar()
        self.readings["reactive_mvar"] = self._asked_mvar.clip(-room_mvar, room_mvar)
        np.add.at(self.plant.bus_mva, self._wiring.inverter_bus, 1j * self.readings["reactive_mvar"])

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        """A site that the grid curtails keeps its power factor."""
        self.readings["available_mvar"] = self._room_mvar()
        self.readings["reactive_mvar"] *= cuts.renewable_share[self._wiring.inverter_bus]

    def _room_mvar(self) -> Floats:
        power_mw = self.plant.terminals.readings[RENEWABLE]["power_mw"][self._wiring.inverter_site]
        within_rating_mvar = np.sqrt(np.maximum(self._rating_mva**2 - power_mw**2, 0))
        return np.minimum(self._mvar_per_mw * power_mw, within_rating_mvar)


class VoltageDeviation(DeviceModel):
    """cost = price × Σ |V - V_reference| over the live buses, per hour."""

    kind = VOLTAGE_DEVIATION

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert case.voltage_control
        self._control = case.voltage_control

    def account(self, step_s: float) -> None:
        vm_pu = _grid_of(self.plant).vm_pu
        deviation_pu = np.abs(vm_pu[np.isfinite(vm_pu)] - self._control.reference_pu).sum()
        self.readings["voltage_deviation_pu"] = deviation_pu
        self.plant.totals["cost_per_h"] += self._control.deviation_per_pu_h * deviation_pu


MODELS = (TapChangers, Capacitors, CapacitorOutputs, Inverters, VoltageDeviation)
