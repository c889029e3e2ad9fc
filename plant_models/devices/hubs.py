"""Energy hubs: the VPO paper's (44) to (50), with a thermostat that closes the balance of heat. All in MW:

power taken = demand + heat pump + battery - CHP
gas taken   = CHP / η_CHP + furnace's heat / η_furnace
CHP × heat per MW + heat pump × COP + furnace's heat = heat demand + heat store + vented - unserved
"""

from collections.abc import Sequence

import numpy as np

from hcng_base.arrays import Complexes, Flags, Floats, Records, field, records
from plant_models.compiled import bind, inner, kernel
from plant_models.devices.base import DeviceModel, PlantParts, bus_rows
from plant_models.gas.mesh import draw_rows
from plant_models.grid.balance import Cuts
from scenarios.schema.case import Case
from scenarios.schema.devices.hubs import HUB, STORES, Hub, fitted

_CONVERTER = "p_min_mw p_max_mw ramp_mw_min heat_per_mw"
_CONVERTER_MEMORY = "followed_mw wanted_mw ceiling_mw"
_STORE = "fill_min_mw fill_max_mw min_mwh max_mwh charge_efficiency discharge_efficiency"


def _part_table(hubs: Sequence[Hub], key: str, given: str, floats: str = "") -> Records:
    """A record per hub. A part that a hub lacks has no range, and no `place` among the set-points."""
    rows, parts = fitted(hubs, key)
    table = records(len(hubs), f"{given} {floats}", "place")
    table["place"] = -1
    table["place"][rows] = np.arange(len(rows))
    for name in given.split():
        table[name] = name.endswith(("efficiency", "heat_per_mw"))  # these divide
        table[name][rows] = field(parts, name, np.inf)
    return table


class Hubs(DeviceModel):
    """A converter's `followed_mw` is where its set-point alone would have it, and `wanted_mw` adds the thermostat."""

    kind = HUB
    adds_to_load = True

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert plant.grid
        hubs, readings = self.elements, self.readings
        chps = _part_table(hubs, "chp", f"{_CONVERTER} efficiency", _CONVERTER_MEMORY)
        pumps = _part_table(hubs, "heat_pump", _CONVERTER, _CONVERTER_MEMORY)
        furnaces = _part_table(hubs, "furnace", "heat_max_mw efficiency", "wanted_mw")
        batteries = _part_table(hubs, "battery", _STORE)
        tanks = _part_table(hubs, "heat_store", _STORE)
        sites = records(len(hubs), "fuel_share", "bus")
        sites["fuel_share"] = 1.0
        sites["bus"] = bus_rows(case, [hub.bus for hub in hubs])
        for key in STORES:
            rows, stores = fitted(hubs, key)
            readings[f"{key}_level_mwh"][rows] = field(stores, "initial_mwh")
        self.memory["fuel_share"] = sites["fuel_share"]
        for key, table in (("chp", chps), ("heat_pump", pumps)):
            self.memory |= {f"{key}_{name}": table[name] for name in ("followed_mw", "wanted_mw")}

        self._grid = plant.grid
        self._energised = np.ones(len(case.network.buses), bool)
        draws, drawn = plant.gas.mesh.draws[draw_rows(case, HUB)], plant.gas.out.draws[draw_rows(case, HUB)]
        heat = map(self.input, ("chp_mw", "heat_pump_mw", "heat_store_fill_mw", "heat_demand_mw"))
        power = map(self.input, ("battery_fill_mw", "power_demand_mw"))
        self._make_heat = bind(_make_heat, sites, chps, pumps, furnaces, tanks, readings, self._energised, *heat, draws)
        self._trade_power = bind(_trade_power, sites, batteries, readings, self._energised, *power, plant.bus_mva)
        self._follow_grid = bind(_follow_grid, sites, chps, readings, draws)
        self._account = bind(_account, sites, furnaces, batteries, tanks, readings, draws, drawn, self._grid.totals)

    def drive(self, step_s: float) -> None:
        self._energised[:] = self._grid.energised
        self._make_heat(step_s)
        self._trade_power(step_s)

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        self._follow_grid(cuts.live, cuts.served_share)

    def account(self, step_s: float) -> None:
        self._account(step_s)


MODELS = (Hubs,)


@inner
def _follow(part: Records, setpoints: Floats, live: bool, step_s: float) -> float:
    """Move a converter towards its set-point, and note how high it could go. Returns the ramp that is asked of it."""
    if part.place < 0 or not live:
        part.followed_mw = part.wanted_mw = part.ceiling_mw = 0.0
        return 0.0
    aim_mw = min(max(setpoints[part.place], part.p_min_mw), part.p_max_mw)
    before_mw = part.followed_mw
    reach_mw = part.ramp_mw_min * step_s / 60 if step_s else np.inf
    part.followed_mw = min(max(aim_mw, before_mw - reach_mw), before_mw + reach_mw)
    part.ceiling_mw = min(part.wanted_mw + reach_mw, part.p_max_mw)
    part.wanted_mw = max(part.followed_mw, part.wanted_mw - reach_mw)
    return (aim_mw - before_mw) * 60 / step_s if step_s else 0.0


@inner
def _turn_up(part: Records, lack_mw: float) -> float:
    """Raise a converter for heat that is lacking. Returns what still is."""
    more_mw = max(min(lack_mw / part.heat_per_mw, part.ceiling_mw - part.wanted_mw), 0.0)
    part.wanted_mw += more_mw
    return lack_mw - more_mw * part.heat_per_mw


@inner
def _intake(store: Records, fill_mw: float, level_mwh: float, step_s: float) -> tuple[float, float, float]:
    """The power into a store's terminals, and the filling and emptying that it turns away."""
    fill_mw = min(max(fill_mw, store.fill_min_mw), store.fill_max_mw)
    overflow_mw = shortage_mw = 0.0
    if step_s > 0:
        overflow_mw = max(fill_mw - max(store.max_mwh - level_mwh, 0.0) * 3600 / step_s, 0.0)
        shortage_mw = max(-fill_mw - max(level_mwh - store.min_mwh, 0.0) * 3600 / step_s, 0.0)
    fill_mw += shortage_mw - overflow_mw
    intake_mw = fill_mw / store.charge_efficiency if fill_mw > 0 else fill_mw * store.discharge_efficiency
    return intake_mw, overflow_mw, shortage_mw


@inner
def _fill_mw(store: Records, intake_mw: float) -> float:
    """How fast the level rises, by (49): η_c × intake while charging, and intake / η_d while discharging."""
    return intake_mw * store.charge_efficiency if intake_mw > 0 else intake_mw / store.discharge_efficiency


@kernel
def _make_heat(
    sites: Records,
    chps: Records,
    pumps: Records,
    furnaces: Records,
    tanks: Records,
    readings: Records,
    energised: Flags,
    chp_mw: Floats,
    pump_mw: Floats,
    fill_mw: Floats,
    demand_mw: Floats,
    draws: Records,
    step_s: float,
) -> None:
    """The furnace makes the heat that the set-points leave lacking. Beyond its range the pump does, then the CHP.

    A hub that lacked gas in the last step asks for all that it wants, but counts on getting the same share.
    """
    for k in range(len(sites)):
        site, chp, pump, furnace, tank, hub = sites[k], chps[k], pumps[k], furnaces[k], tanks[k], readings[k]
        hub.chp_asked_ramp_mw_min = _follow(chp, chp_mw, energised[site.bus], step_s)
        hub.heat_pump_asked_ramp_mw_min = _follow(pump, pump_mw, energised[site.bus], step_s)
        hub.heat_store_mw, hub.heat_store_overflow_mw, hub.heat_store_shortage_mw = _intake(
            tank, fill_mw[tank.place] if tank.place >= 0 else 0.0, hub.heat_store_level_mwh, step_s
        )
        hub.heat_demand_mw = max(demand_mw[k], 0.0)
        made_mw = chp.wanted_mw * chp.heat_per_mw + pump.wanted_mw * pump.heat_per_mw
        lack_mw = hub.heat_demand_mw + hub.heat_store_mw - made_mw
        furnace.wanted_mw = min(max(lack_mw, 0.0), furnace.heat_max_mw)
        lack_mw = _turn_up(chp, _turn_up(pump, lack_mw - furnace.wanted_mw))
        _turn_up(pump, lack_mw + (1 - site.fuel_share) * (chp.wanted_mw * chp.heat_per_mw + furnace.wanted_mw))
        draws[k].setting = chp.wanted_mw / chp.efficiency + furnace.wanted_mw / furnace.efficiency
        hub.chp_mw = chp.wanted_mw * site.fuel_share
        hub.chp_heat_mw = hub.chp_mw * chp.heat_per_mw
        hub.chp_gas_mw = hub.chp_mw / chp.efficiency
        hub.heat_pump_mw = pump.wanted_mw
        hub.heat_pump_heat_mw = hub.heat_pump_mw * pump.heat_per_mw


@kernel
def _trade_power(
    sites: Records,
    batteries: Records,
    readings: Records,
    energised: Flags,
    fill_mw: Floats,
    demand_mw: Floats,
    bus_mva: Complexes,
    step_s: float,
) -> None:
    """A hub cannot run as an island: on a dead bus its battery stops, and its demand for power goes unserved."""
    for k in range(len(sites)):
        battery, hub, live = batteries[k], readings[k], energised[sites[k].bus]
        hub.battery_mw, hub.battery_overflow_mw, hub.battery_shortage_mw = _intake(
            battery, fill_mw[battery.place] if live and battery.place >= 0 else 0.0, hub.battery_level_mwh, step_s
        )
        hub.power_demand_mw = max(demand_mw[k], 0.0)
        hub.unserved_power_mw = 0.0 if live else hub.power_demand_mw
        hub.power_mw = hub.power_demand_mw - hub.unserved_power_mw + hub.heat_pump_mw + hub.battery_mw - hub.chp_mw
        bus_mva[sites[k].bus] -= hub.power_mw


@kernel
def _follow_grid(
    sites: Records, chps: Records, readings: Records, draws: Records, live: Flags, served_share: Floats
) -> None:
    """To draw less, a hub cuts all that draws in proportion, and to feed less, all that feeds.

    In the dark it cuts both. The thermostat has acted already, so only the heat store can make up for lost heat.
    """
    for k in range(len(sites)):
        hub, bus = readings[k], sites[k].bus
        cut_mw = (1 - served_share[bus]) * hub.power_mw
        served_mw = hub.power_demand_mw - hub.unserved_power_mw
        drawing_mw = served_mw + hub.heat_pump_mw + max(hub.battery_mw, 0.0)
        feeding_mw = hub.chp_mw + max(-hub.battery_mw, 0.0)
        drawing = 1 - cut_mw / drawing_mw if cut_mw > 0 else 1.0
        feeding = 1 + cut_mw / feeding_mw if cut_mw < 0 else 1.0
        if not live[bus]:
            drawing = feeding = 0.0

        hub.power_mw -= cut_mw
        hub.unserved_power_mw += (1 - drawing) * served_mw
        hub.battery_mw *= drawing if hub.battery_mw > 0 else feeding
        hub.heat_pump_mw *= drawing
        hub.heat_pump_heat_mw *= drawing
        draws[k].setting -= (1 - feeding) * chps[k].wanted_mw / chps[k].efficiency
        hub.chp_mw *= feeding
        hub.chp_heat_mw *= feeding
        hub.chp_gas_mw *= feeding


@kernel
def _account(
    sites: Records,
    furnaces: Records,
    batteries: Records,
    tanks: Records,
    readings: Records,
    draws: Records,
    drawn: Records,
    grid_totals: Records,
    step_s: float,
) -> None:
    """The furnace burns what came and the CHP left. The heat store is the last resort, and a surplus is vented."""
    for k in range(len(sites)):
        site, furnace, tank, hub = sites[k], furnaces[k], tanks[k], readings[k]
        hub.battery_fill_mw = _fill_mw(batteries[k], hub.battery_mw)
        hub.battery_level_mwh += hub.battery_fill_mw * step_s / 3600
        hub.gas_mw, hub.unserved_gas_mw = drawn[k].power_mw, drawn[k].unserved_mw
        site.fuel_share = 1 - hub.unserved_gas_mw / max(hub.gas_mw + hub.unserved_gas_mw, 1e-12)
        left_mw = max(site.fuel_share * draws[k].setting - hub.chp_gas_mw, 0.0)
        hub.furnace_gas_mw = min(left_mw, furnace.wanted_mw / furnace.efficiency)
        hub.furnace_heat_mw = hub.furnace_gas_mw * furnace.efficiency
        hub.gas_gap_mw = hub.gas_mw - hub.chp_gas_mw - hub.furnace_gas_mw
        spare_mw = hub.chp_heat_mw + hub.heat_pump_heat_mw + hub.furnace_heat_mw - hub.heat_demand_mw
        least_mw = _intake(tank, tank.fill_min_mw, hub.heat_store_level_mwh, step_s)[0]
        hub.heat_store_mw = max(min(hub.heat_store_mw, spare_mw), least_mw)
        hub.heat_store_fill_mw = _fill_mw(tank, hub.heat_store_mw)
        hub.heat_store_level_mwh += hub.heat_store_fill_mw * step_s / 3600
        hub.vented_heat_mw = max(spare_mw - hub.heat_store_mw, 0.0)
        hub.unserved_heat_mw = max(hub.heat_store_mw - spare_mw, 0.0)
        grid_totals[0].lost_load_mw += hub.unserved_power_mw
