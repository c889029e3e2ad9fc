"""Keeping simulated time in step with the wall clock."""

import logging
import time
from array import array
from collections.abc import Iterable
from math import ceil
from typing import Any

from hcng_base.errors import InputError, suggest

log = logging.getLogger(__name__)
OVERRUN_POLICIES = ("catch-up", "slip", "stop")
_LONGEST_SLEEP_S = 0.25  # a signal that lands on another thread does not end a sleep
_LOGGED_OVERRUNS = 5


class OverrunError(RuntimeError):
    """A step was late, and the overrun policy is to stop."""


class Pacer:
    """Every step is due at a time counted from the start, so small delays never add up.

    A stall that makes a step late by more than a whole step is one overrun. Then, by policy, the steps that it held up
    follow without a pause (`catch-up`), later steps are put off by the time lost (`slip`), or the run ends (`stop`).
    """

    def __init__(self, speed: float, step_s: int, overrun: str = "catch-up") -> None:
        if not 0 < speed < float("inf"):
            raise InputError(f"`speed` is {speed:g}; expected simulated seconds per second, above 0")
        if overrun not in OVERRUN_POLICIES:
            raise InputError(f"there is no overrun policy {overrun!r}; {suggest(str(overrun), OVERRUN_POLICIES)}")
        self._speed = speed
        self._interval_s = step_s / speed
        self._policy = overrun
        self._origin_s = 0.0  # the wall time of simulated time 0
        self._slipped_s = 0.0  # by which `slip` has put the steps off
        self._drift_s = 0.0  # of the last step, from its first due time
        self._behind = False
        self._overruns = 0
        self._late_steps = 0
        self._lags_s = array("f")

    def start(self, time_s: int) -> None:
        """Take the present wall time for the simulated `time_s`."""
        self._origin_s = time.perf_counter() - time_s / self._speed

    def wait(self, time_s: int) -> None:
        """Sleep until the step to `time_s` is due, and note how late it begins."""
        due_s = self._origin_s + self._slipped_s + time_s / self._speed
        if due_s >= time.perf_counter():
            self._behind = False
        while (left_s := due_s - time.perf_counter()) > 0:
            time.sleep(min(left_s, _LONGEST_SLEEP_S))
        lag_s = time.perf_counter() - due_s
        self._lags_s.append(lag_s)
        self._drift_s = self._slipped_s + lag_s
        if lag_s > self._interval_s:
            self._late_steps += 1
            if not self._behind:
                self._overrun(time_s, lag_s)

    def _overrun(self, time_s: int, lag_s: float) -> None:
        self._overruns += 1
        what = f"the step to {time_s} s began {1e3 * lag_s:.3g} ms late, with {1e3 * self._interval_s:.3g} ms a step"
        if self._policy == "stop":
            raise OverrunError(f'{what}; lower `speed`, or choose `overrun="catch-up"` or slip')
        if self._overruns <= _LOGGED_OVERRUNS:
            remark = "; later ones are only counted" if self._overruns == _LOGGED_OVERRUNS else ""
            log.warning("Overrun: %s%s", what, remark)
        if self._policy == "slip":
            self._slipped_s += lag_s
        else:
            self._behind = True

    def health(self) -> tuple[float, float, int]:
        """The pacing fields of a `Health`."""
        last_lag_s = self._lags_s[-1] if self._lags_s else 0.0
        return self._interval_s, last_lag_s, self._overruns

    def summary(self) -> dict[str, Any]:
        """The pacing keys of a run's summary."""
        counts = {"overruns": self._overruns, "late_steps": self._late_steps}
        return counts | {"end_drift_s": self._drift_s} | jitter(self._lags_s)


def jitter(lags_s: Iterable[float]) -> dict[str, float]:
    """Nearest-rank percentiles of how long after their due times the steps began."""
    ordered_s = sorted(lags_s) or [0.0]
    percents = {"jitter_median_s": 50, "jitter_p99_s": 99, "jitter_max_s": 100}
    return {key: ordered_s[ceil(percent * len(ordered_s) / 100) - 1] for key, percent in percents.items()}
