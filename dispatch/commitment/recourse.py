"""The second stage: the best that committed units can do, once a day's renewable output is known."""

from dataclasses import replace
from typing import NamedTuple

import casadi
import numpy as np

from dispatch.assembly import assemble
from dispatch.commitment.linear_day import LinearDay
from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from dispatch.model.grid.injections import DEFICIT
from dispatch.plan import Plan
from dispatch.solvers.choice import solve
from dispatch.solvers.problem import Effort, Problem
from dispatch.solvers.worst_corner import UncertaintyBox
from hcng_base.arrays import Flags, Floats
from hcng_base.errors import NoPlanError
from scenarios.schema.case import Case

_SHED_WEIGHT = 1e3  # of the dearest MWh, so that load is shed only where nothing else helps


class Redispatch(NamedTuple):
    """The second stage's plan for one outcome of the error, and the energy that it sheds and curtails."""

    shed_mwh: float
    curtailed_mwh: float
    plan: Plan  # for that one day: its cost, starting state and schedules, with the day's output as the forecast


class Recourse:
    """The linear model without a band, in which load may be shed.

    A site's output is its forecast less the variable "curtail", so what is available only moves that one's lower bound.
    """

    def __init__(self, day: Day) -> None:
        no_band = replace(day, settings=day.settings.model_copy(update={"participants": "nobody"}))
        self.linear = linear = LinearDay.of(no_band, deficits=True)
        program = linear.model.program
        size = len(linear.problem.cost)
        slope = casadi.evalf(casadi.gradient(program.totals[DEFICIT], program.symbols)).full().ravel()
        self.shed_mwh = np.pad(slope, (0, size - len(slope)))  # for each unit of each variable
        self._day = day
        self._curtail = program.variables["curtail"]

    @classmethod
    def of_plan(cls, case: Case, plan: Plan) -> "Recourse":
        """For the commitment of a plan."""
        states = [plan.setpoints.get(f"unit/{unit.name}/on") for unit in case.units]
        on = np.array([state.schedule > 0.5 if state else np.ones(len(plan.outlook.knots_s), bool) for state in states])
        return cls(Day(case, plan.outlook, plan.band, plan.settings, on=on))

    def redispatch(self, available_mw: Floats) -> Redispatch:
        """The cheapest day that sheds least, given each site's output at each knot."""
        day = self._day
        linear = self.linear
        curtail = self._curtail
        problem = self.facing(linear.committed(day.units_on), self._least(available_mw))
        dearest_per_mwh = np.abs(problem.cost[linear.places("unit")] / self._unit_mwh).max() or 1.0
        priced = replace(problem, cost=problem.cost + _SHED_WEIGHT * dearest_per_mwh * self.shed_mwh)
        found = solve(priced, Effort.of(day.settings))
        if found.x is None:
            raise NoPlanError(f"no re-dispatch was found for these units: {found.solver} ended as {found.status.value}")
        plan = assemble(linear.day, linear.model, found.x[: linear.model.program.size])
        curtailed_mw = (found.x - problem.low)[curtail.places] * curtail.scale
        price_per_mwh = column(day.case.renewables, "curtailment_per_mwh")
        costs = plan.costs | {"curtailment": float((price_per_mwh * curtailed_mw * day.hours).sum())}
        setpoints = dict(plan.setpoints)
        for site, row_mw in zip(day.case.renewables, curtailed_mw, strict=True):
            name = f"renewable/{site.name}/curtail_mw"
            setpoints[name] = setpoints[name].model_copy(update={"schedule": row_mw})
        outlook = day.outlook.model_copy(update={"forecast_mw": available_mw})
        plan = plan.model_copy(
            update={"cost": sum(costs.values()), "costs": costs, "setpoints": setpoints, "outlook": outlook}
        )
        return Redispatch(float(self.shed_mwh @ found.x), float((curtailed_mw * day.hours).sum()), plan)

    def facing(self, problem: Problem, least: Floats) -> Problem:
        """The problem with these lower bounds on "curtail"."""
        low = problem.low.copy()
        low[self._curtail.places.ravel()] = least.ravel()
        return replace(problem, low=low)

    def mismatch(self, on: Flags | None = None) -> Problem:
        """Yan's (53): the MWh that are lacking, plus those curtailed at the sites where that has a price.

        Curtailment counts from its variable's lower bound, which the constant leaves out.
        """
        cost = self.shed_mwh.copy()
        priced = column(self._day.case.renewables, "curtailment_per_mwh") > 0
        cost[self._curtail.places] = self._site_mwh * priced
        problem = self.linear.problem if on is None else self.linear.committed(on)
        return replace(problem, cost=cost, constant=0.0)

    def box(self, fraction: float) -> UncertaintyBox:
        """Yan's (59), within each site's rating. A MWh less at a site is at worst a MWh lacking there."""
        outlook = self._day.outlook
        places = self._curtail.places.ravel()
        most_mw = np.minimum((1 + fraction) * outlook.forecast_mw, outlook.rating_mw[:, None])
        least, most = (self._least(mw).ravel() for mw in (most_mw, (1 - fraction) * outlook.forecast_mw))
        return UncertaintyBox(places, least, most, self._site_mwh.ravel())

    def _least(self, available_mw: Floats) -> Floats:
        """A site that is cut off from the grid stays so."""
        curtail = self._curtail
        return np.where(curtail.low > 0, curtail.low, self._day.outlook.forecast_mw - available_mw) / curtail.scale

    @property
    def _site_mwh(self) -> Floats:
        return self._curtail.scale * self._day.hours

    @property
    def _unit_mwh(self) -> Floats:
        return self.linear.model.program.variables["unit"].scale * self._day.hours
