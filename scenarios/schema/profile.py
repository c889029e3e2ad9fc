"""Values that may vary in time: a number, knots, or a column of a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isfinite
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator, ValidationInfo

from scenarios.arrays import Floats
from scenarios.schema.base import AMOUNT, FRACTION, PRESSURE, RATIO

_FORMS = 'expected a number, { time_s = [...], value = [...] } or { file = "...", column = "..." }'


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


def sample(profiles: Iterable[Profile | None], time_s: Floats, default: float = 0.0) -> Floats:
    """A row per profile and a column per time; `default` stands in for a profile left out."""
    rows = [np.full(len(time_s), default) if profile is None else profile.at(time_s) for profile in profiles]
    return np.array(rows).reshape(len(rows), len(time_s))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and isfinite(value)


def _from_knots(time_s: Any, value: Any) -> Profile:
    if not all(isinstance(items, list) and items and all(map(_is_number, items)) for items in (time_s, value)):
        raise ValueError("time_s and value must each be a list of finite numbers")
    if len(time_s) != len(value):
        raise ValueError(f"has {len(time_s)} times but {len(value)} values; give one value for each time")
    for earlier, later in pairwise(time_s):
        if later <= earlier:
            raise ValueError(f"time_s must rise, but {later:g} follows {earlier:g}; write a jump as a short ramp")
    return Profile(tuple(map(float, time_s)), tuple(map(float, value)))


def _from_file(table: dict[str, Any], context: dict[str, Any]) -> Profile:
    """The file's first interval starts at time 0, and each interval's mean sits at its middle."""
    from scenarios.series import read_series  # brings pandas, which most cases never need

    spec = f"{table['file']}#{table['column']}" if "column" in table else str(table["file"])
    series = read_series(spec, timezone=table.get("timezone"), base=context.get("folder"))
    first_s = float(series.start_s[0])
    series.require(first_s, first_s + context.get("horizon_s", 0))
    middles_s = series.start_s + series.interval_s / 2
    known = np.isfinite(series.value)
    return Profile(tuple((middles_s[known] - first_s).tolist()), tuple(series.value[known].tolist()))


def _parse(raw: Any, info: ValidationInfo) -> Profile:
    if isinstance(raw, Profile):
        return raw
    if _is_number(raw):
        return Profile.constant(raw)
    if isinstance(raw, dict) and raw.keys() == {"time_s", "value"}:
        return _from_knots(raw["time_s"], raw["value"])
    if isinstance(raw, dict) and "file" in raw and raw.keys() <= {"file", "column", "timezone"}:
        return _from_file(raw, info.context or {})
    raise ValueError(_FORMS)


def _dump(profile: Profile) -> Any:
    if len(profile.value) == 1:
        return profile.value[0]
    return {"time_s": list(profile.time_s), "value": list(profile.value)}


def _throughout(bounds: AfterValidator) -> AfterValidator:
    def check(profile: Profile) -> Profile:
        for extreme in (min(profile.value), max(profile.value)):
            bounds.func(extreme)  # type: ignore[call-arg]
        return profile

    return AfterValidator(check)


Varying = Annotated[Profile, PlainValidator(_parse), PlainSerializer(_dump)]
VaryingAmount = Annotated[Varying, _throughout(AMOUNT)]
VaryingFraction = Annotated[Varying, _throughout(FRACTION)]
VaryingPressure = Annotated[Varying, _throughout(PRESSURE)]
VaryingRatio = Annotated[Varying, _throughout(RATIO)]
ZERO = Profile.constant(0)
ONE = Profile.constant(1)
