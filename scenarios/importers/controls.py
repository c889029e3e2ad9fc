"""A way to operate a gas network whose file gives limits and flows, but no pressures or set-points.

A *zone* is a set of nodes joined by pipes, resistors and open valves. Its *level* is nine tenths of the way from the
highest lower limit of its nodes to their lowest upper limit, and no higher than the outlet of a compressor
that it feeds may be. Nothing is solved here, so limits may still be broken.
"""

from math import floor

from scipy.cluster.hierarchy import DisjointSet

from hcng_base.wording import listed
from scenarios.importers.imported import Raw

_LEVEL_SHARE = 0.9
_USUAL_BAR = 70.0  # the upper limit of a zone that states none


def assume_controls(gas: Raw, outlet_max_bar: dict[str, float], held_bar: float | None = None) -> list[str]:
    """Complete a case's [gas] table in place, and return a note on each choice.

    Pressures and set-points that it has are kept; a compressor whose `outlet_bar` is None gets that and no ratio. The
    valves to be set here have an `open` key. `outlet_max_bar` caps links by name; `held_bar` replaces the level that
    sources are assumed to hold.
    """
    nodes = {node["name"]: node for node in gas["nodes"]}
    zones = DisjointSet(nodes)
    for link in gas["pipes"] + gas["resistors"] + [valve for valve in gas["valves"] if "open" not in valve]:
        zones.merge(link["from"], link["to"])
    notes = _set_valves(gas, nodes, zones)
    level_bar: dict[str, float] = {}
    for zone in zones.subsets():
        level_bar |= dict.fromkeys(zone, _level_bar([nodes[name] for name in zone]))
    for link in (link for link in gas["compressors"] if "ratio_max" in link):  # it cannot lower the pressure
        most_bar = nodes[link["to"]].get("p_max_bar", 1e3) / link.get("ratio_min", 1.0)
        level_bar |= dict.fromkeys(zones.subset(link["from"]), min(level_bar[link["from"]], floor(most_bar)))
    for source in gas["sources"]:
        if "pressure_bar" in source:
            level_bar |= dict.fromkeys(zones.subset(source["node"]), source["pressure_bar"])

    def outlet_bar(link: Raw) -> float:
        return min(level_bar[link["to"]], outlet_max_bar.get(link["name"], level_bar[link["to"]]))

    def ratio(link: Raw) -> float:
        wanted: float = max(outlet_bar(link) / level_bar[link["from"]], link.get("ratio_min", 1.0))
        return min(wanted, link["ratio_max"]) if "ratio_max" in link else wanted

    for table, key, what, setting in (
        ("regulators", "outlet_bar", "outlet pressures in bar", outlet_bar),
        ("compressors", "outlet_bar", "outlet pressures in bar", outlet_bar),
        ("compressors", "ratio", "ratios", ratio),
    ):
        unset = [link for link in gas[table] if link.get("ratio") is None and link.get("outlet_bar") is None]
        unset = [link for link in unset if setting is ratio or table == "regulators" or key in link]
        for link in unset:
            link[key] = round(setting(link), 2)
        if settings := listed(f"{link['name']} {link[key]:g}" for link in unset):
            notes.append(f"Assumed from the pressure limits, the {table} hold these {what}: {settings}.")
    for link in gas["valves"] + gas["regulators"] + gas["compressors"]:
        zones.merge(link["from"], link["to"])
    return _hold_pressures(gas, zones, level_bar, held_bar) + notes


def _set_valves(gas: Raw, nodes: dict[str, Raw], zones: DisjointSet) -> list[str]:
    """Open each valve in turn, unless it would bypass a regulator whose outlet cannot take its inlet's level."""

    def reduces(regulator: Raw) -> bool:
        inlet, outlet = ([nodes[name] for name in zones.subset(regulator[end])] for end in ("from", "to"))
        return _upper_bar(outlet) < _level_bar(inlet)

    valves = [valve for valve in gas["valves"] if "open" in valve]
    for valve in valves:
        sides = {zones[valve["from"]], zones[valve["to"]]}
        bypassed = [link for link in gas["regulators"] if {zones[link["from"]], zones[link["to"]]} == sides]
        valve["open"] = int(not any(map(reduces, bypassed)))
        if valve["open"]:
            zones.merge(valve["from"], valve["to"])
    if shut := listed(valve["name"] for valve in valves if not valve["open"]):
        return [f"Valves are assumed open, except those that would bypass a working regulator: {shut}."]
    return ["All valves are assumed open."] if valves else []


def _upper_bar(zone: list[Raw]) -> float:
    return min((node["p_max_bar"] for node in zone if "p_max_bar" in node), default=_USUAL_BAR)


def _level_bar(zone: list[Raw]) -> float:
    high = _upper_bar(zone)
    low = min(max(node.get("p_min_bar", 0.0) for node in zone), high)
    return max(low + _LEVEL_SHARE * (high - low), 1.0)


def _hold_pressures(gas: Raw, parts: DisjointSet, level_bar: dict[str, float], held_bar: float | None) -> list[str]:
    """In each connected part that needs one, the largest source holds a pressure, and so makes up any imbalance."""
    largest: dict[str, Raw] = {}
    held = {parts[source["node"]] for source in gas["sources"] if "pressure_bar" in source}
    free = [source for source in gas["sources"] if parts[source["node"]] not in held]
    for source in sorted(free, key=lambda source: -source["flow_kg_s"]):
        largest.setdefault(parts[source["node"]], source)
    notes = []
    for source in largest.values():
        source["pressure_bar"] = held_bar or round(level_bar[source["node"]], 2)
        notes.append(
            f"{source['name']} is assumed to hold {source['pressure_bar']:g} bar, in place of its flow of "
            f"{source.pop('flow_kg_s'):.4g} kg/s."
        )
    return notes
