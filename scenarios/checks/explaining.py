"""Wording what is wrong with the keys and values of a case, a plan or a command."""

import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hcng_base.errors import suggest
from scenarios.checks.references import place
from scenarios.schema.case import CASE_FORMAT, Case

_OTHER_UNITS = ("_kw", "_kwh", "_kvar", "_kva", "_kwh_m3", "_per_kg", "_pa", "_psi")
_EXPECTED = {
    "model_type": "expected a table of keys",
    "dict_type": "expected a table of keys",
    "list_type": "expected a list",
    "float_type": "expected a number",
    "int_type": "expected a whole number",
    "bool_type": "expected true or false",
    "string_type": "expected text in quotes",
}


def explain(error: ValidationError, raw: Any, model: type[BaseModel]) -> Iterator[str]:
    """Pydantic's findings in the file's own terms: where, what, and the remedy."""
    findings = error.errors()
    unknown = {
        found["loc"]: _unknown_key(model, found["loc"]) for found in findings if found["type"] == "extra_forbidden"
    }
    explained = {(location[:-1], remedy) for location, remedy in unknown.items()}
    for found in findings:
        location = found["loc"]
        if found["type"] == "extra_forbidden":
            what = f"unknown key; {unknown[location]}"
            if what.endswith("?") and str(location[-1]).endswith(_OTHER_UNITS):
                what += " Convert its value too."
        elif found["type"] == "missing":
            if (location[:-1], suggest(str(location[-1]), [str(location[-1])])) in explained:
                continue  # it is there, misspelt
            what = "is missing; add it" + (f" (format = {CASE_FORMAT})" if location == ("format",) else "")
        elif found["type"] == "value_error":
            what = str(found["ctx"]["error"])
        else:
            what = f"is {found['input']!r:.60}; {_expected(found['type'], found['input'], found['msg'])}"
        for line in re.split(r"\n(?! )", what):  # a fault to a line; indented lines continue one
            yield f"{_where(raw, location)}: {line}".removeprefix(": ")


def _unknown_key(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    *parents, key = location
    if model is Case and parents and key in Case.model_fields and key != "name":
        if get_origin(Case.model_fields[str(key)].annotation) is list:
            return f"it belongs to the whole case, so write its heading as [[{key}]]"
        return "it belongs to the whole case, so move it above the first [table]"
    if model is Case and not parents:
        for table in ("gas", "voltage_control"):
            if key in _keys(model, [table]):
                return f"it belongs in [{table}], so make it {table}.{key}"
    slips = getattr(_table_at(model, parents), "usual_slips", {})
    return slips.get(key) or suggest(str(key), _keys(model, parents))


def _expected(kind: str, value: Any, message: str) -> str:
    expected = _EXPECTED.get(kind, message.replace("Input should be", "expected"))
    if kind == "literal_error" and "'keep'" in message and isinstance(value, list | dict):
        return f"{expected}; changes to single generators go in [[grid.units]]"
    if kind == "list_type" and isinstance(value, dict):
        return f"{expected}; write its heading in [[double brackets]]"
    quoted = kind in ("float_type", "int_type", "bool_type") and isinstance(value, str)
    return f"{expected}, without quotes" if quoted else expected


def _where(raw: Any, location: tuple[int | str, ...]) -> str:
    path = ""
    for key in location:
        try:
            raw = raw[key]
        except (KeyError, IndexError, TypeError):
            raw = None
        path = place(path, key, raw) if isinstance(key, int) else f"{path}.{key}".lstrip(".")
    return path


def _keys(model: type[BaseModel], location: list[int | str]) -> list[str]:
    """The keys allowed in the table at `location`."""
    return [spec.alias or name for name, spec in _table_at(model, location).model_fields.items()]


def _table_at(model: type[BaseModel], location: list[int | str]) -> type[BaseModel]:
    for key in location:
        if isinstance(key, str) and key in model.model_fields:
            annotation = model.model_fields[key].annotation
            options = (annotation, *get_args(annotation))
            model = next((o for o in options if isinstance(o, type) and issubclass(o, BaseModel)), model)
    return model
