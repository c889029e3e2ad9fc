"""The guard in a run: between the controller's decision and the plant, whatever goes wrong."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from math import inf

import numpy as np

from hcng_base.arrays import Floats
from monitoring.guard_notes import ACTING, ADVISING, CLEAR, FAILED, LATE, WARNING, GuardNote, Threat
from sim.control.link import Decision
from sim.engine.conditions import checked
from sim.engine.forecasts import Forecasts
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.guard import explaining
from sim.guard.safety_filter import SafetyFilter
from sim.guard.settings import Guard
from sim.guard.twin import LateError

log = logging.getLogger(__name__)
_LEAST_PACED_DEADLINE_S = 2.0


class Guarding:
    """For one run. Of the simulation it takes only what is fixed and known beforehand, and it keeps no hold on it."""

    def __init__(self, guard: Guard, simulation: Simulation, interval_s: float | None = None) -> None:
        """`interval_s` is a paced step's wall time."""
        model = guard.model_of(simulation.case)
        plan, info = simulation.plan, simulation.info
        forecasts = Forecasts(model, plan, simulation.outlook, info.steps * info.step_s // simulation.outlook.horizon_s)
        self._filter = SafetyFilter(model, plan, forecasts, info.channels, acts=not guard.advise)
        self.mode = guard.mode
        self._advises = guard.advise
        self._deadline_s = inf if interval_s is None else max(interval_s / 2, _LEAST_PACED_DEADLINE_S)
        if guard.deadline_ms:
            self._deadline_s = guard.deadline_ms / 1000
        self._threats: tuple[Threat, ...] = ()
        self._state = CLEAR
        self._failed_before = False

    def decide(self, seen: Observation, in_service: Floats, decision: Decision) -> Decision:
        """The controller's decision, with the guard's changes and its note. `in_service` holds the breakers' states."""
        return self._decide(seen, in_service, decision, time.monotonic() + self._deadline_s)

    def retrace(self, simulation: Simulation, decisions: Iterable[Decision]) -> None:
        """Come to where the guard was after these decisions, by taking a new simulation through them again."""
        same = True
        for decision in decisions:
            note = decision.guard
            own = {move.setpoint: move.asked for move in note.moves} if note and note.state == ACTING else {}
            asked = Decision({**(decision.setpoints or {}), **own})
            dropped = note is not None and note.state == LATE
            again = self._decide(simulation.observe(), simulation.in_service(), asked, -inf if dropped else inf)
            same = same and (again.setpoints or {}) == (decision.setpoints or {})
            simulation.step(decision.setpoints, decision.events, decision.conditions)
        if not same:
            log.warning("Warning: the guard would not decide as it did, as on another machine or release. It goes on")

    def _decide(self, seen: Observation, in_service: Floats, decision: Decision, due_s: float) -> Decision:
        asked = seen.setpoints.vector.copy()
        if decision.setpoints is not None:
            own = checked("set-point", seen.setpoints.channels, decision.setpoints)
            asked[own.places] = own.values
        try:
            given = self._filter.filter(seen, in_service, asked, due_s)
            if not np.isfinite(given).all():
                raise ArithmeticError("a set-point is not finite")
            note = self._note(seen.time_s, asked, given)
        except Exception as error:  # whatever is wrong with the guard, the controller's set-points stand
            note = self._failure(seen.time_s, error)
            with suppress(Exception):
                self._filter.stand_aside(seen.step, asked)
        self._state = note.state if note else self._state
        if not note:
            return decision
        changed = {move.setpoint: move.given for move in note.moves} if note.state == ACTING else {}
        return decision._replace(setpoints={**(decision.setpoints or {}), **changed} or None, guard=note)

    def _note(self, time_s: int, asked: Floats, given: Floats) -> GuardNote | None:
        conclusion = self._filter.conclusion
        if conclusion:
            self._threats = explaining.threats(conclusion.look, conclusion.chosen) if conclusion.threatened else ()
        if given is not asked and (moves := explaining.made(self._filter.levers, asked, given, time_s)):
            return GuardNote(time_s, ACTING, self._threats, moves)
        if not (conclusion or self._state in (ACTING, FAILED, LATE)):
            return None
        if not self._threats:
            return None if self._state == CLEAR else GuardNote(time_s, CLEAR)
        moves = explaining.proposed(conclusion.look, conclusion.chosen) if conclusion and self._advises else ()
        return GuardNote(time_s, ADVISING if moves else WARNING, self._threats, moves)

    def _failure(self, time_s: int, error: Exception) -> GuardNote:
        self._threats = ()
        if isinstance(error, LateError):
            note = GuardNote(time_s, LATE, reason=f"it needed more than {1000 * self._deadline_s:g} ms")
        else:
            note = GuardNote(time_s, FAILED, reason=f"{type(error).__name__}: {error!s:.200}")
        if not self._failed_before:
            log.warning("Warning: at %d s %s. Such steps are counted", time_s, note.text)
        self._failed_before = True
        return note
