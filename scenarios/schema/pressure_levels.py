"""The pressure level at which each gas node runs, and the margins that suit it."""

from collections import defaultdict
from math import inf
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from hcng_base.atmosphere import atmosphere_bar

_SHARE_OF_GAUGE = 0.01
_FINEST_BAR = 1e-4
_AMPLE_GAUGE_BAR = 0.1


def pressure_tolerances_bar(case: Any) -> dict[str, float]:
    """By node: the case's own tolerance, or else 1 % of the gauge pressure level, from 0.1 mbar to 0.05 bar."""
    usual_bar = case.tolerances.pressure_bar
    if "pressure_bar" in case.tolerances.model_fields_set:
        return {node.name: usual_bar for node in case.gas.nodes}
    levels_bar = pressure_levels_bar(case.gas)
    gauge_bar = {node.name: levels_bar[node.name] - atmosphere_bar(node.elevation_m) for node in case.gas.nodes}
    return {name: min(max(_SHARE_OF_GAUGE * bar, _FINEST_BAR), usual_bar) for name, bar in gauge_bar.items()}


def outflow_pressures_bar(gas: Any) -> list[float]:
    """What each node needs for all its gas to flow out against the air: half of its gauge `p_min_bar`, or else of its
    level, and no more than 0.1 bar gauge. It is zero at a node that may run at or below the air's pressure.
    """
    levels_bar = pressure_levels_bar(gas)
    needed_bar = []
    for node in gas.nodes:
        air_bar = atmosphere_bar(node.elevation_m)
        gauge_bar = (node.p_min_bar or levels_bar[node.name]) - air_bar
        needed_bar.append(air_bar + min(gauge_bar / 2, _AMPLE_GAUGE_BAR) if gauge_bar > _FINEST_BAR else 0.0)
    return needed_bar


def pressure_levels_bar(gas: Any) -> dict[str, float]:
    """The highest pressure that is held in each node's zone, brought within the node's own limits.

    A zone is joined by pipes, resistors and valves that never shut. Where it holds no pressure, as behind a compressor
    that holds a ratio, a node's level is its upper limit, or else its lower one.
    """
    zones = DisjointSet(node.name for node in gas.nodes)
    for link in [*gas.pipes, *gas.resistors, *(valve for valve in gas.valves if min(valve.open.value) >= 0.5)]:
        zones.merge(link.start, link.end)
    held = [(source.node, max(source.pressure_bar.value)) for source in gas.sources if source.pressure_bar]
    held += [(link.end, max(link.outlet_bar.value)) for link in gas.compressors + gas.regulators if link.outlet_bar]
    held += [(node.name, node.initial_bar) for node in gas.nodes if node.initial_bar]
    held_bar: dict[str, float] = defaultdict(float)
    for name, bar in held:
        held_bar[zones[name]] = max(held_bar[zones[name]], bar)
    levels_bar = {}
    for node in gas.nodes:
        level_bar = held_bar[zones[node.name]] or node.p_max_bar or 0.0
        levels_bar[node.name] = min(max(level_bar, node.p_min_bar or 0.0), node.p_max_bar or inf)
    return levels_bar
