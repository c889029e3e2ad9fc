"""Hydrogen stations: an electrolyser fills a store, from which hydrogen is injected. Liu's (3a) to (3d).

    dS/dt = η η_c P / HHV - m / η_d

S is the store in kg, P the electrolyser's power in MW, η its efficiency, HHV hydrogen's gross heating value in MJ/kg,
m the injection in kg/s, and η_c and η_d the efficiencies of charging and discharging.
"""

from hcng_base.arrays import Floats, Ints, Records, field
from plant_models.compiled import bind, inner, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table, follow
from plant_models.gas.mesh import feed_rows
from plant_models.gas.properties import H2_MJ_KG
from plant_models.grid.balance import Cuts
from scenarios.schema.case import Case
from scenarios.schema.devices.stations import STATION

_GIVEN = (
    "p_min_mw p_max_mw ramp_mw_min falling_mw_min efficiency store_min_kg store_max_kg charge_efficiency "
    "discharge_efficiency inject_max_kg_s"
)


class Stations(DeviceModel):
    """A full store holds back the electrolyser, and an empty one the injection. A tripped station can still inject."""

    kind = STATION

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.table = table = element_table(self.elements, _GIVEN, "stored_kg_mj")
        table["stored_kg_mj"] = table["efficiency"] * table["charge_efficiency"] / H2_MJ_KG
        self.readings["store_kg"] = field(self.elements, "store_initial_kg")

        feeds = feed_rows(case, STATION)
        self._injection_kg_s = self.readings["inject_kg_s"]
        self._feed_kg_s = plant.gas.mesh.feeds["setting"][feeds]
        inputs = self.input("in_service"), self.input("power_mw"), self.input("inject_kg_s")
        self._drive = bind(_drive, table, self.readings, plant.terminals.nodes[STATION], *inputs)
        self._follow_grid = bind(_follow_grid, table, self.readings, self.input("inject_kg_s"))
        self._account = bind(_account, table, self.readings, plant.gas.out.feeds[feeds])

    def drive(self, step_s: float) -> None:
        self._drive(step_s)

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        self._follow_grid(step_s)

    def set_gas(self, step_s: float) -> None:
        self._feed_kg_s[:] = self._injection_kg_s

    def account(self, step_s: float) -> None:
        self._account(step_s)


MODELS = (Stations,)


@kernel
def _drive(
    stations: Records,
    readings: Records,
    nodes: Ints,
    in_service: Floats,
    asked_mw: Floats,
    asked_kg_s: Floats,
    step_s: float,
) -> None:
    for k in range(len(stations)):
        station, reading = stations[k], readings[k]
        power_mw = reading.asked_ramp_mw_min = 0.0
        if nodes[k] >= 0 and in_service[k] >= 0.5:
            power_mw, reading.asked_ramp_mw_min = follow(station, asked_mw[k], reading.power_mw, step_s)
        inject_kg_s = min(max(asked_kg_s[k], 0.0), station.inject_max_kg_s)
        reading.inject_kg_s = draw_on_store(station, reading, power_mw, inject_kg_s, step_s)


@kernel
def _follow_grid(stations: Records, readings: Records, asked_kg_s: Floats, step_s: float) -> None:
    """With less power, a store that is nearly empty has less to give."""
    for k in range(len(stations)):
        station, reading = stations[k], readings[k]
        overflow_kg_s = reading.overflow_kg_s
        inject_kg_s = min(max(asked_kg_s[k], 0.0), station.inject_max_kg_s)
        power_mw = reading.power_mw
        reading.inject_kg_s = draw_on_store(station, reading, power_mw, inject_kg_s, step_s)
        reading.power_mw, reading.overflow_kg_s = power_mw, overflow_kg_s


@inner
def draw_on_store(station: Records, reading: Records, power_mw: float, wanted_kg_s: float, step_s: float) -> float:
    """Set the power that the store has room for. Returns the hydrogen that it can deliver."""
    out_kg_s = wanted_kg_s / station.discharge_efficiency
    net_kg_s = power_mw * station.stored_kg_mj - out_kg_s
    reading.overflow_kg_s = reading.shortage_kg_s = 0.0
    if step_s > 0:
        room_kg = max(station.store_max_kg - reading.store_kg, 0.0)
        left_kg = max(reading.store_kg - station.store_min_kg, 0.0)
        reading.overflow_kg_s = max(net_kg_s - room_kg / step_s, 0.0)
        reading.shortage_kg_s = max(-net_kg_s - left_kg / step_s, 0.0)
    reading.power_mw = power_mw - reading.overflow_kg_s / station.stored_kg_mj
    return (out_kg_s - reading.shortage_kg_s) * station.discharge_efficiency


@kernel
def _account(stations: Records, readings: Records, fed: Records, step_s: float) -> None:
    """The store gives up only what the gas network really took."""
    for k in range(len(stations)):
        station, reading = stations[k], readings[k]
        reading.inject_kg_s = fed[k].flow_kg_s
        made_kg_s = reading.power_mw * station.stored_kg_mj
        reading.store_kg += step_s * (made_kg_s - reading.inject_kg_s / station.discharge_efficiency)
