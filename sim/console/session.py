"""A live session: the usual loop in a thread of its own, with the console as its controller.

That thread alone touches the simulation. Commands reach it through a queue, between steps, and it answers by
publishing a new `ConsoleState`. So it never waits for a client.
"""

import logging
import queue
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from dispatch.plan import Plan
from hcng_base.errors import InputError, suggest
from monitoring.frames import Frame, Observer
from monitoring.report import write_report
from monitoring.report.wording import clock_time
from scenarios.schema.case import Case
from sim.console import commands
from sim.console.commands import FASTEST, SLOWEST, Command
from sim.console.operator_actions import OperatorActions, OperatorState
from sim.console.pacer import SessionPacer
from sim.console.session_folder import SESSION_FILES, session_records
from sim.console.state import ConsoleSource, ConsoleState, StepRecord
from sim.control.link import Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.guard.guarding import Guarding
from sim.guard.settings import Guard
from sim.runs import folders
from sim.runs.loop import Loop

if TYPE_CHECKING:
    from sim.training import Exercise

log = logging.getLogger(__name__)
_START = "start"
_MOST_POINTS = 20
_MOST_WAITING = 64
_LONGEST_WAIT_S = 0.1  # before the thread looks whether it is to close


class _SavedPoint(NamedTuple):
    step: int
    snapshot: dict[str, np.ndarray]
    operator: OperatorState


class _LeaveLoopError(Exception):
    """Leaves the loop between two steps: to rewind, to finish early or to close."""


def require_speed(speed: float) -> None:
    if not SLOWEST <= speed <= FASTEST:
        raise InputError(f"`speed` is {speed:g}; expected simulated seconds per second, {SLOWEST:g} to {FASTEST:g}")


class Session(ConsoleSource, Link):
    """Runs within a `with` block, which it enters paused: at time 0, or at the start of its exercise."""

    live = True

    def __init__(
        self,
        case: Case,
        plan: Plan | None,
        folder: Path,
        *,
        overwrite: bool = False,
        deviation: str = "model",
        seed: int = 0,
        speed: float = 60.0,
        exercise: "Exercise | None" = None,
        guard: Guard | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        require_speed(speed)
        folders.require_free(folder, SESSION_FILES, overwrite)
        self._new_simulation = partial(Simulation, case, plan, deviation=deviation, seed=seed)
        self.simulation = simulation = self._new_simulation()
        self._guard = guard
        self.folder = folder
        self.exercise = exercise
        step_s = simulation.info.step_s
        self.first_step = int(exercise.start_s // step_s) if exercise else 0
        self.last_step = int(exercise.end_s // step_s) if exercise else simulation.info.steps
        self._settings = {"deviation": deviation, "seed": seed, "days": 1, "speed": speed, "overrun": "slip"}
        self._operator = OperatorActions(simulation, self.last_step * step_s)
        self._pacer = SessionPacer(speed, step_s)
        self._observers = observers
        self._history: list[StepRecord] = []
        self._decisions: list[Decision] = []
        self._points: dict[str, _SavedPoint] = {}
        self._status = "ready"
        self._rewinds = 0
        self._steps_owed = 0
        self._rewind_to: _SavedPoint | None = None
        self._result: dict[str, Any] | None = None
        self._failure: str | None = None
        self._began_s = 0.0
        self._busy_s = 0.0
        self._steps_taken = 0

        self._queue: queue.Queue[tuple[Command, str, Future[None]]] = queue.Queue(_MOST_WAITING)
        self._unanswered: list[Future[None]] = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="session", daemon=True)

    def __enter__(self) -> Self:
        while self.simulation.frame.step < self.first_step:  # the hours before an exercise follow the plan
            self._remember(self.simulation.frame)
            self._decisions.append(Decision())
            self.simulation.step()
        self._remember(self.simulation.frame)
        if self.first_step:
            self._operator.begin_shift()
        self._save(_START)
        opened = Future[None]()
        self._unanswered.append(opened)
        self._thread.start()
        opened.result()
        if self._failure:
            self.__exit__()
            raise InputError(self._failure)
        return self

    def __exit__(self, *failure: object) -> None:
        self._closing.set()
        self._thread.join()

    def submit(self, command: Command, role: str) -> Future[None]:
        """From any thread. Raises `queue.Full` rather than wait."""
        answer = Future[None]()
        self._queue.put_nowait((command, role, answer))
        return answer

    # The session's thread

    def _work(self) -> None:
        while not self._closing.is_set():
            try:
                self._run_to_end()
            except Exception as error:
                log.error("Error: the session failed: %s", error, exc_info=not isinstance(error, InputError))
                self._status = "failed"
                self._failure = str(error) or type(error).__name__
            self._pacer.pause()
            self._steps_owed = 0
            self._publish()
            while not (self._rewind_to or self._closing.is_set()):
                self._serve(_LONGEST_WAIT_S)

    def _run_to_end(self) -> None:
        """From the start or a saved point, until a rewind, the finish or closing."""
        while True:
            if self._rewind_to:
                self._rewind(self._rewind_to)
            frames = [record.frame for record in self._history]
            decisions = self._decisions
            notes = [decision.guard for decision in decisions if decision.guard]
            guarding = self._guard_as_it_was()
            with session_records(
                self.folder, self.simulation, self._settings, frames, decisions, self._guard
            ) as records:
                loop = Loop(self.simulation, controller=self, guarding=guarding, observers=self._observers, **records)
                with suppress(_LeaveLoopError):
                    loop.run(until_step=self.last_step, past=(), past_notes=notes)
            if not self._rewind_to:
                break
        finished = self._status == "finishing" or self.simulation.frame.step == self.last_step
        self._status = "finishing"
        self._steps_owed = 0
        self._publish()
        write_report(self.folder)
        self._result = {"summary": loop.summary(), "debrief": self._debrief() if finished else None}
        self._status = "finished"

    def _guard_as_it_was(self) -> Guarding | None:
        """A saved point does not hold the guard's memory, so the steps up to it are gone through again."""
        if self._guard is None:
            return None
        simulation = self._new_simulation()
        guarding = Guarding(self._guard, simulation)
        guarding.retrace(simulation, self._decisions)
        return guarding

    def _debrief(self) -> dict[str, Any] | None:
        if not self.exercise or self.simulation.frame.step < self.last_step:
            return None
        from sim.training import debrief

        return debrief(self.exercise, self.folder)

    def start(self, simulation: Simulation, paced: bool) -> None:
        self._publish()

    def decide(self, observation: Observation) -> Decision:
        for _ in range(self._queue.qsize()):  # however late the step is, but no more, however many keep coming
            self._serve(0.0)
            self._leave_if_asked()
        while True:
            self._leave_if_asked()
            if self._steps_owed or self._status == "finishing":
                break
            if (left_s := self._pacer.left_s) <= 0:
                self._pacer.tick()
                break
            self._serve(min(left_s, _LONGEST_WAIT_S))
        self._began_s = time.perf_counter()
        decision = self._operator.decide()
        self._decisions.append(decision)
        return decision

    def guarded(self, decision: Decision) -> None:
        self._decisions[-1] = decision

    def applied(self, frame: Frame) -> None:
        self._remember(frame)
        self._steps_owed = max(self._steps_owed - 1, 0)
        self._publish()
        self._busy_s += time.perf_counter() - self._began_s
        self._steps_taken += 1

    def finish(self) -> dict[str, Any]:
        """The loop would count the pauses as time spent on steps."""
        return {"step_time_s": self._busy_s / max(self._steps_taken, 1)} | self._pacer.summary()

    def _leave_if_asked(self) -> None:
        if self._rewind_to or self._closing.is_set() or (self._status == "finishing" and not self.exercise):
            raise _LeaveLoopError

    def _remember(self, frame: Frame) -> None:
        measured = self.simulation.measured
        guard_moves = self._decisions[-1].guard_moves if self._decisions else ()
        self._operator.applied(frame, measured, [move.setpoint for move in guard_moves])
        counts = frame.step > self.first_step
        violating_steps = self._history[-1].violating_steps + bool(frame.kind_mask) if counts else 0
        operator = self._operator.state
        self._history.append(StepRecord(frame, measured, violating_steps, operator.alarms, operator.overrides))

    def _publish(self) -> None:
        operator = self._operator.state
        points = tuple((name, point.step) for name, point in self._points.items())
        self.state = ConsoleState(
            status=self._status,
            history=self._history,
            step=len(self._history) - 1,
            alarms=operator.alarms,
            overrides=operator.overrides,
            log=operator.log,
            injected=operator.injected,
            points=points,
            speed=self._pacer.speed,
            lag_s=self._pacer.lag_s,
            rewinds=self._rewinds,
            result=self._result,
            failure=self._failure,
        )
        while self._unanswered and not self._steps_owed:
            self._unanswered.pop().set_result(None)

    def _serve(self, wait_s: float) -> None:
        try:
            command, role, answer = self._queue.get(timeout=wait_s)
        except queue.Empty:
            return
        if not answer.set_running_or_notify_cancel():
            return
        try:
            self._obey(command, role)
        except Exception as error:  # the asker hears of it, and the session goes on
            answer.set_exception(error)
            return
        self._unanswered.append(answer)
        if not self._rewind_to:
            self._publish()

    def _obey(self, command: Command, role: str) -> None:
        if self._status == "finishing":
            raise InputError("the session is finishing; wait for its result")
        if self._status in ("finished", "failed") and command.do not in ("acknowledge", "rewind", "speed"):
            raise InputError(f"the session has {self._status}; the instructor can rewind to a saved point")
        match command:
            case commands.Acknowledge():
                self._operator.acknowledge(command.id, role)
            case commands.Hold():
                self._operator.override(command.name, command.value, role)
            case commands.Release():
                self._operator.release(command.name, role)
            case commands.Inject():
                self._operator.inject(command.event, role)
            case commands.Speed():
                self._pacer.set_speed(command.speed)
            case commands.Save(name=name):
                if name == _START:
                    raise InputError(f"the point {_START!r} cannot be replaced; choose another name")
                self._save(name or clock_time(self.simulation.frame.time_s))
            case commands.Rewind(name=name):
                if name not in self._points:
                    raise InputError(f"no point is named {name!r:.60}; {suggest(name[:60], self._points)}")
                self._rewind_to = self._points[name]
            case Command(do="start"):
                self._status = "running"
                self._steps_owed = 0
                self._pacer.start()
            case _:
                self._status = "finishing" if command.do == "finish" else "paused"
                self._steps_owed = self._steps_owed + command.steps if isinstance(command, commands.Advance) else 0
                self._pacer.pause()

    def _save(self, name: str) -> None:
        if name not in self._points and len(self._points) >= _MOST_POINTS:
            raise InputError(f"{_MOST_POINTS} points are saved already; give the name of one to replace")
        self._points.pop(name, None)  # they stay in the order of time
        self._points[name] = _SavedPoint(self.simulation.frame.step, self.simulation.snapshot(), self._operator.state)

    def _rewind(self, point: _SavedPoint) -> None:
        self._rewind_to = None
        self._result = None
        self._failure = None
        self.simulation.restore(point.snapshot)
        self._operator.restore(point.operator)
        self._history = self._history[: point.step + 1]
        self._decisions = self._decisions[: point.step]
        self._points = {name: kept for name, kept in self._points.items() if kept.step <= point.step}
        self._status = "paused"
        self._rewinds += 1
        self._steps_owed = 0
        self._pacer.pause()
