"""Making a changed copy of a case, which is checked as a file is."""

import ast
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError, suggest
from hcng_base.wording import listed
from scenarios.checks.references import place
from scenarios.loading import checked_case, require_checked
from scenarios.python_values import as_toml_values, case_tables
from scenarios.schema.base import Table, inner_table, is_list
from scenarios.schema.case import Case
from scenarios.schema.profile import Profile
from scenarios.schema.raw import Raw, text_at

log = logging.getLogger(__name__)
_QUOTED = r"""\[(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\]"""
_BARE = r"[^.\[\]]+"
_PATH = re.compile(rf"{_BARE}(?:\.{_BARE}|{_QUOTED})*")
_EXAMPLE = "'gas.hvf_max', 'units.ccgt.p_max_mw' or \"gas.pipes['no. 1'].length_km\""
_LISTS_OF_CHANGES = (["grid", "units"], ["grid", "branches"], ["grid", "switches"])  # to what the network has


def change_case(case: Case, changes: Mapping[str, Any], *, folder: str | Path = Path()) -> Case:
    """A new case, with each value of `changes` put at its path, as in `{"units.ccgt.p_max_mw": 300}`.

    A path that ends at an element's name adds or replaces that element. None removes an element or a key. Files are
    looked for in `folder`. Raises `InputError`, which lists every fault found.
    """
    require_checked(case)
    if not isinstance(changes, Mapping):
        raise InputError(f"the changes are {changes!r:.60}; expected a dict of values by path, such as {_EXAMPLE}")
    tables = case_tables(case)
    faults = []
    for path, value in changes.items():
        try:
            keys = _to_generator_change(_keys_of(path), value, tables, case)
            _put(tables, Case, keys, 0, as_toml_values(value))
        except InputError as error:
            faults.append(f"{path}: {error}")
    changed = checked_case(tables, f"the changed case {case.name!r}", Path(folder), earlier_faults=faults)
    if changed.time.horizon_s > case.time.horizon_s:
        _warn_of_held_values(changed)
    return changed


def _keys_of(path: object) -> list[str]:
    """Keys and names are joined by dots. A name may instead stand in brackets and quotes, as faults show it."""
    if isinstance(path, str) and _PATH.fullmatch(path):
        parts = re.findall(f"{_QUOTED}|{_BARE}", path)
        try:
            return [ast.literal_eval(part[1:-1]) if part.startswith("[") else part for part in parts]
        except SyntaxError:
            pass
    raise InputError(f"is not a path; write one such as {_EXAMPLE}")


def _to_generator_change(keys: list[str], value: Any, tables: Raw, case: Case) -> list[str]:
    """The network's generators are among a case's units, but changes to them are kept in `grid.units`."""
    grid = tables.get("grid")
    if keys[0] != "units" or len(keys) == 1 or not (case.network and isinstance(grid, dict)):
        return keys
    generators = () if grid.get("generators") == "replace" else sorted(case.network.generator_names)
    if keys[1] not in generators:
        own = [text_at(row, "name") or "" for row in _rows(tables, "units")]
        if keys[1] not in own and (len(keys) > 2 or value is None):
            raise InputError(f"no entry is named {keys[1]!r}; {suggest(keys[1], [*own, *generators])}")
        return keys
    if len(keys) == 2:
        raise InputError(
            "is one of the network's generators, so it cannot be removed or replaced; change its keys one by one, or "
            "take it out of service in the network"
        )
    return ["grid", *keys]


def _put(table: Raw, model: type[Table], keys: list[str], at: int, value: Any) -> None:
    """Follow the path from `keys[at]`, which is a key of `table`, to its end."""
    key = keys[at]
    fields = {spec.alias or name: spec for name, spec in model.model_fields.items()}
    is_last = at == len(keys) - 1
    if is_last and value is not None:
        table[key] = value  # the checks word an unknown key, with its usual remedies
    elif key not in fields:
        raise InputError(f"unknown key {key!r}; {suggest(key, fields)}")
    elif is_last:
        table.pop(key, None)
    elif (inner := inner_table(fields[key])) is None:
        raise InputError(f"{key} is one value, so the path must end there; give all of it")
    elif is_list(fields[key]):
        _put_in_list(_rows(table, key), inner, keys, at + 1, value)
    elif isinstance(inner_keys := table.get(key, {}), dict):
        _put(inner_keys, inner, keys, at + 1, value)
        if value is not None:  # a removal adds no table, since even an empty one has a meaning
            table[key] = inner_keys
    else:
        raise InputError(f"an earlier change left {key} no table; correct that")


def _rows(table: Raw, key: str) -> list[Raw]:
    rows = table.setdefault(key, [])
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise InputError(f"an earlier change left {key} no list of tables; correct that")
    return rows


def _put_in_list(rows: list[Raw], model: type[Table], keys: list[str], at: int, value: Any) -> None:
    """Follow the path from `keys[at]`, which names one of the `rows`."""
    name = keys[at]
    if "name" not in model.model_fields:
        raise InputError(f"{keys[at - 1]} have no names; give the whole list, as [*case.{keys[at - 1]}, {{...}}]")
    names = [text_at(row, "name") or "" for row in rows]
    is_last = at == len(keys) - 1
    if is_last and not isinstance(value, dict | None):
        raise InputError(f"is {value!r:.60}; expected a dict of the element's keys, or None to remove it")
    if name not in names:
        may_add = value is not None and (is_last or keys[:at] in _LISTS_OF_CHANGES)
        if not may_add:
            raise InputError(f"no entry is named {name!r}; {suggest(name, names)}")
        rows.append({"name": name})
        names.append(name)
    position = names.index(name)
    if not is_last:
        _put(rows[position], model, keys, at + 1, value)
    elif value is None:
        del rows[position]
    else:
        rows[position] = value | {"name": name}


def _warn_of_held_values(case: Case) -> None:
    """A case keeps only as much of a file or a dated Series as it needed then."""
    if short := listed(_ending_early(case, "", case.time.horizon_s - case.time.period_s)):
        log.warning("Warning: these end before the new time.hours, and stay at their last value: %s", short)


def _ending_early(value: Any, path: str, end_s: float) -> Iterator[str]:
    if isinstance(value, Profile) and len(value.time_s) > 1 and value.time_s[-1] < end_s:
        yield path
    elif isinstance(value, Table):
        for key, item in value:
            yield from _ending_early(item, f"{path}.{key}".lstrip("."), end_s)
    elif isinstance(value, list):
        for position, item in enumerate(value):
            yield from _ending_early(item, place(path, position, dict(item)), end_s)
