"""Tables of nodes and pipes, in CSV files or a workbook's sheets, as a case.

A table with `from` and `to` lists pipes. Any other that names nodes describes them, and several may each give some
of their columns.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hcng_base.atmosphere import ATMOSPHERE_BAR
from hcng_base.errors import InputError, suggest
from scenarios.importers import units
from scenarios.importers.draft import Draft
from scenarios.importers.imported import MOST_FAULTS, Imported, Raw
from scenarios.importers.table_files import Sheet, read_sheets
from scenarios.importers.table_headings import NODE_NAMES, PIPE_NAMES, QUANTITIES, is_flow
from scenarios.schema.gas import Gas

_OF_PIPES = ("length", "diameter", "roughness", "friction", "flow_max", "compressor", "in_service")
_NEED_A_PIPE = ("pressure", "demand", "supply", "supply_min", "supply_max")
_OF_NODES = ("elevation", "p_min", "p_max", *_NEED_A_PIPE, "x", "y")
_MAY_BE_INFINITE = {"p_max": math.inf, "flow_max": math.inf, "supply_max": math.inf, "supply_min": -math.inf}
_SUFFIXES = (".csv", ".tsv", ".xlsx")
_MOST_FILES = 50
_ROUGHNESS_MM = 0.05
_DENSITY, _HHV_MJ_KG = (Gas.model_fields[key].default for key in ("relative_density", "hhv_mj_kg"))
_KG_PER_NORMAL_M3 = _DENSITY * units.AIR_G_MOL / units.NORMAL_L_MOL
_TO_KG_S = {"volume": _KG_PER_NORMAL_M3, "unstated volume": _KG_PER_NORMAL_M3, "power": 1 / _HHV_MJ_KG}
_ASSUMED = {
    "unstated": "Marked neither gauge (barg) nor absolute (bara), these are taken as absolute",
    "unstated gauge": "Marked neither gauge (barg) nor absolute (bara), these are taken as gauge",
    "unstated volume": "Marked neither normal (Nm3) nor standard (Sm3), these are taken as standard, at 15 °C",
}


def read_tables(
    paths: Sequence[Path], *, scale: float = 1.0, pressure_bar: float | None = None, gauge: bool = False
) -> Imported:
    """`paths` are files, or folders of them. `scale` multiplies every flow; `pressure_bar` replaces the held one.

    `gauge` says that pressures marked neither gauge nor absolute are gauge.
    """
    draft = Draft(", ".join(map(str, paths)))
    files = [file for path in paths for file in (_files_in(path) if path.is_dir() else [path])]
    if len(files) > _MOST_FILES:
        raise InputError(f"{draft.origin}: holds more than {_MOST_FILES} tables; name those of the network")
    sheets = [sheet for file in files for sheet in read_sheets(file, draft)]
    of_pipes = [sheet for sheet in sheets if {"from", "to"} <= sheet.columns.keys()]
    of_nodes = [sheet for sheet in sheets if sheet not in of_pipes]
    for found, what in ((of_pipes, "pipes (from, to, length_km, diameter_mm)"), (of_nodes, "nodes (node, ...)")):
        if not found:
            draft.faults.append(f"has no table of {what}; give both tables or their folder, and check the headings")
    draft.check()
    assumed: dict[str, list[str]] = {basis: [] for basis in _ASSUMED}
    pipes = _pipe_rows(of_pipes, draft, assumed)
    draft.check()
    nodes = _node_rows(of_nodes, {name for pipe in pipes for name in pipe["ends"]}, draft, assumed, gauge)
    draft.check()
    _add_nodes(nodes, draft)
    _add_pipes(pipes, nodes, draft)
    draft.check()
    if assumed["unstated"]:
        draft.doubt_absolute()
    if gauge and not assumed["unstated gauge"]:
        draft.notes.append("Every pressure is marked as gauge or absolute, and is read as marked.")
    for basis, headings in assumed.items():
        draft.note(_ASSUMED[basis], headings)
    for sheet in sheets:
        if unused := [heading for i, heading in enumerate(sheet.headings) if heading and i not in sheet.used]:
            draft.notes.append(f"Left out of {sheet.label}: {', '.join(unused)}.")
    draft.notes.append(
        f"The gas is assumed to have relative density {_DENSITY:g} ({_KG_PER_NORMAL_M3:.4f} kg per normal m³) and "
        f"{_HHV_MJ_KG:g} MJ/kg gross, at the default temperature. Volumes and powers became kg/s by these."
    )
    return draft.finish(paths[0].resolve().stem, scale, pressure_bar)


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("[!.~]*") if file.suffix.lower() in _SUFFIXES)


def _fill(
    sheet: Sheet, rows: list[Raw], quantities: tuple[str, ...], assumed: dict[str, list[str]], gauge: bool = False
) -> None:
    """Add the sheet's values to `rows`, in metres, absolute bar and kg/s."""
    for quantity in (quantity for quantity in quantities if quantity in sheet.columns):
        heading = sheet.headings[sheet.columns[quantity]]
        basis = ""
        values: Sequence[float]
        if QUANTITIES[quantity][0] == "text":
            values = sheet.flags(quantity)
        else:
            values, (_, basis) = sheet.numbers(quantity)
        if gauge and basis == "unstated":
            basis = "unstated gauge"
        assumed.get(basis, []).append(heading)
        for (line, _), row, value in zip(sheet.rows, rows, values, strict=True):
            if math.isnan(value) or value == _MAY_BE_INFINITE.get(quantity):
                row[f"unlimited_{quantity}"] = math.isinf(value)
            elif math.isinf(value):
                sheet.fault(f"{heading!r} is infinite; give a number", line)
            elif quantity in row:
                sheet.fault(f"{heading!r} is given by another table too; keep one", None)
            else:
                row[quantity] = value * _TO_KG_S.get(basis, 1) + ATMOSPHERE_BAR * basis.endswith("gauge")


def _pipe_rows(sheets: list[Sheet], draft: Draft, assumed: dict[str, list[str]]) -> list[Raw]:
    pipes: list[Raw] = []
    for sheet in sheets:
        sheet.drop_remarks(set())
        ends = list(zip(sheet.texts(sheet.columns["from"]), sheet.texts(sheet.columns["to"]), strict=True))
        if sheet is sheets[0]:
            lines = (f"{sheet.label}, line {line}" for line, _ in sheet.rows)
            pipes = [{"ends": pair, "place": place} for pair, place in zip(ends, lines, strict=True)]
        elif ends != [pipe["ends"] for pipe in pipes]:
            sheet.fault(f"lists other connections than {sheets[0].label}; put all pipes in one table, or leave it out")
            continue
        for index in sheet.named(PIPE_NAMES)[:1]:
            for pipe, name in zip(pipes, sheet.texts(index), strict=True):
                pipe["name"] = name
        _fill(sheet, pipes, _OF_PIPES, assumed)
    for quantity, example in (("length", "length_km"), ("diameter", "diameter_mm")):
        if not any(quantity in sheet.columns for sheet in sheets):
            sheets[0].fault(f"has no {quantity}; add a column such as {example}")
    if not pipes:
        sheets[0].fault("has no rows; add the pipes")
    return pipes


def _node_rows(
    sheets: list[Sheet], joined: set[str], draft: Draft, assumed: dict[str, list[str]], gauge: bool
) -> dict[str, Raw]:
    nodes: dict[str, Raw] = {}
    for sheet in sheets:
        sheet.drop_remarks(joined)
        matches = {index: len(joined.intersection(sheet.names(index))) for index in sheet.named(NODE_NAMES)}
        names = sheet.texts(max(matches, key=matches.__getitem__))
        seen = set()
        for (line, _), name in zip(sheet.rows, names, strict=True):
            if name and name in seen:
                sheet.fault(f"{name!r} has a row already; keep one", line)
            seen.add(name)
        if len(seen) < len(names):
            continue
        rows = [nodes.setdefault(name, {}) for name in names]
        _fill(sheet, rows, _OF_NODES, assumed, gauge)
        for (line, _), name, row in zip(sheet.rows, names, rows, strict=True):
            if name and name not in joined and any(map(row.get, _NEED_A_PIPE)) and len(draft.faults) < MOST_FAULTS:
                sheet.fault(f"{name!r} has a flow or a pressure, but no pipe; {suggest(name, sorted(joined))}", line)
        for index, heading in enumerate(sheet.headings):
            if index not in sheet.used and is_flow(heading):
                sheet.fault(f"{heading!r} could be gas in or out; head it demand or supply, or remove it")
            elif index == sheet.columns.get("in_service") and not all(sheet.flags("in_service")):
                sheet.fault("has nodes out of service; remove them and their pipes")
    return nodes


def _add_nodes(nodes: dict[str, Raw], draft: Draft) -> None:
    """Supply may be signed: a node whose largest supply is negative draws at least that much."""
    free = []
    signed = []
    for name, row in nodes.items():
        limits = {"p_min_bar": row.get("p_min") or None, "p_max_bar": row.get("p_max")}
        draft.add("nodes", name, **limits, elevation_m=row.get("elevation") or None, x=row.get("x"), y=row.get("y"))
        demand = row.get("demand", 0.0)
        least = max(row.get("supply_min", 0.0), 0.0)
        most = row.get("supply_max", 0.0)
        if demand < 0:
            draft.faults.append(f"{name!r} has a negative demand; give demands as positive, and inflows as supply")
        supply: Any = row.get("supply", min(most, 0.0))
        if supply < 0:
            if demand:
                draft.faults.append(f"{name!r} has both a demand and a negative supply; keep one")
            demand = -supply
            signed.append(name)
        if demand:
            draft.add("loads", name, node=name, flow_kg_s=demand)
        if "pressure" in row or supply > 0 or most > 0 or least or row.get("unlimited_supply_max"):
            limits = {"flow_min_kg_s": least or None, "flow_max_kg_s": most if most > 0 else None}
            source = draft.add("sources", name, node=name, pressure_bar=row.get("pressure"), **limits)
            if "pressure" not in row:
                source["flow_kg_s"] = max(supply, 0.0) if "supply" in row else least
                free += [] if "supply" in row else [source]
            elif supply > 0:
                draft.notes.append(f"{name} holds its pressure, so its supply is left out.")
    draft.note("A negative supply, or the least that its limits allow, is taken as the demand at", signed)
    draft.note("These hold the pressure that the table gives", (name for name in nodes if "pressure" in nodes[name]))
    _share_demand(free, draft)


def _share_demand(free: list[Raw], draft: Draft) -> None:
    """Sources that have only limits meet the rest of the demand, each at the same share of its range."""
    fed_kg_s, drawn_kg_s = (sum(row.get("flow_kg_s", 0) for row in draft.gas[key]) for key in ("sources", "loads"))
    ranges_kg_s = [max(source.get("flow_max_kg_s", drawn_kg_s) - source["flow_kg_s"], 0) for source in free]
    share = min(max((drawn_kg_s - fed_kg_s) / sum(ranges_kg_s), 0), 1) if any(ranges_kg_s) else 0
    for source, range_kg_s in zip(free, ranges_kg_s, strict=True):
        source["flow_kg_s"] += share * range_kg_s
    draft.note(
        f"To meet the demand, these are assumed to supply at {share:.1%} of their range", (s["name"] for s in free)
    )


def _add_pipes(pipes: list[Raw], nodes: dict[str, Raw], draft: Draft) -> None:
    off = []
    unknown = []
    stations: dict[tuple[str, str], str] = {}
    for number, pipe in enumerate(pipes, 1):
        name = pipe.get("name", f"pipe_{number}")
        start, end = pipe["ends"]
        if not pipe.get("in_service", True):
            off.append(name)
            continue
        if lacking := [key for key in ("length", "diameter") if key not in pipe]:
            draft.faults.append(f"{pipe['place']}: has no {' or '.join(lacking)}; fill it in")
            continue
        if pipe.get("compressor"):
            if (start, end) not in stations:
                stations[start, end] = station = f"{start}-{end}"
                draft.add("nodes", f"{station}_inlet", elevation_m=nodes.get(end, {}).get("elevation") or None)
                draft.add("compressors", station, (f"{station}_inlet", end))["outlet_bar"] = None
            end = f"{stations[start, end]}_inlet"
        unknown += [] if "friction" in pipe or "roughness" in pipe else [name]
        draft.add(
            "pipes",
            name,
            (start, end),
            length_km=pipe["length"] / 1e3,
            diameter_mm=pipe["diameter"] * 1e3,
            friction=pipe.get("friction"),
            roughness_mm=None if "friction" in pipe else 1e3 * pipe.get("roughness", _ROUGHNESS_MM / 1e3),
            flow_max_kg_s=pipe.get("flow_max") or None,
        )
    draft.note("Left out as out of service are the pipes", off)
    draft.note(f"A roughness of {_ROUGHNESS_MM:g} mm is assumed for the pipes", unknown)
    draft.note(
        "Friction is taken as Darcy's, in place of any roughness, in",
        (p["name"] for p in draft.gas["pipes"] if "friction" in p),
    )
    draft.note("A compressor is put at its pipe's `to` end, one for pipes in parallel", stations.values())
