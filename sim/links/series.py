"""What the links share when they take a controller through many days in turn."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sim.control.link import ControllerError

_LONGEST_SILENCE_S = 60.0  # the wait for joining may be endless


class DaysInTurn:
    """Knows whether a link is among many days, and gives a day up when its controller stays silent."""

    def __init__(self, wait_s: float) -> None:
        self.silence_s = min(wait_s, _LONGEST_SILENCE_S)
        self._depth = 0
        self._unanswered: tuple[int, float] | None = None  # the first of the steps in a row, and when it was asked

    @property
    def under_way(self) -> bool:
        """Whether a `block` is open."""
        return self._depth > 0

    @contextmanager
    def block(self, at_end: Callable[[], None]) -> Iterator[None]:
        """Around the days. Only the outermost block calls `at_end`."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if not self._depth:
                at_end()

    def begin_day(self) -> None:
        """Forget any silence of the day before."""
        self._unanswered = None

    def note(self, step: int, asked_s: float, *, answered: bool) -> None:
        """Raise `ControllerError` once steps have gone unanswered for too long. `asked_s` is on the monotonic clock."""
        if answered or not self.under_way:
            self._unanswered = None
            return
        self._unanswered = self._unanswered or (step, asked_s)
        first_step, since_s = self._unanswered
        if time.monotonic() - since_s >= self.silence_s:
            raise ControllerError(
                f"the controller gave no usable answer in time for {self.silence_s:g} s, from step {first_step} on"
            )
