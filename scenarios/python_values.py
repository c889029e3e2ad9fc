"""Python's objects as the tables of a case file, and a case as such tables again."""

import sys
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from hcng_base.errors import InputError
from scenarios.grids import is_net
from scenarios.schema.base import Table
from scenarios.schema.case import Case
from scenarios.schema.pandas_series import PandasSeries
from scenarios.schema.profile import KNOT_KEYS
from scenarios.schema.raw import Raw, rows_at, text_at

_DEEPEST = 50  # far beyond any case, and well within Python's limit on recursion


class _RefusedDataFrame:
    """Stands for a DataFrame, which no key takes, so that its fault has one line and a remedy."""

    def __repr__(self) -> str:
        return "a DataFrame (give a column, or its to_dict('records'))"


def as_toml_values(value: Any, depth: int = 0) -> Any:
    """A copy made of dicts, lists and Python's own numbers. A key whose value is None is left out.

    A part of a case becomes the keys that it was given. What has no such form stays, for the checks to read or refuse.
    """
    if depth > _DEEPEST:
        raise InputError("the case's tables are nested too deeply, or hold themselves; flatten them")
    if is_net(value):
        return value
    if isinstance(value, Table):
        value = _given_keys(value)
    if isinstance(value, Mapping):
        return {
            str(key): as_toml_values(_as_array(item) if key in KNOT_KEYS else item, depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if _is_pandas(value, "Series"):
        return PandasSeries(value)
    if _is_pandas(value, "DataFrame"):
        return _RefusedDataFrame()
    value = _as_array(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":  # times would become nanoseconds
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [as_toml_values(item, depth + 1) for item in value]
    return value.as_posix() if isinstance(value, PurePath) else value


def _is_pandas(value: Any, class_name: str) -> bool:
    """Without importing pandas, which a case from a file seldom needs."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, class_name))


def _as_array(value: Any) -> Any:
    return value.to_numpy() if _is_pandas(value, "Series") or _is_pandas(value, "Index") else value


def _given_keys(table: Table) -> Raw:
    fields = type(table).model_fields
    aliases = {name: spec.alias for name, spec in fields.items() if spec.alias}
    return {aliases.get(name, name): value for name, value in table if name in table.model_fields_set}


def case_tables(case: Case) -> Raw:
    """The tables from which `build_case` makes this case again. They hold its series and its grid, and name no file."""
    tables = as_toml_values(case)
    grid = tables.get("grid")
    if case.network and isinstance(grid, dict):
        kept = {unit.name for unit in case.network.kept_units(grid.get("generators"))}
        tables["units"] = [row for row in rows_at(tables, "units") if text_at(row, "name") not in kept]
        grid.pop("network_text", None)
        grid["network"] = case.network
    return tables
