"""Keeping simulated time in step with the wall clock."""

import time
from typing import Any

from scenarios.faults import InputError

_LONGEST_SLEEP_S = 0.25  # a signal that lands on another thread does not end a sleep


class Pacer:
    """Every step is due at a time counted from the start, so small delays never add up.

    A stall that makes a step late by more than a whole step is one overrun. The steps that it held up follow without
    a pause until the run is on time again.
    """

    def __init__(self, speed: float, step_s: int) -> None:
        if not 0 < speed < float("inf"):
            raise InputError(f"--speed is {speed:g}; expected simulated seconds per second, above 0")
        self._speed, self._interval_s = speed, step_s / speed
        self._origin_s = self._lag_s = 0.0
        self._behind, self._overruns = False, 0

    def start(self, time_s: int) -> None:
        self._origin_s = time.perf_counter() - time_s / self._speed

    def wait(self, time_s: int) -> None:
        due_s = self._origin_s + time_s / self._speed
        early_s = due_s - time.perf_counter()
        while (left_s := due_s - time.perf_counter()) > 0:
            time.sleep(min(left_s, _LONGEST_SLEEP_S))
        self._lag_s = time.perf_counter() - due_s
        behind = self._lag_s > self._interval_s
        self._overruns += behind and not self._behind
        self._behind = behind or (self._behind and early_s <= 0)

    def summary(self) -> dict[str, Any]:
        return {"overruns": self._overruns, "end_drift_s": self._lag_s}
