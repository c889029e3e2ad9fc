"""Giving up on a controller that does not return.

The day runs in a thread of its own while the caller watches the clock. A thread that is given up is made to raise an
exception as soon as it runs Python again. Compiled code that never lets another thread run can only be ended with its
process, so a worker process that is held up like that ends itself. A guard may hold the other threads up too, so in a
guarded day that timer runs only while the controller is at work.
"""

import ctypes
import faulthandler
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, TypeVar

from monitoring.frames import Frame
from sim.control.link import ControllerError, Decision, Link
from sim.control.user_code import users_place
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.many_days import processes

Result = TypeVar("Result")
_LEAST_TO_START_S = 60.0  # a controller may have a large library to import
_POLL_S = 0.05
_GRACE_S = 2.0  # after the deadline, before a worker process ends itself


class _GivenUp(BaseException):
    """Not an `Exception`, so that a controller's own handlers let it pass."""


class Watchdog(Link):
    """Another link, each of whose answers must come within `deadline_s`. Call `watch` with what runs the day."""

    def __init__(self, link: Link, deadline_s: float, *, guarded: bool = False) -> None:
        self._link = link
        self.controller_name = link.controller_name
        self._guarded = guarded
        self._timer_lock = threading.Lock()
        self._deadline_s = deadline_s
        self._due_s = inf  # on the monotonic clock, while the controller is at work
        self._allowed_s = max(deadline_s, _LEAST_TO_START_S)  # for the coming call
        self._step = 0
        self._ended = False

    def start(self, simulation: Simulation, paced: bool) -> None:
        self._set_due(time.monotonic() + self._allowed_s)
        self._link.start(simulation, paced)
        self._due_s = inf
        self._allowed_s = self._deadline_s
        self._prolong_life()

    def decide(self, observation: Observation) -> Decision:
        self._step = observation.step
        due_s = time.monotonic() + self._deadline_s
        self._set_due(due_s)
        decision = self._link.decide(observation)
        answered_s = time.monotonic()
        self._set_due(inf)
        if answered_s > due_s:
            raise self._overdue()
        return decision

    def _set_due(self, due_s: float) -> None:
        self._due_s = due_s
        if self._guarded:
            self._prolong_life()

    def applied(self, frame: Frame) -> None:
        self._link.applied(frame)

    def finish(self) -> dict[str, Any]:
        self._due_s = inf
        return self._link.finish()

    def watch(self, run_day: Callable[[], Result]) -> Result:
        """The day's result, or `ControllerError` once an answer is overdue."""
        outcome: Future[Result] = Future()
        thread = threading.Thread(target=_fulfil, args=(outcome, run_day), name="hcng-day", daemon=True)
        self._prolong_life()
        thread.start()
        return self._await(outcome, thread)

    def _await(self, outcome: Future[Result], thread: threading.Thread) -> Result:
        assert thread.ident
        try:
            while not outcome.done():
                self._prolong_life()
                wait([outcome], _POLL_S)
                if time.monotonic() > self._due_s:
                    frame = sys._current_frames().get(thread.ident)
                    raise self._overdue(users_place(reversed(list(traceback.walk_stack(frame)))) if frame else "")
        finally:
            self._ended = True  # so that a day that was given up cannot start the timer again
            self._prolong_life()
            if not outcome.done():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(_GivenUp))
        return outcome.result()

    def _prolong_life(self) -> None:
        """A worker process ends unless this is called again in time. That timer does not need the interpreter."""
        if not processes.in_worker:
            return
        with self._timer_lock:
            if self._ended or (self._guarded and self._due_s == inf):
                faulthandler.cancel_dump_traceback_later()
            else:
                life_s = min(self._allowed_s, 1e6) + _GRACE_S
                faulthandler.dump_traceback_later(life_s, exit=True, file=processes.nowhere())

    def _overdue(self, place: str = "") -> ControllerError:
        if not self._step:
            return ControllerError(f"the controller was not made within {self._allowed_s:g} s{place}")
        return ControllerError(
            f"the controller gave no answer for step {self._step} within {self._deadline_s:g} s{place}"
        )


class RunWatchdog(Watchdog):
    """For a single run, which needs no `watch`. Only the controller has a thread, so the records are closed as ever."""

    def start(self, simulation: Simulation, paced: bool) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="hcng-controller", daemon=True)
        self._thread.start()
        self._ask(partial(super().start, simulation, paced))

    def decide(self, observation: Observation) -> Decision:
        return self._ask(partial(super().decide, observation))

    def finish(self) -> dict[str, Any]:
        self._calls.put(None)
        return super().finish()

    def _ask(self, call: Callable[[], Result]) -> Result:
        outcome: Future[Result] = Future()
        self._calls.put((outcome, call))
        return self._await(outcome, self._thread)

    def _serve(self) -> None:
        with suppress(_GivenUp):
            while asked := self._calls.get():
                _fulfil(*asked)


def _fulfil(outcome: Future[Result], call: Callable[[], Result]) -> None:
    try:
        outcome.set_result(call())
    except BaseException as error:
        outcome.set_exception(error)
