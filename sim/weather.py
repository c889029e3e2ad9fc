"""Where a run's forecast errors come from."""

from collections.abc import Callable

import numpy as np

from dispatch.plan import Band
from scenarios.arrays import Floats
from scenarios.faults import InputError, suggest
from scenarios.history import RealDay
from scenarios.outlook import Outlook, interpolate
from scenarios.schema.case import Case

# Given the day's number and its frames' times, each site's error in MW: a row per site.
Weather = Callable[[int, Floats], Floats]
DEVIATIONS = {"model": None, "zero": 0.0, "high": 1.0, "low": -1.0}
_JUST_INSIDE = 0.999


def weather(case: Case, outlook: Outlook, band: Band, deviation: str | RealDay, seed: int) -> Weather:
    if isinstance(deviation, RealDay):
        return lambda day, time_s: deviation.errors_mw(case, outlook, time_s)
    if deviation not in DEVIATIONS:
        raise InputError(f"there is no deviation {deviation!r}; {suggest(str(deviation), DEVIATIONS)}")
    if (place := DEVIATIONS[deviation]) is not None:
        return lambda day, time_s: errors_in_band_mw(outlook, band, time_s, np.full(len(time_s), place))
    if seed < 0:
        raise InputError(f"the seed is {seed}; expected a whole number from 0 up")
    return lambda day, time_s: outlook.draw_errors_mw(time_s, case.time.step_s, np.random.default_rng([seed, day]))


def errors_in_band_mw(outlook: Outlook, band: Band, time_s: Floats, place: Floats) -> Floats:
    """Each site's error when the total sits at `place` in the band: -1 at the bottom, 0 on the forecast, 1 at the top."""
    high_mw, low_mw = (interpolate(time_s, outlook.knots_s, outlook.spread(e)) for e in (band.high_mw, band.low_mw))
    return _JUST_INSIDE * np.abs(place) * np.where(place > 0, high_mw, low_mw)
