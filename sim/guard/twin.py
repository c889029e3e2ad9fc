"""The guard's own copy of the plant, and rolling it ahead."""

import time
from contextlib import nullcontext
from math import inf
from typing import NamedTuple

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats, Ints
from plant_models.state import PlantState
from scenarios.schema.case import Case
from sim.engine.forecasts import Forecasts
from sim.engine.persistence import Persistence
from sim.engine.planned_plant import PlannedPlant

_ERROR_HELD_S = 1800


class LateError(Exception):
    """The time for a decision has run out."""


class Prospect(NamedTuple):
    """The hours ahead at some times, as they are expected. Tables have a row for each time."""

    leads: Ints  # in steps from the last frame, so the coming step is 1
    conditions: Floats
    planned: Floats  # the plan's set-points for the expected error


class Twin:
    """It is built from the case and the plan alone, and starts as they say."""

    def __init__(self, case: Case, plan: Plan | None, forecasts: Forecasts) -> None:
        self.forecasts = forecasts
        self.persistence = Persistence(forecasts)
        self.held: dict[int, float] = {}  # by place: the set-points that are stuck, and where
        self.due_s = inf  # on the monotonic clock: no roll-out begins after it
        self._parts = parts = PlannedPlant(case, plan, forecasts)
        parts.start_as_forecast(forecasts.stretch(0)[0])
        self._at: PlantState | None = None  # the state that the plant is known to be in
        self.plant = parts.plant
        self.info = parts.info
        self.readings = parts.readings

    def require_time(self) -> None:
        """Raise `LateError` once `due_s` has passed."""
        if time.monotonic() > self.due_s:
            raise LateError

    def state(self) -> PlantState:
        """A copy, to come back to."""
        self._at = self.plant.snapshot()
        return self._at

    def go_to(self, state: PlantState) -> None:
        """Unless it is there already."""
        if state is not self._at:
            self.plant.restore(state)
            self._at = state

    def step(self, conditions: Floats, setpoints: Floats, stride: int = 1) -> Floats:
        """Advance by a number of steps in one stride, and return every reading."""
        plant = self.plant
        self._at = None
        plant.conditions[:] = conditions
        plant.setpoints[:] = setpoints
        for place, value in self.held.items():
            plant.setpoints[place] = value
        plant.step(stride)
        return self.readings()

    def prospect(self, last_step: int, leads: Ints) -> Prospect:
        """With whatever is amiss now persisting. Only the error fades after a while, by ρ each hour."""
        rows = []
        for lead in leads.tolist():
            stretch, steps = self.forecasts.stretch(last_step + lead)
            rows.append((stretch, last_step + lead - steps.start))
        forecast = np.array([stretch.conditions[row] for stretch, row in rows])
        sigma_mw = np.array([stretch.sigma_mw[row] for stretch, row in rows])
        hours = np.maximum((leads - 1) * self.info.step_s - _ERROR_HELD_S, 0) / 3600
        fading = self.forecasts.outlook.hourly_correlation ** hours[:, None]
        conditions, errors_mw = self.persistence(forecast, fading * sigma_mw)
        planned = np.empty((len(leads), len(self.plant.setpoints)))
        for k, (stretch, row) in enumerate(rows):
            self._parts.command(stretch, row, float(errors_mw[k]))
            planned[k] = self.plant.setpoints
        return Prospect(leads, conditions, planned)

    def roll_out(
        self,
        start: PlantState,
        prospect: Prospect,
        setpoints: Floats,
        first: int = 0,
        *,
        passed: list[PlantState] | None = None,
        uncut: bool = False,
    ) -> Floats:
        """Every reading at each of the prospect's times from row `first` on. `passed` gets the state after each.

        With `uncut`, the balancing units deliver whatever is asked of them.
        """
        self.require_time()
        self.go_to(start)
        leads = [0, *prospect.leads.tolist()]
        readings = np.empty((len(prospect.leads) - first, len(self.info.channels)))
        with self.plant.unlimited_references() if uncut else nullcontext():
            for k in range(first, len(prospect.leads)):
                readings[k - first] = self.step(prospect.conditions[k], setpoints[k], leads[k + 1] - leads[k])
                if passed is not None:
                    passed.append(self.state())
        return readings
