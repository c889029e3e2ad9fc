"""Copies of the plant to try actions on, which know the present and nothing of what is to come."""

import weakref
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dispatch.plan import Plan
from monitoring.frames import Frame
from plant_models.state import PlantState
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.engine import snapshots
from sim.engine.forecasts import Forecasts
from sim.engine.persistence import Persistence
from sim.engine.planned_plant import PlannedPlant
from sim.engine.stepper import Stepper


class _Saved(NamedTuple):
    """The plant and its score between two steps."""

    plant: PlantState
    judge: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, parts: PlannedPlant) -> "_Saved":
        return cls(parts.plant.snapshot(), snapshots.copies("", parts.judge.state()))


class SparePlant:
    """The one plant on which all forks of a simulation take turns, since building a plant takes a thousand steps."""

    def __init__(self, case: Case, plan: Plan | None, forecasts: Forecasts) -> None:
        self._case = case
        self._plan = plan
        self._forecasts = forecasts
        self.user: weakref.ref[Fork] | None = None  # the fork whose state it holds

    @cached_property
    def parts(self) -> PlannedPlant:
        """Built when the first fork steps."""
        parts = PlannedPlant(self._case, self._plan, self._forecasts)
        parts.start_as_forecast(self._forecasts.stretch(0)[0])
        return parts

    @cached_property
    def case(self) -> Case:
        """Without its events and sensor faults."""
        return self._case.unscripted()


class Fork(Stepper):
    """Steps as a simulation does, from the true present state, with perfect sensors.

    Whatever is amiss now stays so: see `Persistence`. `summary` covers the steps before the fork too.
    """

    def __init__(self, parent: Stepper, spare: SparePlant, error_mw: float | None = None) -> None:
        super().__init__(spare.case, parent._forecasts, seed=0)
        self.info = parent.info
        self.frame = frame = _copied(parent.frame)
        self._spare = spare
        self._saved: _Saved | None = _Saved.of(parent._parts)  # None while the spare plant holds the state
        self._first_stuck = parent._stuck()

        self._first_step = frame.step
        self._first_conditions = present = parent.conditions.vector
        self._persistence = Persistence(self._forecasts)
        self._persistence.hold(frame.step, present)
        if error_mw is not None:
            self._persistence.hold_total_error(frame.step + 1, error_mw)

    def fork(self) -> "Fork":
        """A copy of this copy."""
        return Fork(self, self._spare)

    def _fork_before(self, step: int, error_mw: float | None) -> "Fork":
        self._require_before(step)
        return Fork(self, self._spare, error_mw)

    def _expect(self, row: int) -> None:
        parts, stretch = self._parts, self._stretch
        parts.renewables_mw[0] = stretch.forecast_mw[row]
        if self._stretch_steps[row] == self._first_step:
            parts.conditions.write(self._first_conditions)
            return
        plant = parts.plant
        plant.conditions[:], parts.renewables_mw[1] = self._persistence(stretch.conditions[row], stretch.sigma_mw[row])
        plant.leaks_kg_s[:], plant.holes_m2[:] = self._persistence.leaks

    @property
    def _parts(self) -> PlannedPlant:  # type: ignore[override]
        """The spare plant, in this fork's state."""
        if self._saved:
            self._take_turn(self._saved)
        return self._spare.parts

    def _take_turn(self, saved: _Saved) -> None:
        spare = self._spare
        if last_user := spare.user and spare.user():
            last_user._saved = _Saved.of(spare.parts)
        spare.user = weakref.ref(self)
        spare.parts.plant.restore(saved.plant)
        spare.parts.judge.restore(saved.judge, self.frame.step)
        self._saved = None
        if (stuck := self._first_stuck) and not self._script:
            self._inject([Event(kind="stuck_actuator", target=name, start_s=0, value=stuck[name]) for name in stuck])

    def _stuck(self) -> dict[str, float]:
        return self._first_stuck if self.frame.step == self._first_step else super()._stuck()


def _copied(frame: Frame) -> Frame:
    return Frame(frame.channels, frame.vector.copy(), frame.step, frame.time_s, frame.kind_mask, frame.events)
