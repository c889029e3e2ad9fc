"""Reading a case, with every fault in it reported at once."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hcng_base.errors import InputError, suggest
from hcng_base.files import require_format
from scenarios.checks.explaining import explain
from scenarios.checks.references import reference_faults
from scenarios.checks.targets import Targets
from scenarios.grids import GridFile, read_grid
from scenarios.schema.case import CASE_FORMAT, LONGEST_HOURS, Case
from scenarios.schema.raw import rows_at
from scenarios.schema.script import SCRIPT_KEYS, ScriptFile
from scenarios.toml_files import read_toml

MOST_ENTRIES = 200_000  # of all lists together
_BUNDLED = Path(__file__).parent / "cases"


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def find_case(case: str | Path) -> Path:
    """The file behind a bundled case's name, a path, or a folder that holds a `case.toml`."""
    path = Path(case)
    bundled = bundled_cases()
    if os.path.isfile(path):  # noqa: PTH113 (never raises)
        return path
    if str(case) in bundled:
        return bundled[str(case)]
    if os.path.isdir(path):  # noqa: PTH112
        if not os.path.isfile(path / "case.toml"):  # noqa: PTH113
            raise InputError(f"{path}: is a folder without a case.toml; give the case file itself")
        return path / "case.toml"
    raise InputError(f"{path}: no such file, and no bundled case has that name; {suggest(str(case), bundled)}")


def load_case(case: str | Path, events: str | Path | None = None) -> Case:
    """Read and check a bundled case or a TOML file, and add to it the events and sensors of the file `events`.

    Raises `InputError`, which lists every fault found.
    """
    path = find_case(case)
    return build_case(read_toml(path), origin=path, folder=path.parent, events=None if events is None else Path(events))


def build_case(
    raw: dict[str, Any], *, origin: object = "case", folder: Path = Path(), events: Path | None = None
) -> Case:
    """Check a case given as nested dictionaries. Files that it names are looked for in `folder`."""
    require_format(origin, raw.get("format"), CASE_FORMAT)
    if (count := _count_entries(raw)) > MOST_ENTRIES:
        raise InputError(f"{origin}: has {count:,} elements, and the limit is {MOST_ENTRIES:,}; simulate a part of it")
    faults: list[str] = []
    grid: GridFile | None = None
    try:
        case = Case.model_validate(raw, context={"folder": folder, "horizon_s": _horizon_s(raw)})
    except ValidationError as error:
        faults += explain(error, raw, Case)
    if isinstance(raw.get("grid"), dict) and isinstance(raw["grid"].get("network"), str):
        try:
            text = raw["grid"].get("network_text")
            grid = read_grid(raw["grid"]["network"], folder, text if isinstance(text, str) else None)
        except InputError as error:
            faults.append(f"grid.network: {error}")
    if grid and not any(row.get("balancing") for row in rows_at(raw, "units")):
        grid = grid.with_reference()
    faults += reference_faults(raw, grid)
    # Without its grid a case has only some of its names, and sound targets would look wrong.
    checkable = (grid or "grid" not in raw) and (events or any(key in raw for key in SCRIPT_KEYS))
    targets = Targets(raw, grid) if checkable else None
    faults += targets.faults(raw) if targets else []
    added, added_faults = _read_script(events, targets) if events else (None, [])
    if faults:
        raise InputError.listing(origin, faults + [f"in {events}, {fault}" for fault in added_faults])
    if added_faults:
        raise InputError.listing(events, added_faults)
    if added:
        case = case.model_copy(update={key: getattr(case, key) + getattr(added, key) for key in SCRIPT_KEYS})
    if grid and case.grid and (kept := grid.kept_units(case.grid.generators)):
        case = case.model_copy(update={"units": kept + case.units})
    case._network = grid
    return case


def _count_entries(raw: dict[str, Any]) -> int:
    tables = [raw, *(table for table in raw.values() if isinstance(table, dict))]
    return sum(len(rows) for table in tables for rows in table.values() if isinstance(rows, list))


def _read_script(path: Path, targets: Targets | None) -> tuple[ScriptFile | None, list[str]]:
    raw = read_toml(path)
    require_format(path, raw.get("format"), CASE_FORMAT)
    faults = list(targets.faults(raw)) if targets else []
    try:
        return ScriptFile.model_validate(raw), faults
    except ValidationError as error:
        return None, [*explain(error, raw, ScriptFile), *faults]


def _horizon_s(raw: dict[str, Any]) -> float:
    hours = raw["time"].get("hours", 24) if isinstance(raw.get("time"), dict) else 24
    return 3600 * hours if isinstance(hours, int | float) and 0 < hours <= LONGEST_HOURS else 0
