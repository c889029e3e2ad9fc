"""One case from a grid file, a gas network's files, or both."""

import json
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

from hcng_base.errors import InputError
from hcng_base.wording import listed
from scenarios.checks.grid_notes import grid_notes
from scenarios.grids import GridFile, read_grid
from scenarios.importers import read_gas_network
from scenarios.schema.case import CASE_FORMAT
from scenarios.schema.grid_table import Grid

_HEAD_BYTES = 1_000_000  # a file says what it is well within this
_GRID_MARKS = {".m": r"^[^%\n]*\bmpc\b|^\s*\w+\.baseMVA\b", ".json": "pandapowerNet"}


class Joined(NamedTuple):
    """An imported case as TOML tables, which have not been checked yet, and the grid that it names."""

    case: dict[str, Any]
    notes: list[str]  # what was assumed or left out
    grid: GridFile | None


def join_networks(
    files: Sequence[Path], folder: Path, scale: float = 1.0, pressure_bar: float | None = None, gauge: bool = False
) -> Joined:
    """Read at most one grid and one gas network into a case, with nothing to couple them yet.

    `folder` is where the case will lie. `scale`, `pressure_bar` and `gauge` apply to the gas network.
    """
    grids = [path for path in files if _is_grid(path)]
    gas_files = [path for path in files if path not in grids]
    if len(grids) > 1:
        raise InputError(f"{listed(map(str, grids))}: these are all grids, and a case has one; leave the others out")
    if not gas_files and (scale != 1 or pressure_bar is not None):
        raise InputError("`scale` and `pressure_bar` apply to a gas network, and none is given; leave them out")
    if not gas_files and gauge:
        raise InputError("`gauge` applies to a gas network, and none is given; leave it out")
    case: dict[str, Any] = {"format": CASE_FORMAT}
    notes: list[str] = []
    grid = None
    if gas_files:
        case, notes = read_gas_network(*gas_files, scale=scale, pressure_bar=pressure_bar, gauge=gauge)
        notes = notes + _complete_gas(case["gas"])
    if grids:
        (path,) = grids
        with _warnings_of("scenarios.grids") as warnings:
            grid = read_grid(path.as_posix(), Path()).with_reference()
        network = _path_from(folder.resolve(), path.absolute()) if grid.source else path.name
        case["name"] = f"{path.stem} + {case['name']}" if gas_files else path.stem
        case["grid"] = {"network": network}
        notes += _grid_notes(grid, network) + [record.getMessage().removeprefix("Warning: ") for record in warnings]
    return Joined(case, notes, grid)


def _path_from(folder: Path, file: Path) -> str:
    """Relative, so that the two can move together, unless they share no folder but the root."""
    file = file.parent.resolve() / file.name
    return (Path(os.path.relpath(file, folder)) if file.parts[:2] == folder.parts[:2] else file).as_posix()


def _is_grid(path: Path) -> bool:
    """A bare name that is no file stands for one of pandapower's networks."""
    if not path.exists() and re.fullmatch(r"\w+", str(path)):
        return True
    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    mark = _GRID_MARKS.get(path.suffix.lower())
    if not path.is_file() or not mark:
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    text = head.decode(json.detect_encoding(head), "replace").replace("\r", "\n")
    return bool(re.search(mark, text, re.MULTILINE)) and "pandapipesNet" not in text


@contextmanager
def _warnings_of(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collects a logger's warnings in place of showing them."""
    logger = logging.getLogger(name)
    handler = BufferingHandler(10_000)
    propagate = logger.propagate
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate


def _complete_gas(gas: dict[str, Any]) -> list[str]:
    """Write out the prices that the files lack, and say what a plan will make of the set-points."""
    sources = gas.get("sources", [])
    notes = []
    if free := [source for source in sources if "price_per_mwh" not in source]:
        notes.append(f"Gas costs nothing until price_per_mwh is set at: {listed(row['name'] for row in free)}.")
    for source in free:
        source["price_per_mwh"] = 0
    if chosen := listed(row["name"] for row in sources if "flow_kg_s" in row and "flow_max_kg_s" in row):
        notes.append(f"A plan chooses the flows of these sources, up to their flow_max_kg_s: {chosen}.")
    if any("ratio_max" not in row for row in gas.get("compressors", [])):
        notes.append("A plan keeps a compressor's set-point as it is, unless it has a ratio_max.")
    return notes


def _grid_notes(grid: GridFile, network: str) -> list[str]:
    units = grid.units()
    notes = ["The grid's loads are held all day, and its generators are kept as units without ramp limits."]
    notes.append(
        "Without a plan, those units keep the file's output as far as their ranges allow, and the couplings stay "
        "idle: plan, or add values."
    )
    if grid.source:
        notes.append(f"The grid stays in its own file, which the case names as {network}.")
    if balancing := listed(f"{unit.name} at bus {unit.bus}" for unit in units if unit.balancing):
        notes.append(f"Losses and shortfalls are made up by {balancing}.")
    if free := listed(u.name for u in units if u.p_max_mw > 0 and not (u.cost_per_mwh or u.cost_per_mw2h)):
        notes.append(f"These units have no cost for their output: {free}.")
    return notes + grid_notes(grid, Grid(network=network))
