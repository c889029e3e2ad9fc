"""Where a run's forecast errors come from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dispatch.plan import Band
from hcng_base.arrays import Floats
from hcng_base.errors import InputError, suggest
from scenarios.forecast.history import RealDay
from scenarios.forecast.outlook import Outlook, interpolate
from scenarios.schema.case import Case

# Given the day's number and its frames' times (from 0 to the horizon), each site's error in MW: a row per site.
Weather = Callable[[int, Floats], Floats]
# Where each deviation holds the total error in the band, from -1 to 1. None is for random errors.
DEVIATIONS = {"model": None, "zero": 0.0, "high": 1.0, "low": -1.0}
_JUST_INSIDE = 0.999  # of the band's edge, so that rounding does not count as leaving the band


class RecordedDay(NamedTuple):
    """All that a simulation takes from a real day. It is a `Weather` that needs no series."""

    outlook: Outlook
    errors_mw: Floats

    def __call__(self, day: int, time_s: Floats) -> Floats:
        return self.errors_mw


def weather(case: Case, outlook: Outlook, band: Band, deviation: str | RealDay, seed: int) -> Weather:
    """The source of errors that a run's `deviation` names: a real day, a fixed place in the band, or random days."""
    if isinstance(deviation, RealDay):
        return lambda day, time_s: deviation.errors_mw(case, outlook, time_s)
    require_deviation(deviation)
    place = DEVIATIONS[deviation]
    if place is not None:
        return along(outlook, band, place)
    require_seed(seed)
    return _RandomDays(outlook, case.time.step_s, seed)


def require_deviation(deviation: object) -> None:
    """Raise `InputError` unless it is one of `DEVIATIONS`."""
    if not isinstance(deviation, str):
        raise InputError(
            f"the deviation is a {type(deviation).__name__}; expected one of {', '.join(DEVIATIONS)}, or a RealDay. "
            "For errors of your own, give each `step` its `conditions`"
        )
    if deviation not in DEVIATIONS:
        raise InputError(f"there is no deviation {deviation!r}; {suggest(str(deviation), DEVIATIONS)}")


def require_seed(seed: object) -> None:
    """Raise `InputError` unless it is a whole number from 0 up."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is {seed!r}; expected a whole number from 0 up")


class _RandomDays:
    """Each day takes up the random process where the day before left it. Days may be asked for in any order."""

    def __init__(self, outlook: Outlook, step_s: int, seed: int) -> None:
        self._outlook = outlook
        self._step_s = step_s
        self._seed = seed
        self._midnights: list[Floats | None] = [None]  # the process at the start of each day reached so far

    def __call__(self, day: int, time_s: Floats) -> Floats:
        first_day = min(day, len(self._midnights) - 1)  # the latest whose start is known
        for drawn in range(first_day, day + 1):
            rng = np.random.default_rng([self._seed, drawn])
            gaussian = self._outlook.draw_gaussian(len(time_s), self._step_s, rng, self._midnights[drawn])
            if drawn == len(self._midnights) - 1:
                self._midnights.append(gaussian[:, -1].copy())
        return self._outlook.errors_mw(time_s, gaussian)


def along(outlook: Outlook, band: Band, place: Floats | float) -> Weather:
    """Errors that stay at `place` in the band every day: one number, or one for each frame."""
    return lambda day, time_s: errors_in_band_mw(outlook, band, time_s, place)


def errors_in_band_mw(outlook: Outlook, band: Band, time_s: Floats, place: Floats | float) -> Floats:
    """Each site's error with the total at `place` in the band: -1 the bottom, 0 the forecast, 1 the top."""
    high_mw = interpolate(time_s, outlook.knots_s, outlook.spread(band.high_mw))
    low_mw = interpolate(time_s, outlook.knots_s, outlook.spread(band.low_mw))
    return _JUST_INSIDE * np.abs(place) * np.where(np.greater(place, 0), high_mw, low_mw)
