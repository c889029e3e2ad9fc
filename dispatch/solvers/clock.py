"""The time that a plan's smooth solves take, their progress in the log, and Ctrl-C."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import current_thread, main_thread

from dispatch.solvers.watch import REPORT_EVERY_S

log = logging.getLogger(__name__)


class Clock:
    """Runs only while Ipopt does. One clock serves all the solves of a plan, and `limit_s` is for each of them."""

    def __init__(self, limit_s: float | None = None) -> None:
        self.limit_s = limit_s
        self.total_s = 0.0  # of the solves that have ended
        self.interruption: BaseException | None = None
        self._began_s = 0.0
        self._reported_s = 0.0

    @property
    def out_of_time(self) -> bool:
        """Whether the solve under way has passed the limit."""
        return self.limit_s is not None and time.perf_counter() - self._began_s > self.limit_s

    def report(self, progress: str) -> None:
        """Log this, if it is time to."""
        taken_s = self.total_s + time.perf_counter() - self._began_s
        if taken_s > self._reported_s + REPORT_EVERY_S:
            self._reported_s = taken_s
            log.info("Ipopt, %.0f s: %s", taken_s, progress)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Time a solve. What a signal's handler raises cannot pass through Ipopt, so it is kept until the end."""
        with ExitStack() as undo:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)) and current_thread() is main_thread():
                    signal.signal(number, partial(self._handle, handler))
                    undo.callback(signal.signal, number, handler)
            self._began_s = time.perf_counter()
            yield
        self.total_s += time.perf_counter() - self._began_s
        if self.interruption:
            raise self.interruption

    def _handle(self, handler: Callable[..., object], *arguments: object) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            self.interruption = error
