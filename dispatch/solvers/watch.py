"""Waiting for a solver: its clock, its progress in the log, and Ctrl-C."""

import atexit
import logging
import math
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

from dispatch.solvers.problem import Effort, Problem, Solution, Status
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
T = TypeVar("T")
REPORT_EVERY_S = 5.0
_PATIENCE_S = 2.0  # for a solver that was told to stop
_INTERRUPTED = 130  # the exit status after Ctrl-C


class Watch:
    """Follows one solve. The back end keeps `cost` and `bound` up to date, and gives up once `stopped` is set."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.cost = math.inf
        self.bound = -math.inf
        self.stopped = False
        self.remark = ""  # shown in their place by a method that has neither until its end
        self._problem = problem
        self._effort = effort
        self._began_s = time.perf_counter()

    @property
    def taken_s(self) -> float:
        """The wall time since the solve began."""
        return time.perf_counter() - self._began_s

    @property
    def left_s(self) -> float:
        """What remains of the time limit; infinite without one."""
        limit_s = self._effort.time_limit_s
        return math.inf if limit_s is None else max(limit_s - self.taken_s, 0.0)

    def run(self, solve: Callable[[], T], stop: Callable[[], object] = lambda: None) -> T:
        """Solves in another thread, because Python hears no Ctrl-C while a library has the main one."""
        result: Future[T] = Future()
        try:
            Thread(target=_deliver, args=(solve, result), name="solver", daemon=True).start()
            while not wait([result], REPORT_EVERY_S).done:
                log.info("%s, %.0f s: %s", self._effort.solver, self.taken_s, self.remark or self._progress())
        except BaseException:
            self.stopped = True
            deadline_s = self.taken_s + _PATIENCE_S
            while not result.done() and self.taken_s < deadline_s:
                stop()  # again and again: a solver that is only just starting forgets it
                wait([result], 0.05)
            if not result.done():
                atexit.register(_leave, result)
            raise
        return result.result()

    def solution(self, status: Status, x: Floats | None = None, bound: float = -math.inf) -> Solution:
        """With whole numbers made exact, and the cost worked out from the point itself."""
        problem = self._problem
        cost = math.inf
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            x = None
            bound = math.inf if status is Status.INFEASIBLE else -math.inf
        if x is not None:
            x = x.clip(problem.low, problem.high)
            x[problem.whole] = x[problem.whole].round() + 0.0  # no minus zero
            cost = float(problem.cost @ x + problem.constant)
        return Solution(status, x, cost, min(float(bound), cost), self._effort.solver, self.taken_s)

    def _progress(self) -> str:
        cost = self.cost
        bound = self.bound
        parts = [f"best {cost:.7g}" if math.isfinite(cost) else "no solution yet"]
        if math.isfinite(bound):
            parts.append(f"bound {bound:.7g}")
        if cost and math.isfinite(cost - bound):
            parts.append(f"gap {100 * (cost - bound) / abs(cost):.3g} %")
        return ", ".join(parts)


def _deliver(solve: Callable[[], T], result: Future[T]) -> None:
    try:
        result.set_result(solve())
    except BaseException as error:
        result.set_exception(error)


def _leave(result: Future[T]) -> None:
    """A solver that calls back into Python while Python is shutting down aborts the process, so skip the shutdown."""
    if not result.done():
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(_INTERRUPTED)
