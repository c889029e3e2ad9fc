"""GasLib's XML files as a case: a network (.net), a nomination (.scn) and compressor stations (.cs).

The format is that of Schmidt et al., "GasLib: a library of gas network instances", Data 2(4):40, 2017.
"""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hcng_base.errors import InputError, suggest
from hcng_base.wording import listed
from scenarios.importers import units
from scenarios.importers.controls import assume_controls
from scenarios.importers.gaslib_nomination import Nomination, read_nomination
from scenarios.importers.imported import MOST_ELEMENTS, MOST_FAULTS, Imported, Raw, check_scale, tidy
from scenarios.importers.xml_files import XmlFile
from scenarios.schema.case import CASE_FORMAT

_NODES = ("source", "sink", "innode")
_TABLES = {
    "pipe": "pipes",
    "shortPipe": "valves",
    "valve": "valves",
    "resistor": "resistors",
    "controlValve": "regulators",
    "compressorStation": "compressors",
}
_QUALITY = {
    "normDensity": units.KG_PER_NORMAL_M3,
    "calorificValue": units.MJ_PER_NORMAL_M3,
    "molarMass": units.G_PER_MOL,
    "gasTemperature": units.KELVIN,
}
_USED = {
    "source": {"height", "pressureMin", "pressureMax", "flowMax", *_QUALITY},
    "sink": {"height", "pressureMin", "pressureMax"},
    "innode": {"height", "pressureMin", "pressureMax"},
    "pipe": {"length", "diameter", "roughness"},
    "resistor": {"dragFactor", "diameter", "pressureLoss"},
    "controlValve": {"pressureOutMax"},
    "compressorStation": {"pressureOutMax"},
}
_USED_ATTRIBUTES = {"id", "from", "to", "x", "y"}
_GAS_DRIVE_EFFICIENCY = 0.3


class _Quality(NamedTuple):
    """In the order of `_QUALITY`. Volumes are normal."""

    density_kg_m3: float
    gcv_mj_m3: float
    molar_mass_g_mol: float
    temperature_k: float


def read_gaslib(
    network: Path,
    nomination: Path | None = None,
    stations: Path | None = None,
    *,
    scale: float = 1.0,
    pressure_bar: float | None = None,
) -> Imported:
    """Read a .net file, with the .scn and .cs files of the same name beside it unless others are given.

    `scale` multiplies every nominated flow. `pressure_bar` replaces the assumed pressure of the largest entry.
    """
    check_scale(scale)
    net = XmlFile(network, "network", "a GasLib network (.net)")
    nodes, connections = _elements(net)
    notes = _left_out(nodes + connections) + _assume_heights_in_metres(nodes)
    gas: Raw = {"nodes": [_node(net, node) for node in nodes]} | {table: [] for table in _TABLES.values()}
    qualities = {node.attrib["id"]: _quality(net, node) for node in nodes if node.tag == "source"}
    capacity_m3_s = {element.attrib["id"]: _capacity_m3_s(net, element) for element in connections}
    supply_m3_s = {n.attrib["id"]: net.optional(n, "flowMax", units.NORMAL_M3_S) for n in nodes if n.tag == "source"}
    outlet_max_bar = {c.attrib["id"]: net.optional(c, "pressureOutMax", units.BAR_ABSOLUTE) for c in connections}
    for element in connections:
        gas[_TABLES[element.tag]].append(_connection(net, element))
    net.check()

    nomination = nomination or _beside(network, ".scn")
    if nomination is None:
        raise InputError(f"{network}: has no nomination beside it, so its flows are unknown; give a .scn file")
    nominated = read_nomination(nomination, {node.attrib["id"]: node.tag for node in nodes})
    mean = _mean_quality(qualities, nominated, notes)
    _nominate(gas, nominated, qualities, mean, scale, notes)
    for source in gas["sources"]:
        if most_m3_s := supply_m3_s[source["name"]]:
            source["flow_max_kg_s"] = most_m3_s * qualities[source["name"]].density_kg_m3
    for link in (link for table in set(_TABLES.values()) for link in gas[table]):
        if most_m3_s := capacity_m3_s[link["name"]]:
            link["flow_max_kg_s"] = most_m3_s * mean.density_kg_m3
    controls = assume_controls(gas, {name: bar for name, bar in outlet_max_bar.items() if bar}, pressure_bar)
    controls += _drives(gas["compressors"], stations or _beside(network, ".cs"))
    properties = {
        "relative_density": mean.molar_mass_g_mol / units.AIR_G_MOL,
        "hhv_mj_kg": mean.gcv_mj_m3 / mean.density_kg_m3,
        "temperature_k": mean.temperature_k,
    }
    name = (net.root.findtext("information/title") or "").strip() or network.stem
    tables = {table: rows for table, rows in gas.items() if rows}
    return Imported({"format": CASE_FORMAT, "name": name, "gas": tidy(properties | tables)}, controls + notes)


def _beside(network: Path, suffix: str) -> Path | None:
    return next((path for s in (suffix, suffix.upper()) if (path := network.with_suffix(s)).is_file()), None)


def _elements(net: XmlFile) -> tuple[list[Element], list[Element]]:
    nodes, connections = net.root.findall("nodes/*"), net.root.findall("connections/*")
    if len(nodes) + len(connections) > MOST_ELEMENTS:
        raise InputError(f"{net.path}: has more than {MOST_ELEMENTS:,} nodes and connections; import a part of it")
    for group, kinds in ((nodes, _NODES), (connections, tuple(_TABLES))):
        counts = Counter(element.get("id") for element in group)
        for element in group:
            if element.tag not in kinds:
                net.fault(element, f"is of an unknown kind; {suggest(element.tag, kinds)}")
            if not element.get("id") or counts[element.get("id")] > 1:
                net.fault(element, "needs an id of its own")
    names = dict.fromkeys(node.get("id", "") for node in nodes)
    for element in connections:
        for end in ("from", "to"):
            if (name := element.get(end, "")) not in names:
                remedy = suggest(name, names) if len(net.faults) < MOST_FAULTS else ""
                net.fault(element, f"its {end!r} node {name!r} does not exist; {remedy}")
    if not any(node.tag == "source" for node in nodes):
        net.faults.append("has no <source> among its <nodes>; add one")
    net.check()
    return nodes, connections


def _left_out(elements: list[Element]) -> list[str]:
    unused: dict[str, set[str]] = {}
    for element in elements:
        used = _USED.get(element.tag, set()) | ({"flowMin", "flowMax"} if element.tag in _TABLES else set())
        unused.setdefault(element.tag, set()).update(
            ({child.tag for child in element} | set(element.attrib)) - used - _USED_ATTRIBUTES
        )
    notes = [f"Left out of each {kind}: {', '.join(sorted(tags))}." for kind, tags in unused.items() if tags]
    if unused.keys() & _TABLES:
        notes.append("A connection's flowMin and flowMax become one limit, the larger in size, for both directions.")
    if unused.keys() & {"controlValve", "compressorStation"}:
        notes.append("Control valves and compressor stations pass gas forwards only: internal bypasses are left out.")
    return notes


def _assume_heights_in_metres(nodes: list[Element]) -> list[str]:
    bare = [height for node in nodes for height in node.findall("height") if "unit" not in height.attrib]
    for height in bare:
        height.set("unit", "m")
    return [f"{len(bare)} heights have no unit, and are taken as metres."] if bare else []


def _node(net: XmlFile, node: Element) -> Raw:
    row = {
        "name": node.attrib["id"],
        "elevation_m": net.optional(node, "height", units.METRES),
        "p_min_bar": net.optional(node, "pressureMin", units.BAR_ABSOLUTE),
        "p_max_bar": net.optional(node, "pressureMax", units.BAR_ABSOLUTE),
    }
    return {key: value for key, value in row.items() if value} | _position(node)


def _position(node: Element) -> Raw:
    """It is only drawn, so one that cannot be read is left out."""
    try:
        position = {axis: float(node.attrib[axis]) for axis in "xy"}
    except (KeyError, ValueError):
        return {}
    return position if all(abs(value) <= 1e9 for value in position.values()) else {}


def _quality(net: XmlFile, source: Element) -> _Quality:
    values = {tag: net.required(source, tag, known) for tag, known in _QUALITY.items()}
    for tag, value in values.items():
        if value <= 0:
            net.fault(source, f"<{tag}> comes to {value:g}; expected more than 0")
    return _Quality(*values.values())


def _capacity_m3_s(net: XmlFile, connection: Element) -> float:
    return max(abs(net.optional(connection, tag, units.NORMAL_M3_S) or 0) for tag in ("flowMin", "flowMax"))


def _connection(net: XmlFile, element: Element) -> Raw:
    row: Raw = {"name": element.attrib["id"], "from": element.attrib["from"], "to": element.attrib["to"]}
    if element.tag == "pipe":
        row["length_km"] = net.required(element, "length", units.METRES) / 1e3
        row["diameter_mm"] = net.required(element, "diameter", units.METRES) * 1e3
        row["roughness_mm"] = net.required(element, "roughness", units.METRES) * 1e3
    elif element.tag == "valve":
        row["open"] = 1
    elif element.tag == "resistor" and element.find("pressureLoss") is not None:
        row["loss_bar"] = net.required(element, "pressureLoss", units.BAR_DIFFERENCE)
    elif element.tag == "resistor":
        row["drag"] = net.required(element, "dragFactor", None)
        row["diameter_mm"] = net.required(element, "diameter", units.METRES) * 1e3
    return row


def _mean_quality(qualities: dict[str, _Quality], nominated: Nomination, notes: list[str]) -> _Quality:
    weights = [max(nominated.inflow_m3_s.get(name, 0.0), 0.0) for name in qualities]
    mean = _Quality(*np.average(list(qualities.values()), axis=0, weights=weights if any(weights) else None).tolist())
    if len(set(qualities.values())) > 1:
        notes.append("The sources' gases or temperatures differ; all supply their mean, weighted by nominated flow.")
    implied_kg_m3 = mean.molar_mass_g_mol / units.NORMAL_L_MOL
    if abs(implied_kg_m3 / mean.density_kg_m3 - 1) > 0.01:
        notes.append(
            f"molarMass implies {implied_kg_m3:.3f} kg/m³, but normDensity is {mean.density_kg_m3:.3f}. "
            "Flows and heating value are converted by normDensity; relative density follows molarMass."
        )
    notes.append("calorificValue is taken as gross, and volumes in m_cube as normal (0 °C, 1.01325 bar).")
    return mean


def _nominate(
    gas: Raw, nominated: Nomination, qualities: dict[str, _Quality], mean: _Quality, scale: float, notes: list[str]
) -> None:
    """Add sources and loads, and narrow the nodes' limits to the nomination's."""
    gas["sources"] = []
    gas["loads"] = []
    for node in gas["nodes"]:
        name = node["name"]
        if name in nominated.p_min_bar:
            node["p_min_bar"] = max(node.get("p_min_bar", 0.0), nominated.p_min_bar[name])
        if name in nominated.p_max_bar:
            node["p_max_bar"] = min(node.get("p_max_bar", math.inf), nominated.p_max_bar[name])
        if name in nominated.inflow_m3_s or name in qualities:
            flow_kg_s = scale * abs(nominated.inflow_m3_s.get(name, 0.0)) * qualities.get(name, mean).density_kg_m3
            gas["sources" if name in qualities else "loads"].append(
                {"name": name, "node": name, "flow_kg_s": flow_kg_s}
            )
    fed_kg_s, drawn_kg_s = (sum(row["flow_kg_s"] for row in gas[table]) for table in ("sources", "loads"))
    notes.append(
        f"The nomination is held all day at {scale:g} times its flows: {fed_kg_s:.5g} kg/s in, {drawn_kg_s:.5g} out."
    )
    notes += nominated.notes


def _drives(compressors: list[Raw], path: Path | None) -> list[str]:
    """A station burns gas if the .cs file gives it a drive that does."""
    if path is None:
        return ["There is no .cs file, so compressors are assumed to burn no fuel."] if compressors else []
    file = XmlFile(path, "compressorStations", "GasLib's compressor stations (.cs)")
    by_name = {compressor["name"]: compressor for compressor in compressors}
    for station in file.root.findall("compressorStation"):
        if (name := station.get("id", "")) not in by_name:
            file.fault(station, f"is not in the network; {suggest(name, by_name)}")
        elif any(drive.tag.startswith("gas") for drive in station.findall("drives/*")):
            by_name[name]["efficiency"] = _GAS_DRIVE_EFFICIENCY
    file.check()
    notes = ["Left out of the .cs file: characteristic maps, speed and power limits, and configurations."]
    if burning := listed(name for name, row in by_name.items() if "efficiency" in row):
        notes.append(f"Stations with a gas drive are assumed {_GAS_DRIVE_EFFICIENCY:.0%} efficient: {burning}.")
    if others := listed(name for name, row in by_name.items() if "efficiency" not in row):
        notes.append(
            f"These have no gas drive in the .cs file, and draw neither gas nor power until given a bus: {others}."
        )
    return notes
