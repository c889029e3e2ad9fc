"""When a session's next step is due. Unlike a run's pacer, it can be paused and can change speed."""

import time
from array import array
from math import inf
from typing import Any

from sim.runs.pacing import jitter

_LONGEST_CATCH_UP_S = 1.0


class SessionPacer:
    """Due times follow from each other, so small delays never add up.

    Time lost in a stall of more than a second is given up, since nobody can operate through a burst of steps.
    """

    def __init__(self, speed: float, step_s: int) -> None:
        self.speed = speed
        self._step_s = step_s
        self._due_s = inf
        self.lag_s = 0.0
        self._overruns = 0
        self._lags_s = array("f")

    @property
    def running(self) -> bool:
        return self._due_s < inf

    @property
    def left_s(self) -> float:
        return self._due_s - time.perf_counter()

    def start(self) -> None:
        if not self.running:
            self._due_s = time.perf_counter() + self._step_s / self.speed

    def pause(self) -> None:
        self._due_s = inf
        self.lag_s = 0.0

    def set_speed(self, speed: float) -> None:
        if self.running:
            self._due_s = time.perf_counter() + max(self.left_s, 0.0) * self.speed / speed
        self.speed = speed

    def tick(self) -> None:
        """As a step that was due begins."""
        self.lag_s = -self.left_s
        self._lags_s.append(self.lag_s)
        if self.lag_s > _LONGEST_CATCH_UP_S:
            self._overruns += 1
            self._due_s += self.lag_s
        self._due_s += self._step_s / self.speed

    def summary(self) -> dict[str, Any]:
        return {"overruns": self._overruns} | jitter(self._lags_s)
