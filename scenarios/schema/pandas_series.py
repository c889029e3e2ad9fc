"""A pandas Series as a value that varies in time. Its index says how it is read."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
_USE_TIMES = "give seconds, or an index of times such as pandas.to_timedelta(index, unit='h')"


@dataclass(frozen=True, eq=False)
class PandasSeries:
    """Holds a Series among a case's tables, where checks take any value as true or false. A Series refuses that."""

    series: Any

    def __repr__(self) -> str:
        return "a pandas Series"


class SeriesKnots(NamedTuple):
    """A Series as seconds from the case's start, and its values then."""

    time_s: Floats
    value: Floats
    are_means: bool  # of intervals, as a file's rows are


def series_knots(series: Any, key: str, context: dict[str, Any]) -> SeriesKnots:
    """Seconds and timedeltas are knots. Dates start equal intervals, and each value sits at its interval's middle.

    `context` has the case's `horizon_s`, and keeps the first date that any of its series gave.
    """
    import pandas as pd

    index = series.index
    horizon_s = context.get("horizon_s", 0)
    if series.empty:
        raise ValueError("is an empty Series; give it values, or give a number")
    if not (isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.dtype.kind in "iuf"):
        remedy = "use to_timestamp()" if isinstance(index, pd.PeriodIndex) else "convert it"
        raise ValueError(
            f"has an index of {index.dtype}; expected seconds, a TimedeltaIndex or a DatetimeIndex, so {remedy}"
        )
    _require_rising(index)
    value = _finite_values(series)
    if isinstance(index, pd.DatetimeIndex):
        _require_common_start(index[0], key, context)
        return SeriesKnots(_interval_middles_s(index, horizon_s), value, are_means=True)
    if isinstance(index, pd.TimedeltaIndex):
        time_s = index.total_seconds().to_numpy(float)
    else:
        time_s = index.to_numpy(float)
        _require_seconds(time_s, key, horizon_s)
    if 0 < horizon_s <= time_s[0]:
        raise ValueError(f"starts at {index[0]}, when the case is over; count its index from the case's start")
    return SeriesKnots(time_s, value, are_means=False)


def _require_rising(index: Any) -> None:
    if index.hasnans or (index.dtype.kind == "f" and np.isinf(index).any()):
        raise ValueError("has a missing or infinite time in its index; drop that row")
    if index.has_duplicates:
        remedy = "keep one value for each time"
        if index.dtype.kind == "M" and index.tz is None:
            remedy += ", or use tz_localize() if the clocks change"
        raise ValueError(f"has {index[index.duplicated()][0]} twice in its index; {remedy}")
    if not index.is_monotonic_increasing:
        row = np.argmax(index[1:] < index[:-1])
        raise ValueError(f"has {index[row + 1]} after {index[row]} in its index; use sort_index()")


def _finite_values(series: Any) -> Floats:
    numbers = series.infer_objects()
    if numbers.dtype.kind not in "iuf":
        raise ValueError(f"holds values of {series.dtype}; expected numbers, so use astype(float)")
    value = numbers.to_numpy(float, na_value=np.nan)
    if len(wrong := np.flatnonzero(~np.isfinite(value))):
        others = f" and {len(wrong) - 1} more" if len(wrong) > 1 else ""
        raise ValueError(f"is NaN or infinite at {series.index[wrong[0]]}{others}; fill it, as with interpolate()")
    return value


def _require_seconds(time_s: Floats, key: str, horizon_s: float) -> None:
    """A Series that was given no index counts its rows, and one of hours ends as the case begins."""
    if len(time_s) == 1:
        return
    counts_rows = (np.diff(time_s) == 1).all() and time_s[-1] + 1 < horizon_s
    if counts_rows or 0 < time_s[-1] <= horizon_s / 3600:
        raise ValueError(f"has an index from {time_s[0]:g} to {time_s[-1]:g}, as of rows or hours; {_USE_TIMES}")
    if time_s[-1] <= horizon_s / 60:
        log.warning("Warning: the index of %s ends at %g; it is read as seconds, not minutes", key, time_s[-1])


def _require_common_start(start: Any, key: str, context: dict[str, Any]) -> None:
    """Each series' first date is time 0, so two that start apart would be shifted against each other."""
    first, first_key = context.setdefault("first_date", (start, key))
    if (start.tz is None) != (first.tz is None) or start != first:
        raise ValueError(
            f"starts at {start}, but a Series for {first_key} starts at {first}; a first date is time 0, so give all "
            "the same one, with a time zone on all or on none"
        )


def _interval_middles_s(index: Any, horizon_s: float) -> Floats:
    if len(index) == 1:
        raise ValueError("has one date, so its interval is unknown; give a number")
    start_s = (index - index[0]).total_seconds().to_numpy(float)
    intervals = index[1:] - index[:-1]
    if (uneven := intervals != intervals[0]).any():
        row = np.argmax(uneven)
        clocks = ", or tz_localize() if the clocks change" if index.tz is None else ""
        raise ValueError(
            f"steps by {intervals[0]} at first, but by {intervals[row]} after {index[row]}; dates must be evenly "
            f"spaced, so use resample(){clocks}"
        )
    interval_s = start_s[1]
    if (covered_s := start_s[-1] + interval_s) < horizon_s:
        raise ValueError(
            f"covers {covered_s / 3600:g} of the case's {horizon_s / 3600:g} hours; extend it, or lower time.hours"
        )
    return start_s + interval_s / 2
