"""Reading a case, with every fault in it reported at once."""

import hashlib
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hcng_base.errors import InputError, suggest
from hcng_base.files import require_format
from scenarios.checks.changed_units import dropped_cost_note, unit_change_faults
from scenarios.checks.explaining import explain
from scenarios.checks.references import reference_faults
from scenarios.checks.targets import Targets
from scenarios.grids import GridFile, copy_net, is_net, read_grid
from scenarios.python_values import as_toml_values, case_tables
from scenarios.schema.case import CASE_FORMAT, LONGEST_HOURS, Case
from scenarios.schema.raw import Raw, rows_at
from scenarios.schema.script import SCRIPT_KEYS, Event, ScriptFile
from scenarios.schema.unit_changes import COST_KEYS, UnitChange, changed_units
from scenarios.toml_files import read_toml

log = logging.getLogger(__name__)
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


def case_named_in(named: str, folder: Path) -> Path:
    """The case that a file in `folder` names: a bundled one, or a path from there."""
    bundled = bundled_cases()
    if named not in bundled and not os.path.exists(folder / named):  # noqa: PTH110 (never raises)
        raise InputError(f"there is no file {folder / named}, and no such bundled case; {suggest(named, bundled)}")
    return bundled.get(named, folder / named)


def load_case(case: str | Path, events: str | Path | None = None) -> Case:
    """Read and check a bundled case or a TOML file, and add to it the events and sensors of the file `events`.

    Raises `InputError`, which lists every fault found.
    """
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"the case is a {type(case).__name__}; expected a name or a path (build_case takes a dict)")
    path = find_case(case)
    return checked_case(read_toml(path), path, path.parent, None if events is None else Path(events))


def build_case(
    raw: Mapping[str, Any], *, origin: object = "case", folder: str | Path = Path(), events: str | Path | None = None
) -> Case:
    """Check a case given as a dict of a case file's tables. Files that it names are looked for in `folder`.

    `grid.network` may be a pandapower net, and a value that varies in time may be a pandas Series. All is copied.
    Raises `InputError`, which begins with `origin` and lists every fault found.
    """
    if not isinstance(raw, Mapping) or is_net(raw):
        raise InputError(
            f"{origin}: is a {type(raw).__name__}; expected a dict of a case's tables, such as "
            "{'format': 1, 'name': 'mine', 'grid': {'network': net}} (load_case takes a name or a path)"
        )
    return checked_case(as_toml_values(raw), origin, Path(folder), None if events is None else Path(events))


def checked_case(
    raw: Raw, origin: object, folder: Path, events: Path | None = None, earlier_faults: Sequence[str] = ()
) -> Case:
    """The case of tables that the caller gives up. Any `earlier_faults` are reported with those found here."""
    require_format(origin, raw.get("format"), CASE_FORMAT)
    if (count := _count_entries(raw)) > MOST_ENTRIES:
        raise InputError(f"{origin}: has {count:,} elements, and the limit is {MOST_ENTRIES:,}; simulate a part of it")
    faults = list(earlier_faults)
    grid, grid_faults = _take_grid(raw, folder)
    context = {"folder": folder, "horizon_s": _horizon_s(raw)}
    try:
        case = Case.model_validate(raw, context=context)
    except ValidationError as error:
        faults += explain(error, raw, Case)
    faults += grid_faults
    faults += reference_faults(raw, grid)
    faults += unit_change_faults(raw, grid, context) if grid else []
    # Without its grid a case has only some of its names, and sound targets would look wrong.
    checkable = (grid or "grid" not in raw) and (events or any(key in raw for key in SCRIPT_KEYS))
    targets = Targets(raw, grid) if checkable else None
    faults += targets.faults(raw) if targets else []
    added, added_faults = read_script(events, targets) if events else (None, [])
    if faults:
        raise InputError.listing(origin, faults + [f"in {events}, {fault}" for fault in added_faults])
    if added_faults:
        raise InputError.listing(events, added_faults)
    if added:
        case = case.model_copy(update={key: getattr(case, key) + getattr(added, key) for key in SCRIPT_KEYS})
    if grid and case.grid and (kept := grid.kept_units(case.grid.generators)):
        _warn_of_dropped_costs(case.grid.units, grid)
        case = case.model_copy(update={"units": changed_units(kept, case.grid.units) + case.units})
    case._network = grid
    case._checked_network = case.grid.network if case.grid else None
    case._checked_digest = _content_digest(case)
    return case


def with_events(case: Case, events: Sequence[Event]) -> Case:
    """A checked case with further events, whose targets are known to be in it. That spares checking it all again."""
    require_checked(case)
    scripted = case.model_copy(update={"events": [*case.events, *events]})
    scripted._checked_digest = _content_digest(scripted)
    return scripted


def require_checked(case: object) -> None:
    """Refuse all but a sound case.

    Pydantic's constructors and `model_copy` skip checks, and a case's lists can be edited. So a case whose content is
    not what was last checked is checked again here.
    """
    if not isinstance(case, Case):
        shown = f"{case!r:.60}".partition("\n")[0]
        raise InputError(f"the case is {shown}; expected what load_case or build_case returns")
    digest = _content_digest(case)
    if digest is not None and digest == case._checked_digest:
        return
    origin = "the case, which was made or edited without checks"
    if digest is not None and getattr(case.grid, "network", None) == case._checked_network:
        rebuilt = checked_case(case_tables(case), origin, Path())
        if _content(rebuilt) == _content(case):
            case._checked_digest = digest
            return
    raise InputError(f"{origin}: is not what its tables would give; make it with build_case or change_case")


def _content(case: Case) -> Raw:
    """Its tables, whatever its grid is called."""
    unnamed = {"network": "", "network_text": None}
    return dict(case) | {"grid": case.grid.model_copy(update=unnamed) if case.grid else None}


def _content_digest(case: Case) -> str | None:
    """None if a value is so far from its key's type that it cannot be written."""
    try:
        content = case.model_dump_json(exclude={"grid": {"network_text"}}, warnings=False)
    except ValueError:
        return None
    return hashlib.sha256(content.encode()).hexdigest()


def _take_grid(raw: Raw, folder: Path) -> tuple[GridFile | None, list[str]]:
    """The case's grid, or else its fault. A grid in memory is taken out of the tables, and leaves a name there."""
    table = raw.get("grid")
    if not isinstance(table, dict):
        return None, []
    network = table.get("network")
    text = table.get("network_text")
    try:
        if isinstance(network, GridFile):
            table["network"] = network.source.format if network.source else network.digest
            grid = replace(network, promoted=None) if network.promoted else network
        elif is_net(network):
            table["network"] = "pandapower"
            grid = copy_net(network)
        elif isinstance(network, str):
            grid = read_grid(network, folder, text if isinstance(text, str) else None)
        else:
            return None, []
    except InputError as error:
        return None, [f"grid.network: {error}"]
    has_balancing_unit = any(row.get("balancing") for row in rows_at(raw, "units"))
    return (grid if has_balancing_unit else grid.with_reference()), []


def _warn_of_dropped_costs(changes: list[UnitChange], grid: GridFile) -> None:
    """An entry that gives a cost has thought of it, so `check`'s note is enough."""
    for change in changes:
        if change.model_fields_set.isdisjoint(COST_KEYS) and (note := dropped_cost_note(change, grid)):
            log.warning("Warning: %s", note)


def _count_entries(raw: dict[str, Any]) -> int:
    tables = [raw, *(table for table in raw.values() if isinstance(table, dict))]
    return sum(len(rows) for table in tables for rows in table.values() if isinstance(rows, list))


def read_script(path: Path, targets: Targets | None) -> tuple[ScriptFile | None, list[str]]:
    """A file of events, if its keys are sound, and all its faults."""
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
