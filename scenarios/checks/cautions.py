"""What will go wrong in a case that is valid. Such a case still runs, since a shortage may be what is studied.

Nothing is solved here, so the capacity of pipes and lines is not judged.
"""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from hcng_base.arrays import Floats
from hcng_base.wording import clock, listed
from scenarios.checks.base_flow import base_flow_cautions
from scenarios.checks.gas_friction import friction_cautions
from scenarios.checks.references import parts
from scenarios.grids.switching import set_switching_state
from scenarios.schema.case import Case
from scenarios.schema.components import COMPONENTS, HYDROGEN, NATURAL_GAS
from scenarios.schema.devices.sources import Source
from scenarios.schema.devices.units import UNIT
from scenarios.schema.gas import Gas, GasQuality
from scenarios.schema.grid import given_states, switching_states
from scenarios.schema.pressure_levels import pressure_tolerances_bar
from scenarios.schema.profile import Profile, sample
from scenarios.schema.registry import KINDS

_H2 = COMPONENTS[HYDROGEN]
_SHORT = 1.001  # demand counts as beyond supply from this ratio, so that a rounded balance passes


def cautions(case: Case) -> list[str]:
    """Each names the place, the figures and the remedy."""
    found = [*_gas_parts(case), *_cut_off_loads(case.gas), *_held_pressures(case)] if case.gas.nodes else []
    found += [*idle_initial_pressures(case.gas), *friction_cautions(case), *base_flow_cautions(case)]
    return [*found, *(_grid_islands(case) if case.grid else []), *_mixing_zones(case), *_heat_shortages(case)]


def _named(names: Iterable[str]) -> str:
    return listed(map(repr, names))


def _times_s(case: Case, profiles: Iterable[Profile | None]) -> Floats:
    """The times at which a sum of these profiles can have its extremes."""
    knots = {time_s for profile in profiles if profile for time_s in profile.time_s}
    return np.unique(np.clip([0, case.time.horizon_s, *knots], 0, case.time.horizon_s))


def _connected_nodes(gas: Gas) -> list[list[str]]:
    """The names of the nodes in each connected part."""
    index = {node.name: i for i, node in enumerate(gas.nodes)}
    labels = parts(len(index), [(index[link.start], index[link.end]) for link in [*gas.pipes, *gas.links]])
    groups: dict[int, list[str]] = {}
    for name, label in zip(index, labels, strict=True):
        groups.setdefault(label, []).append(name)
    return list(groups.values())


def idle_initial_pressures(gas: Gas) -> Iterator[str]:
    """A plan's day follows one like it, so where a source holds a pressure, the plan works out the start itself."""
    initial = {node.name for node in gas.nodes if node.initial_bar}
    held = {source.node for source in gas.sources if source.holds_pressure}
    for part in _connected_nodes(gas) if initial and held else ():
        if not held.isdisjoint(part) and (given := [name for name in part if name in initial]):
            yield (
                f"gas.nodes: no plan can start from the initial_bar of {_named(given)}, since a source holds the "
                "pressure there; remove initial_bar, or run without a plan"
            )


def _gas_parts(case: Case) -> Iterator[str]:
    groups = _connected_nodes(case.gas)
    for part in sorted(groups, key=len, reverse=True)[1:]:
        yield f"gas.nodes: nothing joins {_named(part)} to the rest; add a pipe, unless they are meant to run apart"
    for part in groups:
        yield from _gas_shortage(case, set(part), f" around {_named(part)}" * (len(groups) > 1))


def _per_mol(quality: GasQuality) -> tuple[float, float]:
    """Grams, and gross kJ."""
    if not quality.composition:
        return 28.96 * quality.relative_density, 28.96 * quality.relative_density * quality.hhv_mj_kg
    mix = [(x, COMPONENTS[name]) for name, x in quality.composition.items()]
    return sum(x * c.molar_mass_g_mol for x, c in mix), sum(x * c.hhv_15c_kj_mol for x, c in mix)


def _hhv_mj_kg(gas: Gas, source: Source) -> float:
    g_mol, kj_mol = _per_mol(gas if source.gas == NATURAL_GAS else next(g for g in gas.gases if g.name == source.gas))
    hvf = max(source.hvf.value)
    return ((1 - hvf) * kj_mol + hvf * _H2.hhv_15c_kj_mol) / ((1 - hvf) * g_mol + hvf * _H2.molar_mass_g_mol)


def _gas_shortage(case: Case, nodes: set[str], where: str) -> Iterator[str]:
    """Power counts as the mass of the richest gas supplied, so that a shortage is never overstated."""
    sources = [source for source in case.gas.sources if source.node in nodes]
    loads = [load for load in case.gas.loads if load.node in nodes]
    if any(source.holds_pressure and not source.flow_max_kg_s for source in sources):
        return
    time_s = _times_s(case, [*(row.flow_kg_s or row.power_mw for row in loads), *(row.flow_kg_s for row in sources)])
    mj_kg = max(_hhv_mj_kg(case.gas, source) for source in sources)
    fired = [unit for unit in case.units if unit.gas_node in nodes and not unit.committable]
    fuel_mw = sum(unit.p_min_mw / unit.efficiency for unit in fired if unit.efficiency)
    demand_kg_s = sample((load.flow_kg_s for load in loads), time_s).sum(axis=0)
    demand_kg_s += (sample((load.power_mw for load in loads), time_s).sum(axis=0) + fuel_mw) / mj_kg
    stations = [station for station in case.stations if station.gas_node in nodes]
    hydrogen_kg_s = sum(station.inject_max_kg_s + (station.methanation_max_kg_s or 0) for station in stations)
    most = (Profile.constant(row.flow_max_kg_s) if row.flow_max_kg_s else row.flow_kg_s for row in sources)
    supply_kg_s = sample(most, time_s).sum(axis=0) + hydrogen_kg_s * _H2.hhv_15c_kj_mol / _H2.molar_mass_g_mol / mj_kg
    if (demand_kg_s > _SHORT * supply_kg_s).any():
        at = np.argmax(demand_kg_s - supply_kg_s)
        yield (
            f"gas.loads: at {clock(time_s[at])} the demand{where} is {demand_kg_s[at]:.4g} kg/s, but the supply is "
            f"at most {supply_kg_s[at]:.4g} kg/s, so line pack must cover the rest; lower the loads, or raise "
            f"flow_max_kg_s of {_named(source.name for source in sources)}"
        )


def _cut_off_loads(gas: Gas) -> Iterator[str]:
    index = {node.name: i for i, node in enumerate(gas.nodes)}
    both_ways = [*gas.pipes, *gas.resistors, *(valve for valve in gas.valves if max(valve.open.value) >= 0.5)]
    arcs = [(index[link.start], index[link.end]) for link in [*both_ways, *gas.compressors, *gas.regulators]]
    arcs += [(index[link.end], index[link.start]) for link in both_ways]
    outside = len(index)  # one more vertex, which feeds every source
    arcs += [(outside, index[source.node]) for source in gas.sources]
    graph = coo_array((np.ones(len(arcs)), tuple(np.array(arcs).T)), (outside + 1, outside + 1))
    reached = set(breadth_first_order(graph.tocsr(), outside, return_predecessors=False))
    drawing = (load for load in gas.loads if any(sum(p.value) for p in (load.flow_kg_s, load.power_mw) if p))
    if names := _named(load.name for load in drawing if index[load.node] not in reached):
        yield (
            f"gas.loads: no gas can reach {names}; open the valve on the way, or swap from and to of the compressor "
            "or regulator that points away from them"
        )


def _held_pressures(case: Case) -> Iterator[str]:
    gas, tolerances_bar = case.gas, pressure_tolerances_bar(case)
    nodes = {node.name: node for node in gas.nodes}
    held = [(f"gas.sources[{row.name!r}].pressure_bar", row.node, row.pressure_bar) for row in gas.sources]
    held += [(f"gas.compressors[{row.name!r}].outlet_bar", row.end, row.outlet_bar) for row in gas.compressors]
    held += [(f"gas.regulators[{row.name!r}].outlet_bar", row.end, row.outlet_bar) for row in gas.regulators]
    for place, name, profile in held:
        if profile is None:
            continue
        pressure_bar, node = profile.at(_times_s(case, [profile])), nodes[name]
        for sign, side, key in ((-1, "below", "p_min_bar"), (1, "above", "p_max_bar")):
            worst_bar, limit_bar = sign * (sign * pressure_bar).max(), getattr(node, key)
            if limit_bar is not None and sign * (worst_bar - limit_bar) > tolerances_bar[name]:
                yield f"{place}: holds {worst_bar:g} bar, {side} {key} of node {name!r} ({limit_bar:g}); correct either"


def _mixing_zones(case: Case) -> Iterator[str]:
    caps = {node.name: cap for node, cap in zip(case.gas.nodes, case.gas.limits("hvf_max"), strict=True)}
    for station in case.stations:
        place = f"stations[{station.name!r}].mixing_hvf"
        hvf, cap = max(station.mixing_hvf.value), caps[station.gas_node]
        if station.mixes_with and not hvf:
            yield f"{place}: is 0, so the station injects no hydrogen; give the HVF to hold, or remove mixes_with"
        elif cap is not None and hvf > cap:
            yield f"{place}: reaches {hvf:g}, above hvf_max at node {station.gas_node!r} ({cap:g}); correct either"


def _heat_shortages(case: Case) -> Iterator[str]:
    for hub in case.hubs:
        most_mw = sum(part.p_max_mw * part.heat_per_mw for part in (hub.chp, hub.heat_pump) if part)
        most_mw += (hub.furnace.heat_max_mw if hub.furnace else 0) + (hub.heat_store.p_max_mw if hub.heat_store else 0)
        if (peak_mw := hub.heat_demand_mw.at(_times_s(case, [hub.heat_demand_mw])).max()) > _SHORT * most_mw:
            yield (
                f"hubs[{hub.name!r}].heat_demand_mw: reaches {peak_mw:.4g} MW, but the hub gives at most "
                f"{most_mw:.4g} MW of heat; lower it, or enlarge a part"
            )


def _islands(case: Case) -> list[list[str]]:
    """The buses in service that branches and switches join at some time, the largest group first."""
    from pandapower.topology import connected_components, create_nxgraph

    assert case.grid
    net = copy.deepcopy(case.network.net)
    profiles = [*given_states(case).values(), *(switch.closed for switch in case.grid.switches)]
    ever_on = switching_states(case, _times_s(case, profiles)).sum(axis=1) > 0
    set_switching_state(net, case, ever_on)
    graph = create_nxgraph(net, include_dclines=False)
    names = {label: name for name, label in case.network.buses.items()}
    islands = ([names[label] for label in sorted(island)] for island in connected_components(graph))
    return sorted(islands, key=len, reverse=True)


def _total_mw(rows: Any, labels: list[int]) -> float:
    return float((rows.p_mw * rows.scaling)[rows.in_service & rows.bus.isin(labels)].sum())


def _most_fed_mw(case: Case, buses: set[str]) -> float:
    """By the devices at these buses, units aside, that follow a set-point of power. Negative if they must draw."""
    return sum(
        max(kind.terminal.sign * end_mw for end_mw in setpoint.span(element))
        for kind in KINDS
        if kind.terminal and kind is not UNIT
        for setpoint in kind.setpoints
        if setpoint.quantity == "power_mw"
        for element in kind.elements(case)
        if element.bus in buses
    )


def _grid_islands(case: Case) -> Iterator[str]:
    assert case.grid
    grid, islands = case.network, _islands(case)
    for island in islands:
        buses, labels = set(island), [grid.buses[name] for name in island]
        units, load_mw = [unit for unit in case.units if unit.bus in buses], _total_mw(grid.net.load, labels)
        if not any(unit.balancing for unit in units):
            outcome = "its largest unit must balance it" if units else f"{load_mw:.4g} MW of load there is lost"
            yield (
                f"grid: no balancing unit reaches bus {_named(island)}, so {outcome}; "
                "put a branch to the rest in service, or add a unit with balancing = true"
            )
        if not units:
            continue
        forecasts = [site.forecast_mw for site in case.renewables if site.bus in buses]
        time_s = _times_s(case, [case.grid.load_scale, *forecasts])
        demand_mw = load_mw * case.grid.load_scale.at(time_s)
        demand_mw -= _most_fed_mw(case, buses)
        fixed_mw = _total_mw(grid.net.sgen.drop(grid.controllable_sgens.index), labels)
        supply_mw = sum(unit.p_max_mw for unit in units) + fixed_mw + sample(forecasts, time_s).sum(axis=0)
        if (demand_mw > _SHORT * supply_mw).any():
            at, where = np.argmax(demand_mw - supply_mw), f" around bus {_named(island)}" * (len(islands) > 1)
            yield (
                f"grid: at {clock(time_s[at])} the demand{where} is {demand_mw[at]:.5g} MW, but units and forecasts "
                f"give at most {supply_mw[at]:.5g} MW; lower load_scale, or add a unit"
            )
