"""Copies of the plant to try actions on, which know the present and nothing of what is to come."""

import weakref
from collections.abc import Mapping
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from monitoring.frames import Frame
from plant_models.state import PlantState
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.engine import snapshots
from sim.engine.conditions import sites_moved_mw
from sim.engine.forecasts import Forecasts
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
        midnight, _ = self._forecasts.stretch(0)
        parts.plant.conditions[:] = midnight.conditions[0]
        parts.command(midnight, 0, error_mw=0.0)
        parts.start()
        return parts

    @cached_property
    def case(self) -> Case:
        """Without its events and sensor faults."""
        return self._case.unscripted()


class Fork(Stepper):
    """Steps as a simulation does, from the true present state, with perfect sensors. Whatever is amiss now, stays so:

        c(t) = c_forecast(t) c(now) / c_forecast(now)       a demand or price; zero for what is out of service
        e(t) = e(now) σ(t) / σ(now)                          a site's error, within what the site can produce

    Leaks go on, and stuck set-points stay stuck. `summary` covers the steps before the fork too.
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
        forecast, sigma_mw = self._forecast_of(frame.step)
        sites = self._forecasts.sites
        self._factor = _ratio(present[: len(forecast)], forecast, 1.0)
        self._added = np.where(forecast == 0, present[: len(forecast)], 0.0)
        self._leaks = present[len(forecast) : -1].reshape(2, -1)
        self._hold_errors(present[sites] - forecast[sites], forecast[sites], sigma_mw)
        if error_mw is not None and isfinite(error_mw):
            self._hold_total_error(error_mw)

    def _hold_errors(self, errors_mw: Floats, forecast_mw: Floats, sigma_mw: Floats) -> None:
        """A site with no sigma keeps its error as a share of its forecast."""
        self._sigmas = _ratio(errors_mw, sigma_mw, 0.0)
        self._shares = np.where(sigma_mw == 0, _ratio(errors_mw, forecast_mw, 0.0), 0.0)

    def _hold_total_error(self, error_mw: float) -> None:
        """Move the sites' errors so that they add up to this in the coming step."""
        forecast, sigma_mw = self._forecast_of(self.frame.step + 1)
        forecast_mw = forecast[self._forecasts.sites]
        available_mw = self._available_mw(forecast_mw, sigma_mw)
        lacking_mw = error_mw - (available_mw - forecast_mw).sum()
        available_mw += sites_moved_mw(lacking_mw, available_mw, sigma_mw, self._forecasts.outlook.rating_mw)
        self._hold_errors(available_mw - forecast_mw, forecast_mw, sigma_mw)

    def _available_mw(self, forecast_mw: Floats, sigma_mw: Floats) -> Floats:
        available_mw = forecast_mw + self._sigmas * sigma_mw + self._shares * forecast_mw
        return np.minimum(np.maximum(available_mw, 0.0), np.maximum(self._forecasts.outlook.rating_mw, forecast_mw))

    def fork(self) -> "Fork":
        """A copy of this copy."""
        return Fork(self, self._spare)

    def _fork_before(self, step: int, error_mw: float | None) -> "Fork":
        self._require_before(step)
        return Fork(self, self._spare, error_mw)

    def _expect(self, row: int) -> None:
        parts, stretch, sites = self._parts, self._stretch, self._forecasts.sites
        parts.renewables_mw[0] = stretch.forecast_mw[row]
        if self._stretch_steps[row] == self._first_step:
            parts.conditions.write(self._first_conditions)
            return
        plant = parts.plant
        forecast = stretch.conditions[row]
        available_mw = self._available_mw(forecast[sites], stretch.sigma_mw[row])
        plant.conditions[:] = self._factor * forecast + self._added
        plant.conditions[sites] = available_mw
        plant.leaks_kg_s[:], plant.holes_m2[:] = self._leaks
        parts.renewables_mw[1] = (available_mw - forecast[sites]).sum()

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


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full(len(above), otherwise), where=below != 0)
