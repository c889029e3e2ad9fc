"""The case format as a JSON Schema, with which editors complete keys and mark slips.

It is made from the tables that check a case. What needs several values or another file is left to `check`.
"""

from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from scenarios.schema.base import Range, Table
from scenarios.schema.case import Case
from scenarios.schema.components import COMPONENTS, HYDROGEN
from scenarios.schema.conversions import CONVERSIONS
from scenarios.schema.profile import FILE_KEYS, KNOT_KEYS, Profile, Throughout
from scenarios.schema.script import EVENT_KINDS, Event

Schema = dict[str, Any]
_TYPES = {float: "number", int: "integer", bool: "boolean", str: "string"}


def case_schema() -> Schema:
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "hcng-sim case"} | _table(Case)


def _closed(properties: Schema, required: list[str]) -> Schema:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _table(model: type[Table]) -> Schema:
    fields = {spec.alias or name: spec for name, spec in model.model_fields.items()}
    properties = {key: _value(spec.annotation, spec.metadata, key) | _default(spec) for key, spec in fields.items()}
    if model is Event:
        properties["kind"] = {"enum": list(EVENT_KINDS)}
    schema = _closed(properties, [key for key, spec in fields.items() if spec.is_required()])
    if model.one_of:
        schema["oneOf"] = [{"required": [key]} for key in model.one_of]
    return schema | ({"description": model.__doc__} if model.__doc__ and model is not Case else {})


def _default(spec: FieldInfo) -> Schema:
    default = spec.default.value[0] if isinstance(spec.default, Profile) else spec.default
    return {"default": default} if type(default) in _TYPES else {}


def _value(kind: Any, marks: list[Any], key: str) -> Schema:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _value(inner[0], [*marks, *inner[1:]], key)
    if origin in (Union, UnionType):
        options = [_value(option, marks, key) for option in inner if option is not NoneType]
        return options[0] if len(options) == 1 else {"anyOf": options}
    if origin is Literal:
        return {"enum": list(inner)}
    if origin is list:
        return {"type": "array", "items": _value(inner[0], [], key)}
    if origin is dict:  # only a composition is one
        return _closed({name: _value(inner[1], [], key) for name in COMPONENTS if name != HYDROGEN}, [])
    if kind is Profile:
        return _profile({"type": "number"} | _bounds(marks), key)
    if issubclass(kind, BaseModel):
        return _table(kind)
    if kind is str and any(isinstance(mark, BeforeValidator) for mark in marks):  # a name may be a whole number
        return {"type": ["string", "integer"]}
    return {"type": _TYPES[kind]} | _bounds(marks)


def _bounds(marks: list[Any]) -> Schema:
    schema: Schema = {}
    for mark in marks:
        check = getattr(mark, "func", None)
        if isinstance(check := check.bounds if isinstance(check, Throughout) else check, Range):
            schema |= {"minimum": check.low, "maximum": check.high} | (
                {"description": check.hint} if check.hint else {}
            )
        if isinstance(mark, FieldInfo):
            schema |= _bounds(mark.metadata)
        for attribute, word in (("ge", "minimum"), ("gt", "exclusiveMinimum")):
            if hasattr(mark, attribute):
                schema[word] = getattr(mark, attribute)
    return schema


def _profile(number: Schema, key: str) -> Schema:
    lists = ({"type": "array", "items": items, "minItems": 1} for items in ({"type": "number"}, number))
    file: Schema = {name: {"type": "string"} for name in FILE_KEYS}
    if key == "forecast_mw":
        file |= {name: _table(model) for name, model in CONVERSIONS.items()}
    knots = _closed(dict(zip(KNOT_KEYS, lists, strict=True)), list(KNOT_KEYS))
    return {"anyOf": [number, knots, _closed(file, ["file"])]}
