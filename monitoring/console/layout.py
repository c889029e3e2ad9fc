"""What the console draws of a case: where its buses and nodes lie, what joins them, and what is connected to them."""

import json
from math import nan
from typing import Any

import numpy as np

from monitoring.console.placing import place
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind, Look
from scenarios.schema.devices.branches import BUS_SWITCH
from scenarios.schema.registry import KINDS, LISTED_KINDS

Rows = list[dict[str, Any]]


def diagrams(case: Case) -> dict[str, Any]:
    """The `grid` and the `gas` network, each None if the case has none, and their `couplings`. Ready for JSON."""
    return {
        "grid": _grid(case) if case.grid else None,
        "gas": _gas(case) if case.gas.nodes else None,
        "couplings": [
            {"kind": kind.name, "name": element.name, "bus": bus, "node": node}
            for kind, element in _elements(case)
            if (bus := _bus(case, kind, element)) and (node := _gas_node(kind, element))
        ],
    }


def looks(case: Case) -> dict[str, Any]:
    """How to show each kind that the case has. Ready for JSON."""
    return {kind.name: _look_body(case, kind, kind.look) for kind in KINDS if kind.look and kind.elements(case)}


def _look_body(case: Case, kind: Kind, look: Look) -> dict[str, Any]:
    types = {look.details(element).get("type") for element in kind.elements(case)}
    symbols = {shape: symbol for shape, symbol in look.variants.items() if shape in types}
    if look.symbol and types - symbols.keys():
        symbols = {kind.name: look.symbol} | symbols
    return {
        "label": look.label,
        "main": look.main,
        "gas_caption": look.gas_caption,
        "symbols": {shape: symbol._asdict() for shape, symbol in symbols.items()},
    }


def _elements(case: Case) -> list[tuple[Kind, Any]]:
    return [(kind, element) for kind in LISTED_KINDS if kind.look for element in kind.elements(case)]


def _entry(kind: Kind, element: Any) -> dict[str, Any]:
    assert kind.look
    return {"kind": kind.name, "name": element.name, **kind.look.details(element)}


def _bus(case: Case, kind: Kind, element: Any) -> str | None:
    if kind.mounted_on:
        table, key = kind.mounted_on
        return next(host.bus for host in getattr(case, table) if host.name == getattr(element, key))
    return getattr(element, kind.bus) if kind.bus else None


def _gas_node(kind: Kind, element: Any) -> str | None:
    return getattr(element, kind.gas_node) if kind.gas_node else None


def _grid(case: Case) -> dict[str, Rows]:
    network = case.network
    net = network.net
    names = {label: name for name, label in network.buses.items()}
    loaded = set(net.load.bus[net.load.in_service])
    geo = net.bus.get("geo", {})
    nodes = [
        {"name": name, "kv": float(net.bus.vn_kv[label]), "loaded": label in loaded} for label, name in names.items()
    ]
    known = [_point(geo.get(label)) for label in names]
    links = []
    for branch in network.branches:
        star_point = branch.name.rpartition(":")[0]  # a three-winding transformer is drawn where its windings meet
        start, end = (names.get(label, star_point) for label in branch.ends)
        links.append({"kind": "branch", "name": branch.name, "from": start, "to": end, "type": branch.table})
        if branch.side == "hv":
            kv = float(net.bus.vn_kv[branch.ends[0]])
            nodes.append({"name": star_point, "kv": kv, "loaded": False, "type": "trafo3w"})
            known.append((nan, nan))
    worked = {switch.name for switch in BUS_SWITCH.elements(case)}
    for name, switch in network.bus_switches.items():
        ends = {"from": names[switch.ends[0]], "to": names[switch.ends[1]]}
        if name in worked:
            links.append({"kind": "switch", "name": name, **ends})
        elif switch.closed:
            links.append({"kind": "tie", "name": str(switch.label), **ends})
    devices = [
        _entry(kind, element) | {"at": bus} for kind, element in _elements(case) if (bus := _bus(case, kind, element))
    ]
    return _diagram(nodes, known, links, devices)


def _point(geojson: Any) -> tuple[float, float]:
    """Of a bus, as pandapower keeps it. A position that cannot be read only costs the bus its place."""
    try:
        x, y = (json.loads(geojson) if isinstance(geojson, str) else geojson)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return nan, nan


def _gas(case: Case) -> dict[str, Rows]:
    gas, elements = case.gas, _elements(case)
    links = [_entry(kind, link) | {"from": link.start, "to": link.end} for kind, link in elements if kind.joins_nodes]
    devices = [_entry(kind, element) | {"at": node} for kind, element in elements if (node := _gas_node(kind, element))]
    known = [(node.x, node.y) for node in gas.nodes]
    return _diagram([{"name": node.name} for node in gas.nodes], known, links, devices)


def _diagram(nodes: Rows, known: list[Any], links: Rows, devices: Rows) -> dict[str, Rows]:
    index = {node["name"]: i for i, node in enumerate(nodes)}
    edges = np.array([(index[link["from"]], index[link["to"]]) for link in links], int).reshape(-1, 2)
    points = place(np.array(known, float), edges).round(1).tolist()
    placed = [node | {"x": x, "y": y} for node, (x, y) in zip(nodes, points, strict=True)]
    return {"nodes": placed, "links": links, "devices": devices}
