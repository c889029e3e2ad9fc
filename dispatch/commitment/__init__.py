"""Deciding which units run, on a mixed-integer linear model of the day."""

import logging
import time
from dataclasses import replace

import numpy as np

from dispatch.commitment.linear_day import LinearDay
from dispatch.commitment.recourse import Recourse
from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from dispatch.model.devices.commitment import ON
from dispatch.plan import Search, WorstCase
from dispatch.solvers.building import with_amounts, with_rows, with_stage
from dispatch.solvers.choice import solve
from dispatch.solvers.pricing import CORE_SHARE, solve_priced
from dispatch.solvers.problem import Effort, Solution, Status
from dispatch.solvers.worst_corner import worst_corner
from hcng_base.arrays import Flags, Floats
from hcng_base.errors import NoPlanError

log = logging.getLogger(__name__)
_MOST_SCENARIOS = 6
_SEARCH_S = 10.0  # for the worst corner, unless a time limit is given: it is found far sooner than it is proved
_TOLERANCE_MWH = 1e-4  # Yan's ε


class Committer:
    """Holds the master problem, which only ever gains constraints.

    With a box of errors it is Yan's section 4: each round finds the course of renewable output that the commitment
    meets worst, and gives the master a copy of the second stage for that course. The master pays for the worst
    mismatch at the price of curtailment. Since output can always be curtailed, the box's lowest course is the worst
    for shedding load; it is there from the start, with no shedding allowed.
    """

    def __init__(self, day: Day) -> None:
        began_s = time.perf_counter()
        self._linear = LinearDay.of(day)
        self._effort = Effort.of(day.settings)
        self._search_effort = self._effort._replace(time_limit_s=self._effort.time_limit_s or _SEARCH_S)
        self._per_mwh = column(day.case.renewables, "curtailment_per_mwh").max(initial=0)
        self._mismatch = len(self._linear.problem.cost)  # its place
        self._master = with_amounts(self._linear.problem, np.array([self._per_mwh]))
        self._scenarios = 0
        self._networks = np.pad(self._linear.networks, ((0, 0), (0, 1)))
        self._fraction = day.case.uncertainty.box_fraction if day.settings.robust else None
        if self._fraction is not None:
            self._recourse = Recourse(day)
            self._box = self._recourse.box(self._fraction)
            self._add_scenario(self._box.most, may_shed=False)
        self._time_s = time.perf_counter() - began_s

    def decide(self) -> tuple[Flags, Search]:
        """Each unit's state at each knot. Raises `NoPlanError`."""
        began_s = time.perf_counter()
        while True:
            found, x = self._solve_master()
            on = self._linear.units_on(x)
            if self._fraction is None:
                worst_case = None
                break
            allowed_mwh = self._allowed_mwh(x[self._mismatch], found.cost)
            worst = worst_corner(self._recourse.mismatch(on), self._box, self._search_effort, allowed_mwh)
            log.info("The worst errors in the box leave a mismatch of %.1f MWh", max(worst.cost, 0))
            if worst.cost <= allowed_mwh:
                worst_case = WorstCase(
                    box_fraction=self._fraction,
                    scenarios=self._scenarios,
                    mismatch_mwh=max(worst.cost, 0),
                    mismatch_bound_mwh=max(worst.bound, 0) if np.isfinite(worst.bound) else None,
                )
                break
            self._add_scenario(worst.corner, may_shed=True)
        self._time_s += time.perf_counter() - began_s
        bound = found.bound if np.isfinite(found.bound) else None
        return on, Search(solver=found.solver, cost=found.cost, bound=bound, time_s=self._time_s, worst_case=worst_case)

    def run_more_than(self, on: Flags, knots: Flags) -> bool:
        """From now on, run one more unit at each of these knots. Returns whether any was left to run."""
        places = self._linear.places(ON)
        running = on[self._linear.day.committable].sum(axis=0)
        knots = knots & (running < self._master.high[places].sum(axis=0))
        self._master = with_rows(self._master, places.T[knots], 1, low=running[knots] + 1)
        return bool(knots.any())

    def _solve_master(self) -> tuple[Solution, Floats]:
        log.info("Committing units%s", f", against courses of the error: {self._scenarios}" * bool(self._scenarios))
        found = solve_priced(self._master, self._networks[0], self._networks[1], self._effort)
        if found.x is not None:
            if found.status is Status.TIME_LIMIT:
                log.warning("Warning: the time limit ended the search, so a cheaper commitment may exist")
            return found, found.x
        if found.status is not Status.INFEASIBLE:
            remedy = "raise `time_limit_s`" if found.status is Status.TIME_LIMIT else "try another `solver`"
            raise NoPlanError(f"{found.solver} found no commitment, and ended with: {found.status.value}; {remedy}")
        if conflict := self._linear.conflict():
            raise conflict
        if self._scenarios and solve(self._linear.problem, self._effort._replace(gap=0.5)).x is not None:
            raise NoPlanError(
                f"No plan keeps every limit with renewable output {self._fraction:.0%} below its forecast: load would "
                "be shed, whichever units run. Lower uncertainty.box_fraction, add capacity, or plan with "
                "`robust=False`."
            )
        raise NoPlanError(
            "No plan keeps every limit once each unit must be either on or off, although one does with units partly "
            "on. Lower a committable unit's p_min_mw, min_up_h or min_down_h, or leave out its initially_on."
        )

    def _allowed_mwh(self, foreseen_mwh: float, cost: float) -> float:
        """The mismatch that calls for no further scenario: what the master foresaw, and what is worth the gap."""
        if not self._per_mwh or self._scenarios >= _MOST_SCENARIOS:
            return np.inf
        return foreseen_mwh + _TOLERANCE_MWH + CORE_SHARE * self._effort.gap * abs(cost) / self._per_mwh

    def _add_scenario(self, corner: Floats, *, may_shed: bool) -> None:
        """Yan's (63)."""
        recourse = self._recourse
        first = len(self._master.cost)
        stage = recourse.facing(recourse.mismatch(), corner)
        if not may_shed:
            stage = replace(stage, high=np.where(recourse.shed_mwh > 0, 0, stage.high))
        self._master = with_stage(self._master, stage, self._linear.decisions, recourse.linear.decisions)
        if may_shed:
            counted = np.flatnonzero(stage.cost)
            places = np.append(first + counted, self._mismatch)
            weights = np.append(stage.cost[counted], -1)
            self._master = with_rows(self._master, places[None], weights, high=stage.cost[self._box.places] @ corner)
        self._networks = np.hstack([self._networks, recourse.linear.networks])
        self._scenarios = self._scenarios + 1
