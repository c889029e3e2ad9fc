"""A GasLib nomination (.scn): the flows and pressure limits at entries and exits."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from hcng_base.errors import InputError, suggest
from hcng_base.wording import listed
from scenarios.importers import units
from scenarios.importers.imported import MOST_FAULTS
from scenarios.importers.xml_files import XmlFile

_TYPES = {"source": "entry", "sink": "exit"}
_SIDES = {"lower": ("lower",), "upper": ("upper",), "both": ("lower", "upper")}


class Nomination(NamedTuple):
    inflow_m3_s: dict[str, float]  # normal volume, negative at exits
    p_min_bar: dict[str, float]
    p_max_bar: dict[str, float]
    notes: list[str]


def read_nomination(path: Path, node_kinds: dict[str, str]) -> Nomination:
    """`node_kinds` says of each of the network's nodes whether it is a source, a sink or an innode."""
    file = XmlFile(path, "boundaryValue", "a GasLib nomination (.scn)")
    scenario = _scenario(file)
    found = Nomination({}, {}, {}, [])
    ranged = []
    seen = set()
    for node in scenario.findall("node"):
        name = node.get("id", "")
        if name not in node_kinds:
            remedy = suggest(name, node_kinds) if len(file.faults) < MOST_FAULTS else ""
            file.fault(node, f"is not in the network; {remedy}")
            continue
        if name in seen:
            file.fault(node, "is nominated twice; keep one")
        seen.add(name)
        pressure_bar = _bounds(file, node, "pressure", units.BAR_ABSOLUTE)
        for side, limits in (("lower", found.p_min_bar), ("upper", found.p_max_bar)):
            if side in pressure_bar:
                limits[name] = pressure_bar[side]
        if flows_m3_s := list(_bounds(file, node, "flow", units.NORMAL_M3_S).values()):
            flow_m3_s = sum(flows_m3_s) / len(flows_m3_s)
            kind = node_kinds[name]
            if kind not in _TYPES or node.get("type", _TYPES[kind]) != _TYPES[kind]:
                file.fault(node, f"has type {node.get('type')!r}, but the network has it as <{kind}>; correct either")
            elif flow_m3_s < 0:
                file.fault(node, "has a negative flow; give entries and exits alike as positive")
            found.inflow_m3_s[name] = flow_m3_s if kind == "source" else -flow_m3_s
            if len(flows_m3_s) == 1 or flows_m3_s[0] != flows_m3_s[1]:
                ranged.append(name)
    if not found.inflow_m3_s and not file.faults:
        file.faults.append("nominates no <flow>; give one for each entry and exit")
    file.check()
    if ranged:
        found.notes.append(f"These flows are given as bounds, whose middle (or only one) is taken: {listed(ranged)}.")
    if silent := listed(name for name, kind in node_kinds.items() if kind in _TYPES and name not in found.inflow_m3_s):
        found.notes.append(f"These have no nominated flow, and are given none: {silent}.")
    tags = {element.tag for element in scenario.findall("*") + scenario.findall("*/*")}
    if unused := tags - {"node", "flow", "pressure"}:
        found.notes.append(f"Left out of the nomination: {', '.join(sorted(unused))}.")
    return found


def _scenario(file: XmlFile) -> Element:
    scenarios = file.root.findall("scenario")
    if len(scenarios) != 1:
        names = listed(repr(scenario.get("id", "")) for scenario in scenarios)
        remedy = f"keep one of {names}, and delete the others" if scenarios else "add one"
        raise InputError(f"{file.path}: holds {len(scenarios)} scenarios, and one is needed; {remedy}")
    return scenarios[0]


def _bounds(file: XmlFile, node: Element, tag: str, known: units.Units) -> dict[str, float]:
    bounds = {}
    for child in node.findall(tag):
        if (bound := child.get("bound", "both")) not in _SIDES:
            file.fault(node, f"<{tag}> has the bound {bound!r}; {suggest(bound, _SIDES)}")
        for side in _SIDES.get(bound, ()):
            bounds[side] = file.value(node, child, known)
    return bounds
