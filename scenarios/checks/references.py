"""Checks across a case's tables: unique names, references that resolve, and parts that can run.

They read the raw tables, so that their faults are reported together with those of single values.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hcng_base.arrays import Ints
from hcng_base.errors import suggest
from hcng_base.wording import first_few
from scenarios.grids import GridFile
from scenarios.grids.checks import without_impedance
from scenarios.schema.base import name_as_text
from scenarios.schema.components import HYDROGEN, NATURAL_GAS, SYNTHETIC_METHANE
from scenarios.schema.devices.stations import meters_export
from scenarios.schema.raw import Raw, rows_at, text_at
from scenarios.schema.registry import LISTED_KINDS

_TABLES = {kind.table: kind for kind in LISTED_KINDS if kind.table}
_NAMED = ("gas.gases", "grid.units", "grid.branches", *_TABLES)
_CONNECTIONS = [path for path, kind in _TABLES.items() if kind.joins_nodes]
_AT_NODES = {path: kind.gas_node for path, kind in _TABLES.items() if kind.gas_node} | {"grid.units": "gas_node"}
_AT_BUSES = {path: kind.bus for path, kind in _TABLES.items() if kind.bus}
_TAPS, _CAPACITORS, _INVERTERS = (f"voltage_control.{key}" for key in ("tap_changers", "capacitors", "inverters"))


def place(path: str, position: int, row: Any) -> str:
    """How a message points at one entry of a list: by name if it has one."""
    name = name_as_text(row.get("name")) if isinstance(row, dict) else None
    return f"{path}[{name!r}]" if isinstance(name, str) else f"{path}[entry {position + 1}]"


def parts(count: int, pairs: Iterable[tuple[int, int]]) -> Ints:
    """A label for each of `count` vertices, shared by those that the pairs connect."""
    start, end = np.array(list(pairs), int).reshape(-1, 2).T
    return connected_components(coo_array((np.ones(len(start)), (start, end)), (count, count)), directed=False)[1]


def _names(raw: Raw, path: str) -> list[str]:
    return [name for row in rows_at(raw, path) if (name := text_at(row, "name"))]


def _unresolved(raw: Raw, paths: Iterable[str], keys: Iterable[str], noun: str, known: Iterable[str]) -> Iterator[str]:
    names = dict.fromkeys(known)
    for path in paths:
        for position, row in enumerate(rows_at(raw, path)):
            for key in keys:
                if (name := text_at(row, key)) is not None and name not in names:
                    turned = "-".join(reversed(name.split("-")))  # a branch named from its other end
                    remedy = suggest(turned if turned in names else name, names)
                    yield f"{place(path, position, row)}.{key}: no {noun} is named {name!r}; {remedy}"


def reference_faults(raw: Raw, grid: GridFile | None) -> Iterator[str]:
    """Each names the place and the remedy. `grid` is None if the case has none, or it could not be read."""
    for path in _NAMED:
        for name, count in Counter(_names(raw, path)).items():
            if count > 1:
                yield f"{path}: {count} entries are named {name!r}; give each its own name"
    if not rows_at(raw, "gas.nodes") and "grid" not in raw:
        yield "there is nothing to simulate; add gas.nodes or a [grid]"
    yield from _gas_faults(raw)
    yield from _station_faults(raw)
    if grid:
        yield from _grid_faults(raw, grid)
    elif "grid" not in raw:
        wired = (path for path, key in _AT_BUSES.items() if any(key in row for row in rows_at(raw, path)))
        yield from (f"{path}: these need a grid; add a [grid] table" for path in wired)
        if "voltage_control" in raw and not rows_at(raw, _CAPACITORS):
            yield "voltage_control: this needs a grid; add a [grid] table"


def _gas_faults(raw: Raw) -> Iterator[str]:
    nodes, gases = _names(raw, "gas.nodes"), _names(raw, "gas.gases")
    for reserved in sorted({NATURAL_GAS, HYDROGEN}.intersection(gases)):
        yield f"gas.gases[{reserved!r}]: that name is taken by a gas that every case has; choose another"
    if SYNTHETIC_METHANE in gases and any("methanation_max_kg_s" in row for row in rows_at(raw, "stations")):
        yield f"gas.gases[{SYNTHETIC_METHANE!r}]: that name is taken by what the stations make; choose another"
    yield from _unresolved(raw, ["gas.sources"], ["gas"], "gas", [NATURAL_GAS, *gases])
    for path in _CONNECTIONS:
        for position, row in enumerate(rows_at(raw, path)):
            if (start := text_at(row, "from")) is not None and start == text_at(row, "to"):
                yield f"{place(path, position, row)}: joins {start!r} to itself; from and to must differ"
    unknown = [
        *_unresolved(raw, _CONNECTIONS, ["from", "to"], "node", nodes),
        *(fault for path, key in _AT_NODES.items() for fault in _unresolved(raw, [path], [key], "node", nodes)),
        *_unresolved(raw, ["stations"], ["mixes_with"], "source", _names(raw, "gas.sources")),
    ]
    yield from unknown or _unsupplied_parts(raw, list(dict.fromkeys(nodes)))


def _unsupplied_parts(raw: Raw, nodes: list[str]) -> Iterator[str]:
    index: dict[str | None, int] = {name: i for i, name in enumerate(nodes)}
    ends = [(text_at(row, "from"), text_at(row, "to")) for path in _CONNECTIONS for row in rows_at(raw, path)]
    sources = rows_at(raw, "gas.sources")
    if not nodes or any(None in pair for pair in ends) or any(text_at(row, "node") is None for row in sources):
        return  # a missing key is reported already, and would make sound parts look cut off
    labels = parts(len(nodes), [(index[start], index[end]) for start, end in ends])
    supplied = {text_at(row, "node") for row in sources}
    anchored = {text_at(row, "node") for row in sources if "pressure_bar" in row or "flow_kg_s" not in row}
    anchored |= {text_at(row, "name") for row in rows_at(raw, "gas.nodes") if "initial_bar" in row}
    for label in np.unique(labels):
        part = [nodes[i] for i in np.flatnonzero(labels == label)]
        listed = first_few(map(repr, part), 10)
        if supplied.isdisjoint(part):
            yield f"gas.nodes: no source reaches {listed}; add a source there, or a pipe to the rest"
        elif anchored.isdisjoint(part):
            yield f"gas.nodes: nothing sets the pressure of {listed}; give a source pressure_bar, or a node initial_bar"


def _station_faults(raw: Raw) -> Iterator[str]:
    stations = rows_at(raw, "stations")
    fed = {text_at(row, "name"): text_at(row, "node") for row in rows_at(raw, "gas.sources")}
    buses, mixed = (Counter(text_at(row, key) for row in stations) for key in ("bus", "mixes_with"))
    for position, row in enumerate(stations):
        where = place("stations", position, row)
        bus, node, source = (text_at(row, key) for key in ("bus", "gas_node", "mixes_with"))
        if meters_export(row) and bus and buses[bus] > 1:
            yield (
                f"{where}: has a price or limit on its export, but shares bus {bus!r} and its sites with another "
                "station; move either, or make them one"
            )
        if source and node and (entry := fed.get(source)) and entry != node:
            yield f"{where}.mixes_with: source {source!r} feeds {entry!r}, not {node!r}; make that the gas_node"
        elif source and mixed[source] > 1:
            yield f"{where}.mixes_with: source {source!r} has more than one mixing zone; keep one"


def _voltage_control_faults(raw: Raw, balancing: list[str]) -> Iterator[str]:
    balancing = balancing + [text_at(row, "name") or "" for row in rows_at(raw, "units") if row.get("balancing")]
    yield from _unresolved(raw, [_TAPS], ["unit"], "balancing unit", balancing)
    yield from _unresolved(raw, [_INVERTERS], ["name"], "renewable site", _names(raw, "renewables"))
    ratings_mw = {text_at(row, "name"): row.get("rating_mw") for row in rows_at(raw, "renewables")}
    for position, row in enumerate(rows_at(raw, _INVERTERS)):
        mva, mw = row.get("rating_mva"), ratings_mw.get(text_at(row, "name"))
        if isinstance(mva, int | float) and isinstance(mw, int | float) and mva < mw:
            yield f"{place(_INVERTERS, position, row)}.rating_mva: is below the site's rating_mw ({mw:g}); raise it"


def _shorting_ties(raw: Raw, grid: GridFile) -> Iterator[str]:
    """A file may leave out the impedance of a branch that it has out of service."""
    shorted = without_impedance(grid.net)
    names = {b.name for b in grid.branches if not b.closed and b.table in shorted and shorted[b.table][b.label]}
    for position, row in enumerate(rows_at(raw, "grid.branches")):
        if text_at(row, "name") in names and (row.get("in_service") or row.get("switchable")):
            where = place("grid.branches", position, row)
            yield f"{where}: has no impedance, so it cannot be closed; give it a small reactance in the grid file"


def _grid_faults(raw: Raw, grid: GridFile) -> Iterator[str]:
    for path, key in _AT_BUSES.items():
        yield from _unresolved(raw, [path], [key], "bus", grid.buses)
    yield from _unresolved(raw, ["grid.branches"], ["name"], "branch", (branch.name for branch in grid.branches))
    yield from _unresolved(raw, ["grid.switches"], ["name"], "switch between buses", grid.bus_switches)
    yield from _shorting_ties(raw, grid)
    kept = grid.kept_units(raw["grid"].get("generators"))
    yield from _voltage_control_faults(raw, [unit.name for unit in kept if unit.balancing])
    for name in sorted({unit.name for unit in kept}.intersection(_names(raw, "units"))):
        yield f"units[{name!r}]: the network has a generator of that name; choose another, or use [[grid.units]]"
    buses = [unit.bus for unit in kept if unit.balancing]
    buses += [text_at(row, "bus") or "" for row in rows_at(raw, "units") if row.get("balancing")]
    if not buses:
        yield "units: none makes up losses and shortfalls; set balancing = true on one"
