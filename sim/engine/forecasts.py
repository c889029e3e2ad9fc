"""All that may be known of the hours ahead: the forecasts, and the plan."""

from collections.abc import Mapping
from functools import cached_property
from math import inf
from numbers import Real
from typing import NamedTuple

import numpy as np

from dispatch.plan import Plan
from dispatch.policy import AffinePolicy, case_setpoints
from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from plant_models.inputs import condition_layout, setpoint_layout
from scenarios.forecast.outlook import Outlook, interpolate
from scenarios.schema.case import Case
from scenarios.schema.profile import sample

_STRETCH_FRAMES = 1441
_KEPT_STRETCHES = 2


class Ahead(NamedTuple):
    """The hours ahead, if they go as forecast. Each array has a value for each of `time_s`."""

    time_s: Floats  # from the run's start
    forecast_mw: Floats  # of all renewable sites together
    band_low_mw: Floats  # the errors that the plan answers; zero without a plan
    band_high_mw: Floats
    conditions: Mapping[str, Floats]  # each site's forecast, each demand and price, and what is due to be in service
    setpoints: Mapping[str, Floats]  # the plan's schedule, or else the case's own values


class Stretch(NamedTuple):
    """The forecast for some frames of the day that follow each other. Tables have a row for each frame."""

    first: int  # the frame of row 0, counted from the day's start
    time_s: Floats
    conditions: Floats
    forecast_mw: Floats  # of all sites together
    sigma_mw: Floats  # a column for each site
    setpoints: Floats | None  # the case's own, if there is no plan


class Forecasts:
    """Of a case's day, which repeats until `steps` have been taken. They hold nothing of the weather or the events."""

    def __init__(self, case: Case, plan: Plan | None, outlook: Outlook, days: int) -> None:
        self.outlook = outlook
        self.step_s = case.time.step_s
        self.day_steps = _steps_in(outlook.horizon_s, self.step_s, days)
        self.steps = int(days) * self.day_steps
        self._case = case
        self._plan = plan
        self._condition_layout = condition_layout(case)
        self._setpoint_layout = setpoint_layout(case)
        self.sites = self._condition_layout.span("available_mw")  # among the conditions
        self._stretches: dict[int, Stretch] = {}

    def day_of(self, step: int) -> int:
        """Counted from 0. Midnight ends a day."""
        return max(step - 1, 0) // self.day_steps

    def stretch(self, step: int) -> tuple[Stretch, range]:
        """The stretch that holds a step's end, and the step of each of its rows."""
        if step > self.steps:
            raise InputError(f"the simulation ended with step {self.steps}; stop when `done`, or give more `days`")
        midnight = self.day_of(step) * self.day_steps
        first = (step - midnight) // _STRETCH_FRAMES * _STRETCH_FRAMES
        if first not in self._stretches:
            if len(self._stretches) >= _KEPT_STRETCHES:
                del self._stretches[next(iter(self._stretches))]
            self._stretches[first] = self._sampled(first)
        stretch = self._stretches[first]
        return stretch, range(midnight + first, midnight + first + len(stretch.time_s))

    def at(self, step: int) -> tuple[Floats, Floats]:
        """The conditions that are forecast for a step's end, and each site's sigma."""
        stretch, steps = self.stretch(step)
        return stretch.conditions[step - steps.start], stretch.sigma_mw[step - steps.start]

    def _sampled(self, first: int) -> Stretch:
        outlook = self.outlook
        time_s = self.step_s * np.arange(first, min(first + _STRETCH_FRAMES, self.day_steps + 1), dtype=float)
        conditions = self._conditions_at(time_s)
        return Stretch(
            first=first,
            time_s=time_s,
            conditions=conditions.T.copy(),
            forecast_mw=conditions[self.sites].sum(axis=0),
            sigma_mw=interpolate(time_s, outlook.knots_s, outlook.sigma_mw).T,
            setpoints=None if self._plan else self._setpoints_at(time_s).T.copy(),
        )

    def ahead(self, step: int, hours: float, every_s: float | None = None) -> Ahead:
        """From the end of a step on, for `hours` or until the run ends. By default a value for every step."""
        every_s = self.step_s if every_s is None else every_s
        if not (isinstance(hours, Real) and 0 <= hours <= inf):
            raise InputError(f"`hours` is {hours!r:.40}; expected a number from 0 up")
        if not (isinstance(every_s, Real) and 1 <= every_s < inf):
            raise InputError(f"`every_s` is {every_s!r:.40}; expected seconds, from 1 up")
        span_s = min(3600.0 * hours, (self.steps - step) * self.step_s)
        time_s = step * self.step_s + every_s * np.arange(span_s // every_s + 1)
        horizon_s = self.outlook.horizon_s
        of_day_s = time_s - horizon_s * np.maximum(np.ceil(time_s / horizon_s) - 1, 0)
        conditions = self._conditions_at(of_day_s)
        band_mw = np.zeros((2, len(time_s)))
        if self._plan:
            band = self._plan.band
            band_mw = interpolate(of_day_s, self.outlook.knots_s, np.array([band.low_mw, band.high_mw]))
        return Ahead(
            time_s=time_s,
            forecast_mw=conditions[self.sites].sum(axis=0),
            band_low_mw=band_mw[0],
            band_high_mw=band_mw[1],
            conditions=dict(zip(self._condition_layout.channels.places, conditions, strict=True)),
            setpoints=dict(zip(self._setpoint_layout.channels.places, self._setpoints_at(of_day_s), strict=True)),
        )

    def _conditions_at(self, time_s: Floats) -> Floats:
        """A row for each condition."""
        conditions = sample(self._condition_layout.profiles, time_s)
        conditions[self.sites] = self.outlook.forecast_at(time_s)
        return conditions

    def _setpoints_at(self, time_s: Floats) -> Floats:
        """A row for each set-point, at no error."""
        if not self._plan:
            return case_setpoints(self._case, self._setpoint_layout, self.outlook, time_s)
        policy, setpoints = self._policy
        table = np.empty((len(setpoints), len(time_s)))
        for column, moment_s in enumerate(time_s.tolist()):
            policy.decide(moment_s, 0.0)
            table[:, column] = setpoints
        return table

    @cached_property
    def _policy(self) -> tuple[AffinePolicy, Floats]:
        """One that commands no plant, and the set-points that it writes."""
        assert self._plan
        setpoints = np.zeros(len(self._setpoint_layout.channels))
        return AffinePolicy(self._plan, self._setpoint_layout, setpoints), setpoints


def _steps_in(horizon_s: int, step_s: int, days: int) -> int:
    if not (isinstance(days, int | np.integer) and 1 <= days <= 3660):
        raise InputError(f"days is {days!r}; expected a whole number from 1 to 3660")
    if horizon_s % step_s:
        raise InputError(f"{horizon_s / 3600:g} hours is not a whole number of {step_s} s steps; change time.step_s")
    return horizon_s // step_s
