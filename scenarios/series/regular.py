"""From rows in any order to one value for each of a run of equal intervals."""

import logging

import numpy as np

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from scenarios.series.files import MAX_ROWS
from scenarios.series.series import utc_text

_JITTER_S = 2
_RUN = 6  # this many equal longer steps in a row are another resolution, not gaps

log = logging.getLogger(__name__)


def regularised(time_s: Ints, value: Floats, lines: Ints, origin: str) -> tuple[Ints, int, Floats]:
    """Interval starts, the interval, and the values with NaN where there is no row."""
    order = np.argsort(time_s, kind="stable")
    time_s, value, lines = _without_repeats(_on_the_minute(time_s[order]), value[order], lines[order], origin)
    if len(time_s) < 2:
        raise InputError("has fewer than two times, which does not tell the interval; supply more rows")
    interval_s = _interval_s(time_s, lines)
    slots = (time_s - time_s[0]) // interval_s
    if slots[-1] >= min(MAX_ROWS, 100 * len(slots) + 1000):
        at = np.diff(time_s).argmax()
        raise InputError(
            f"lines {lines[at]} and {lines[at + 1]}: times jump from {utc_text(time_s[at])} to "
            f"{utc_text(time_s[at + 1])}, so the series would be nearly all gaps or pass {MAX_ROWS:,} intervals; "
            "check these dates and `date_order`"
        )
    filled = np.full(slots[-1] + 1, np.nan)
    filled[slots] = value
    return time_s[0] + interval_s * np.arange(len(filled)), interval_s, filled


def _on_the_minute(time_s: Ints) -> Ints:
    """Loggers stamp a second or two late, and spreadsheets a little early."""
    minutes_s = (time_s + 30) // 60 * 60
    near = np.abs(time_s - minutes_s).max(initial=0) <= _JITTER_S and np.diff(time_s).max(initial=0) > 2 * _JITTER_S
    return minutes_s if near else time_s


def _without_repeats(time_s: Ints, value: Floats, lines: Ints, origin: str) -> tuple[Ints, Floats, Ints]:
    again = np.flatnonzero(np.diff(time_s) == 0) + 1
    same = np.isclose(value[again], value[again - 1], rtol=0, atol=0, equal_nan=True)
    if not same.all():
        at = again[same.argmin()]
        raise InputError(
            f"lines {lines[at - 1]} and {lines[at]} give different values for {utc_text(time_s[at])}; keep one row "
            "for each time (one region or site), or check `timezone` if the clocks changed then"
        )
    if again.size:
        log.warning("%s: %d repeated row(s) read once, first line %d", origin, again.size, lines[again].min())
    return np.delete(time_s, again), np.delete(value, again), np.delete(lines, again)


def _interval_s(time_s: Ints, lines: Ints) -> int:
    steps_s = np.diff(time_s)
    distinct_s, counts = np.unique(steps_s, return_counts=True)
    interval_s = int(distinct_s[counts.argmax()])
    runs = np.flatnonzero(np.diff(steps_s, prepend=0))
    coarse = runs[(np.diff(runs, append=len(steps_s)) >= _RUN) & (steps_s[runs] != interval_s)]
    if (odd := np.concatenate([np.flatnonzero(steps_s % interval_s), coarse])).size:
        at = odd.min()
        daily = interval_s == 86400 and abs(steps_s[at] - interval_s) == 3600
        remedy = 'read daily values with `timezone="UTC"`' if daily else "correct the time, or keep to one resolution"
        raise InputError(
            f"lines {lines[at]} and {lines[at + 1]} are {steps_s[at] / 60:g} min apart, "
            f"but most rows are {interval_s / 60:g} min apart; {remedy}"
        )
    return interval_s
