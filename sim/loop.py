"""The SimPy loop that takes a simulation to its end."""

import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from typing import Any

import simpy

from monitoring.frames import Frame, Observer
from monitoring.recording import Recorder
from sim.control import Controller, Decision, FunctionLink, Link
from sim.interrupts import Interrupts
from sim.pacing import Pacer
from sim.simulation import Simulation

_BY_THE_PLAN = Decision()
Process = Generator[simpy.Event, None, None]


class Loop:
    """However the run ends, its records are closed and every observer is told."""

    def __init__(
        self,
        simulation: Simulation,
        *,
        controller: Controller | Link | None = None,
        pacer: Pacer | None = None,
        recorder: Recorder | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self._simulation, self._pacer, self._recorder = simulation, pacer, recorder
        self._link = controller if controller is None or isinstance(controller, Link) else FunctionLink(controller)
        self._fallback_steps, self._link_summary = 0, dict[str, Any]()
        self._observers = [*observers, *([recorder] if recorder else [])]
        # The recorder is first to see a frame, so that another observer's failure cannot cost it one.
        self._hooks = [observer.observe for observer in (*([recorder] if recorder else []), *observers)]
        self._busy_s, self._interrupts = 0.0, Interrupts()
        self._failure: BaseException | None = None

    def run(self) -> dict[str, Any]:
        simulation = self._simulation
        with self._interrupts, ExitStack() as finishers:
            for observer in self._observers:
                observer.start(simulation.info)
                finishers.callback(self._finish, observer)
            finishers.callback(self._seal)
            self._show(simulation.frame)
            if self._link:
                finishers.callback(self._release, self._link)
                self._interrupts.allowing(self._link.start, simulation, self._pacer is not None)
            environment = simpy.Environment(initial_time=simulation.frame.time_s)
            environment.process(self._keeping_failure(self._steps(environment)))
            environment.run()
            if self._failure:
                raise self._failure
        return self.summary()

    def _keeping_failure(self, process: Process) -> Process:
        """SimPy would raise a copy built from the exception's arguments, which not every exception allows."""
        try:
            yield from process
        except (Exception, KeyboardInterrupt) as failure:
            self._failure = failure

    def _steps(self, environment: simpy.Environment) -> Process:
        simulation, link, pacer, interrupts = self._simulation, self._link, self._pacer, self._interrupts
        if pacer:
            pacer.start(simulation.frame.time_s)
        began_s = time.perf_counter()
        while not simulation.done:
            yield environment.timeout(simulation.info.step_s)
            interrupts.admit()
            if pacer:
                interrupts.allowing(pacer.wait, int(environment.now))
                began_s = time.perf_counter()
            decision = interrupts.allowing(link.decide, simulation.observe()) if link else _BY_THE_PLAN
            frame = simulation.step(decision.setpoints)
            self._fallback_steps += decision.fallback is not None
            self._show(frame)
            if link:
                link.applied(frame)
            self._busy_s -= began_s - (began_s := time.perf_counter())

    def _release(self, link: Link) -> None:
        self._link_summary = link.finish()

    def _show(self, frame: Frame) -> None:
        for observe in self._hooks:
            observe(frame)

    def _seal(self) -> None:
        began_s = time.perf_counter()
        if self._recorder:
            self._recorder.seal(self._simulation.judge.open_violations(self._simulation.frame.step))
        self._busy_s += time.perf_counter() - began_s

    def _finish(self, observer: Observer) -> None:
        observer.finish(self.summary(), self._simulation.judge.open_violations(self._simulation.frame.step))

    def summary(self) -> dict[str, Any]:
        summary = self._simulation.summary()
        summary |= {"fallback_steps": self._fallback_steps, "step_time_s": self._busy_s / max(summary["steps"], 1)}
        return summary | self._link_summary | (self._pacer.summary() if self._pacer else {})
