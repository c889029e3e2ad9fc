"""The SimPy loop that takes a simulation to its end."""

import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import simpy

from hcng_base.errors import InputError
from monitoring.frames import Frame, Health, Observer
from monitoring.guard_notes import GuardNote, GuardTally
from monitoring.records.recorder import Recorder
from sim.control.link import Decision, Link
from sim.control.unknown_setpoints import UnknownSetpoints
from sim.control.user_code import AnyController, ControllerCode, as_link
from sim.engine.simulation import Simulation
from sim.guard.guarding import Guarding
from sim.runs.checkpoints import Checkpoints
from sim.runs.interrupts import Interrupts
from sim.runs.journal import Journal
from sim.runs.pacing import Pacer

_BY_THE_PLAN = Decision()
Process = Generator[simpy.Event, None, None]


class Loop:
    """Steps a simulation, and between steps serves its pacer, controller, records and observers.

    However the run ends, its records are closed and every observer is told.
    """

    def __init__(
        self,
        simulation: Simulation,
        *,
        controller: AnyController | ControllerCode | None = None,
        guarding: Guarding | None = None,
        pacer: Pacer | None = None,
        recorder: Recorder | None = None,
        journal: Journal | None = None,
        checkpoints: Checkpoints | None = None,
        observers: Sequence[Observer] = (),
        guard_mode: str | None = None,
    ) -> None:
        """`guard_mode` is for a replay, whose decisions hold a guard's notes though none is at work."""
        self._simulation = simulation
        self._pacer = pacer
        self._recorder = recorder
        self._journal = journal
        self._checkpoints = checkpoints
        self._link = as_link(controller)
        self._guarding = guarding
        self._guard_tally = GuardTally()
        self._guard_mode = guarding.mode if guarding else guard_mode
        self._fallback_steps = 0
        self._unknown = UnknownSetpoints()
        self._link_summary: dict[str, Any] = {}
        recorders = [recorder] if recorder else []
        self._watchers = observers  # all but the recorder
        self._told_health = [observer for observer in observers if _minds_health(observer)]
        self._observers = [*observers, *recorders]
        # The recorder is first to see a frame, so that another observer's failure cannot cost it one.
        self._hooks = [observer.observe for observer in (*recorders, *observers)]
        self._busy_s = 0.0  # wall time spent on steps, without the pacer's waits
        self._interrupts = Interrupts()
        self._first_step = simulation.frame.step
        self._failure: BaseException | None = None

    def run(
        self,
        *,
        until_step: int | None = None,
        past: Iterable[Frame] | None = None,
        past_fallback_steps: int = 0,
        past_unknown: UnknownSetpoints | None = None,
        past_notes: Iterable[GuardNote] = (),
    ) -> dict[str, Any]:
        """Step until `until_step`, or else to the end, and return the summary.

        A resumed run has a `past`: the frames up to the present one, which the recorder holds already.
        """
        simulation = self._simulation
        self._fallback_steps = past_fallback_steps
        self._unknown = past_unknown or UnknownSetpoints()
        last_step = simulation.info.steps if until_step is None else until_step
        with self._interrupts, ExitStack() as finishers:
            for observer in self._observers:
                observer.start(simulation.info)
                finishers.callback(self._finish, observer)
            finishers.callback(self._close_records)
            if past is None:
                self._show(simulation.frame)
            else:
                self._show_past(past, {note.time_s: note for note in past_notes})
            if self._link:
                finishers.callback(self._finish_link, self._link)
                self._interrupts.allowing(self._link.start, simulation, self._pacer is not None)
            environment = simpy.Environment(initial_time=simulation.frame.time_s)
            environment.process(self._keeping_failure(self._steps(environment, last_step)))
            environment.run()
            if self._failure:
                raise self._failure
        if self._checkpoints and simulation.done:
            self._checkpoints.discard()
        return self.summary()

    def _show_past(self, past: Iterable[Frame], notes: Mapping[int, GuardNote]) -> None:
        for note in notes.values():
            self._guard_tally.add(note)
        for frame in past:
            self._interrupts.admit()
            if frame.time_s in notes:
                self._show_note(notes[frame.time_s])
            for observer in self._watchers:
                observer.observe(frame)

    def _keeping_failure(self, process: Process) -> Process:
        """SimPy would raise a copy built from the exception's arguments, which not every exception allows."""
        try:
            yield from process
        except (Exception, KeyboardInterrupt) as failure:
            self._failure = failure

    def _steps(self, environment: simpy.Environment, last_step: int) -> Process:
        """Each step in its order: wait until it is due, decide, step the plant, record and show it, checkpoint."""
        simulation = self._simulation
        link = self._link
        deciding = bool(link or self._guarding)
        pacer = self._pacer
        interrupts = self._interrupts
        recorder = self._recorder
        journal = self._journal
        checkpoints = self._checkpoints
        if pacer:
            pacer.start(simulation.frame.time_s)
        self._show_health()
        began_s = time.perf_counter()
        while simulation.frame.step < last_step:
            yield environment.timeout(simulation.info.step_s)
            try:
                interrupts.admit()
                if pacer:
                    interrupts.allowing(pacer.wait, int(environment.now))
                    began_s = time.perf_counter()
                decision = interrupts.allowing(self._decide) if deciding else _BY_THE_PLAN
            except KeyboardInterrupt:  # only here, between steps, is the state sure to be whole
                with suppress(InputError):  # `resume` can do without it
                    self._checkpoint()
                raise
            frame = simulation.step(decision.setpoints, decision.events, decision.conditions)
            if deciding:
                if decision.fallback is not None:
                    self._fallback_steps += 1
                if decision.unknown:
                    self._unknown.add(decision.unknown)
                if journal:
                    journal.write(frame.step, decision)
                if decision.guard:
                    self._guard_tally.add(decision.guard)
                    self._show_note(decision.guard)
                    if link:
                        link.guarded(decision)
            self._show(frame)
            if recorder and (link or pacer):  # either may hold the next step up for any length of time
                recorder.flush()
            if link:
                link.applied(frame)
            if checkpoints and self._busy_s >= checkpoints.due_s:
                self._checkpoint()
            now_s = time.perf_counter()
            self._busy_s += now_s - began_s
            began_s = now_s
            self._show_health()

    def _decide(self) -> Decision:
        """The controller's decision, as the guard leaves it."""
        seen = self._simulation.observe()
        guarding = self._guarding
        decision = self._link.decide(seen) if self._link else _BY_THE_PLAN
        return guarding.decide(seen, self._simulation.in_service(), decision) if guarding else decision

    def _show_note(self, note: GuardNote) -> None:
        for observer in self._watchers:
            if hook := getattr(observer, "note_guard", None):  # a released observer need not be an `Observer`
                hook(note)

    def _checkpoint(self) -> None:
        if self._checkpoints and self._recorder:
            self._recorder.flush()
            self._checkpoints.save(self._simulation, self._busy_s)

    def _finish_link(self, link: Link) -> None:
        self._link_summary = link.finish()

    def _show(self, frame: Frame) -> None:
        for observe in self._hooks:
            observe(frame)

    def _show_health(self) -> None:
        if not self._told_health:
            return
        steps = self._simulation.frame.step - self._first_step
        pacing = self._pacer.health() if self._pacer else ()
        health = Health(self._fallback_steps, steps, self._busy_s, *pacing)
        for observer in self._told_health:
            observer.note_health(health)

    def _close_records(self) -> None:
        began_s = time.perf_counter()
        if self._recorder:
            self._recorder.close_files(self._simulation.judge.open_violations(self._simulation.frame.step))
        self._busy_s += time.perf_counter() - began_s

    def _finish(self, observer: Observer) -> None:
        observer.finish(self.summary(), self._simulation.judge.open_violations(self._simulation.frame.step))

    def summary(self) -> dict[str, Any]:
        """The simulation's totals so far, with those of the loop, the controller's link and the pacer."""
        summary = self._simulation.summary()
        step_time_s = self._busy_s / max(summary["steps"] - self._first_step, 1)
        summary |= {"fallback_steps": self._fallback_steps, "step_time_s": step_time_s}
        if self._link or self._unknown.count:
            summary |= self._unknown.summary(self._simulation.setpoint_names)
        summary |= self._link_summary
        if self._guard_mode:
            summary["guard"] = {"mode": self._guard_mode, **self._guard_tally.summary()}
        if self._pacer:
            summary |= self._pacer.summary()
        return summary


def _minds_health(observer: Observer) -> bool:
    return getattr(observer.note_health, "__func__", None) is not Observer.note_health
