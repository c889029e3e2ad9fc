"""A campaign's tables of criteria, whose keys are named as an ensemble's options are."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from hcng_base.errors import InputError, suggest
from monitoring.frames import KINDS
from monitoring.limits.verdicts import CRITERIA, require_limits

_BY_KIND = "max_kind_rate"
_KIND_KEYS = {f"{kind}_rate": f"{_BY_KIND}.{kind}" for kind in KINDS}
KEY_OF = {name: _KIND_KEYS.get(name, f"max_{name}") for name in CRITERIA if name != "overruns"}  # no day is paced
_CRITERION_OF = {key: name for name, key in KEY_OF.items()}


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key == _BY_KIND and isinstance(value, dict):
            yield from ((f"{key}.{kind}", rate) for kind, rate in value.items())
        else:
            yield key, value


def criteria_faults(table: Mapping[str, Any]) -> Iterator[str]:
    """Each begins with its key."""
    for key, limit in _entries(table):
        if key == _BY_KIND:
            yield f"{key}: is {limit!r:.40}; expected a rate for each kind of limit, as {{ hvf = 0.01 }}"
        elif key not in _CRITERION_OF:
            yield f"{key}: unknown key; {suggest(KEY_OF.get(key.removeprefix('max_'), key), _CRITERION_OF)}"
        elif limit is not False:
            yield from _limit_faults(key, limit)


def _limit_faults(key: str, limit: Any) -> Iterator[str]:
    if type(limit) not in (int, float) or abs(limit) > 1e300 or not isfinite(limit):
        yield f"{key}: is {limit!r:.40}; expected a number without quotes, or false to lift the criterion"
        return
    try:
        require_limits({_CRITERION_OF[key]: limit}, lambda _: f"{key}:")
    except InputError as error:
        yield str(error)


def limits_of(*tables: Mapping[str, Any]) -> dict[str, float]:
    """Each criterion's highest passing value, from sound tables. A later table replaces or lifts an earlier's."""
    limits = {_CRITERION_OF[key]: limit for table in tables for key, limit in _entries(table)}
    return {name: float(limit) for name, limit in limits.items() if limit is not False}
