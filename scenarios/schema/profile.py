"""Values that may vary in time: a number, knots, a column of a file, or a pandas Series."""

import logging
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator, ValidationInfo

from hcng_base.arrays import Floats
from hcng_base.errors import suggest
from scenarios.schema.base import AMOUNT, FRACTION, PRESSURE, RATIO
from scenarios.schema.conversions import CONVERSIONS, conversion_of
from scenarios.schema.pandas_series import PandasSeries, series_knots

log = logging.getLogger(__name__)
_FORMS = 'expected a number, { time_s = [...], value = [...] } or { file = "...", column = "..." }'
KNOT_KEYS = ("time_s", "value")
FILE_KEYS = ("file", "column", "timezone", "date_order", "decimal")
# By the end of a key: its unit, and the spellings of it that a file may use.
_UNITS = {
    "_mw": ("MW", "mw"),
    "_kg_s": ("kg/s", r"kg[_/ ]?s(ec|-1)?"),
    "_bar": ("bar (absolute)", r"bar[ _(]*(a|abs)?\)?"),
    "_per_mwh": ("money per MWh", r".*mwh"),
    "": ("a plain number", r"-|1|p\.?u\.?|fraction|ratio|mol/mol"),
}
_LONGEST_DAY_S = 25 * 3600  # a real day replaces the case's horizon


@dataclass(frozen=True)
class Profile:
    """Linear between its knots, and constant before the first and after the last."""

    time_s: tuple[float, ...]
    value: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls((0.0,), (float(value),))

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        return np.array(self.time_s), np.array(self.value)

    def at(self, time_s: Any) -> Any:
        return np.interp(time_s, *self._knots)

    def scaled(self, factor: float) -> "Profile":
        return Profile(self.time_s, tuple(factor * value for value in self.value))


def sample(profiles: Iterable[Profile | None], time_s: Floats, default: float = 0.0) -> Floats:
    """A row per profile and a column per time; `default` stands in for a profile left out."""
    rows = [np.full(len(time_s), default) if profile is None else profile.at(time_s) for profile in profiles]
    return np.array(rows).reshape(len(rows), len(time_s))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def _simplest(time_s: list[float], value: list[float]) -> Profile:
    """A constant has one form however it is written, and so one fingerprint."""
    if len(set(value)) == 1:
        return Profile.constant(value[0])
    return Profile(tuple(map(float, time_s)), tuple(map(float, value)))


def _from_knots(time_s: Any, value: Any) -> Profile:
    if not all(isinstance(items, list) and items and all(map(_is_number, items)) for items in (time_s, value)):
        raise ValueError("time_s and value must each be a list of finite numbers")
    if len(time_s) != len(value):
        raise ValueError(f"has {len(time_s)} times but {len(value)} values; give one value for each time")
    for earlier, later in pairwise(time_s):
        if later <= earlier:
            raise ValueError(f"time_s must rise, but {later:g} follows {earlier:g}; write a jump as a short ramp")
    return _simplest(time_s, value)


def _check_unit(key: str, unit: str, spec: str, weather: tuple[str, str] | None) -> None:
    wanted, spellings = weather or next(known for ending, known in _UNITS.items() if key.endswith(ending))
    if unit and not re.fullmatch(spellings, unit, re.IGNORECASE):
        for kind, model in CONVERSIONS.items():
            if key == "forecast_mw" and not weather and re.fullmatch(model.unit[1], unit, re.IGNORECASE):
                keys = ", ".join(f"{name} = ..." for name, field in model.model_fields.items() if field.is_required())
                raise ValueError(f"{spec} is in {unit!r}; to convert it to MW, add {kind} = {{ {keys} }} after file")
        raise ValueError(
            f"{spec} is in {unit!r}, but {key} takes {wanted}; convert the column, "
            "or take the brackets out of its heading if they hold no unit"
        )


def _from_file(table: dict[str, Any], key: str, context: dict[str, Any], site: dict[str, Any]) -> Profile:
    """The file's first interval starts at time 0, and each interval's mean sits at its middle."""
    from scenarios.series import read_series  # brings pandas, which most cases never need

    conversion = conversion_of(table, key, site.get("kind"))
    for name, text in table.items():
        if name in FILE_KEYS and not isinstance(text, str):
            raise ValueError(f"{name} is {text!r:.60}; expected text in quotes")
    if not table["file"].replace("\xa0", " ").isprintable():
        raise ValueError(f'file is {table["file"]!r}, as a backslash in "..." starts an escape; write / instead')
    spec = table["file"].replace("\\", "/") + (f"#{table['column']}" if "column" in table else "")
    options = {name: table.get(name) for name in ("timezone", "date_order", "decimal")}
    series = read_series(spec, base=context.get("folder"), any_zone=True, **options)
    _check_unit(key, series.unit, spec, conversion.unit if conversion else None)
    first_s, horizon_s = float(series.start_s[0]), context.get("horizon_s", 0)
    series.require(first_s, first_s + horizon_s)
    known = np.isfinite(series.value)
    time_s = series.start_s[known] + series.interval_s / 2 - first_s
    used = _rows_used(time_s, horizon_s)
    value = series.value[known][:used]
    if conversion:
        value = np.minimum(conversion.power_mw(value), site.get("rating_mw", np.inf))
    return _simplest(time_s[:used].tolist(), value.tolist())


def _from_pandas(given: PandasSeries, key: str, context: dict[str, Any]) -> Profile:
    time_s, value, are_means = series_knots(given.series, key, context)
    used = _rows_used(time_s, context.get("horizon_s", 0)) if are_means else len(time_s)
    return _simplest(time_s[:used].tolist(), value[:used].tolist())


def _rows_used(time_s: Floats, horizon_s: float) -> int:
    """How many rows of a dated series the case needs. Later ones are no part of it."""
    return int(np.searchsorted(time_s, max(horizon_s, _LONGEST_DAY_S))) + 1


def _parse(raw: Any, info: ValidationInfo) -> Profile:
    if isinstance(raw, Profile):
        return raw
    if _is_number(raw):
        return Profile.constant(raw)
    if isinstance(raw, PandasSeries):
        return _from_pandas(raw, info.field_name or "", info.context or {})
    if not isinstance(raw, dict):
        raise ValueError(f"is {raw!r:.60}; {_FORMS}")
    known = (*KNOT_KEYS, *FILE_KEYS, *CONVERSIONS)
    if unknown := [key for key in raw if key not in known]:
        raise ValueError("\n".join(f"unknown key {key!r}; {suggest(key, known)}" for key in unknown))
    if raw.keys() == set(KNOT_KEYS):
        profile = _from_knots(raw["time_s"], raw["value"])
        if len(profile.time_s) > 2 and 1 < profile.time_s[-1] <= (info.context or {}).get("horizon_s", 0) / 3600:
            log.warning(
                "Warning: time_s of %s ends at %g; it takes seconds, not hours", info.field_name, raw["time_s"][-1]
            )
        return profile
    if "file" in raw and raw.keys() <= {*FILE_KEYS, *CONVERSIONS}:
        return _from_file(raw, info.field_name or "", info.context or {}, info.data or {})
    raise ValueError(f"has {' and '.join(raw) or 'no keys'}; {_FORMS}")


def _dump(profile: Profile) -> Any:
    if len(profile.value) == 1:
        return profile.value[0]
    return {"time_s": list(profile.time_s), "value": list(profile.value)}


@dataclass(frozen=True)
class Throughout:
    """Applies a check of one number to all of a profile."""

    bounds: Callable[..., float]

    def __call__(self, profile: Profile) -> Profile:
        for extreme in (min(profile.value), max(profile.value)):
            self.bounds(extreme)
        return profile


def _throughout(bounds: AfterValidator) -> AfterValidator:
    return AfterValidator(Throughout(bounds.func))


Varying = Annotated[Profile, PlainValidator(_parse), PlainSerializer(_dump)]
VaryingAmount = Annotated[Varying, _throughout(AMOUNT)]
VaryingFraction = Annotated[Varying, _throughout(FRACTION)]
VaryingPressure = Annotated[Varying, _throughout(PRESSURE)]
VaryingRatio = Annotated[Varying, _throughout(RATIO)]
ZERO = Profile.constant(0)
ONE = Profile.constant(1)
