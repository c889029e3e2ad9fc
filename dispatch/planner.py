"""From a case and its outlook to a plan."""

import logging
import time
from dataclasses import replace

from dispatch.assembly import assemble
from dispatch.commitment import Committer
from dispatch.conic.bound import with_lower_bound
from dispatch.diagnosis import Conflict, explain_failure
from dispatch.fallbacks import solve_or_explain, solve_with_margins, warn_of_linepack
from dispatch.insight import insight
from dispatch.model.core.day import Day
from dispatch.model.core.rows import Margins
from dispatch.model.day_ahead import build_day_ahead
from dispatch.model.devices.voltage_control import POSITION
from dispatch.model.gas.links import CHECK_VALVE
from dispatch.plan import Band, Plan, Search
from dispatch.positions import Positions
from dispatch.settings import Settings
from dispatch.solvers.clock import Clock
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.survey import surveyed
from hcng_base.errors import NoPlanError
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case

log = logging.getLogger(__name__)
_MOST_COMMITMENTS = _MOST_ROUNDINGS = 4
_LARGE = 10_000  # variables: with more, a solve takes longer than a trial on the plant


def first_plan(case: Case, outlook: Outlook, band: Band, settings: Settings) -> tuple["Planner", Plan]:
    """Commit the units, if any can be, and solve the smooth model for the rest.

    The linear model knows no voltages and no hydrogen fronts. Where its units cannot keep those limits, more must run.
    """
    day = Day(case, outlook, band, settings)
    if not len(day.committable):
        return _solve_smooth(day)
    committer = Committer(day)
    first = None
    for _ in range(_MOST_COMMITMENTS):
        try:
            on, search = committer.decide()
        except NoPlanError:
            if not first:
                raise
            break
        try:
            return _solve_smooth(replace(day, on=on), search)
        except Conflict as conflict:
            first = first or conflict
            if not committer.run_more_than(on, conflict.knots):
                break
            log.info("Those units cannot keep every limit, so more will run")
    raise NoPlanError(f"{first}\nThat is with the cheapest units running; committing more did not help.")


def _solve_smooth(day: Day, search: Search | None = None) -> tuple["Planner", Plan]:
    """At first every unit holds its voltage, and check valves stay as the coarse model has them. If either is part of
    a conflict, the plant's whole law takes its place, which is harder to solve.
    """
    try:
        planner = Planner(day, search)
        return planner, planner.solve()
    except Conflict as conflict:
        reactive = {f"unit/{unit.name}/reactive_mvar" for unit in day.case.units if not unit.balancing}
        involved = [*conflict.broken, *conflict.holding_back]
        if not day.saturating and any(finding.channel in reactive for finding in conflict.broken):
            log.info("Not every unit can hold its voltage, so units may sit at a reactive limit")
            day = replace(day, saturating=True)
        elif any(finding.channel.endswith(CHECK_VALVE) for finding in involved):
            log.info("Check valves must open or shut at other times than the coarse model showed")
            day = replace(day, free_valves=True)
        else:
            raise
    return _solve_smooth(day, search)


class Planner:
    """Builds the smooth model once. Each solve starts from the last one's solution.

    A large model that is to be tried on the plant is solved only roughly at first, since the trial may send it back.
    Raises `NoPlanError` at once if limits plainly conflict.
    """

    def __init__(self, day: Day, search: Search | None = None) -> None:
        began_s = time.perf_counter()
        self._search = search
        self._clock = Clock(day.settings.time_limit_s)
        self._day, start = surveyed(day, self._clock)
        self._model = build_day_ahead(self._day)
        program = self._model.program
        self._solver = IpoptSolver(program, start, clock=self._clock)
        self._positions = Positions(self._day, self._solver) if POSITION in program.variables else None
        self.large = program.size > _LARGE
        self.rough = day.settings.certify and self.large
        self.cost_of_margins = 0.0  # in the latest plan, by their multipliers, which tend to overstate it
        self._busy_s = time.perf_counter() - began_s

    def solve(self) -> Plan:
        """Raises `NoPlanError`, which names the limits that conflict."""
        began_s = time.perf_counter()
        solver = self._solver
        choices_follow = bool(self._positions or solver.program.exclusions)
        solve_or_explain(solver, self._day, rough=self.rough or choices_follow)
        if self._positions:
            self._make_whole(self._positions)
        elif choices_follow and not self.rough:
            solve_or_explain(solver, self._day)
        warn_of_linepack(solver)
        return self._plan(began_s)

    def _make_whole(self, positions: Positions) -> None:
        """Fix the taps and banks, and solve for the rest. If that fails, choose again where the least is broken."""
        log.info("Choosing whole positions for taps and capacitors")
        solver = self._solver
        positions.choose(solver)
        outcome = solver.solve(rough=self.rough, moved=True)
        for _ in range(_MOST_ROUNDINGS - 1):
            if outcome.solved or outcome.out_of_time:
                break
            nearest = IpoptSolver(solver.program, solver.point, elastic=True, clock=self._clock)
            if not (nearest.solve().solved and positions.choose(nearest)):
                break
            outcome = solver.solve(rough=self.rough, moved=True)
        if not outcome.solved:
            failure = explain_failure(solver, outcome, self._day)
            advice = "Fractional positions would do, so try smaller steps, more moves a day, or shorter periods."
            failure.args = (f"{failure}\nThat is with the nearest whole positions of taps and capacitors. {advice}",)
            raise failure

    def tighten(self, margins: Margins) -> Plan | None:
        """The plan that stays this far inside the limits, as nearly as any can; None if the solver fails."""
        began_s = time.perf_counter()
        solver = self._solver
        positions = self._positions
        follows_rough, self.rough = self.rough, False
        outcome = solve_with_margins(solver, margins)
        if not outcome.solved:
            if (
                follows_rough
                and margins
                and isinstance(failure := explain_failure(solver, outcome, self._day), Conflict)
            ):
                raise failure  # a rough solution can hide a slight one
            return None
        if positions and positions.fall_short(solver, margins):
            before = solver.point[POSITION]
            if positions.choose(solver, margins) and not solver.solve(margins).solved:
                positions.fix(before)
                if not solver.solve(margins).solved:
                    return None
        self.cost_of_margins = float((solver.limit_prices * solver.margins).sum())
        return self._plan(began_s)

    def headroom(self) -> Margins:
        """How far inside each limit the latest plan stays, by the planner's own model."""
        return self._solver.rows.headroom(self._solver.x, len(self._day.knots))

    def bounded(self, plan: Plan) -> Plan:
        """One of this planner's plans, with a lower bound on the cost."""
        return with_lower_bound(plan, self._day, waived=self._solver.waived)

    def _plan(self, began_s: float) -> Plan:
        plan = assemble(self._day, self._model, self._solver.x)
        plan = plan.model_copy(update={"insight": insight(self._day, self._solver)})
        solve_time_s = self._clock.total_s
        self._busy_s += time.perf_counter() - began_s
        times = {"build_time_s": self._busy_s - solve_time_s, "solve_time_s": solve_time_s}
        times["solve_time_s"] += self._search.time_s if self._search else 0
        return plan.model_copy(update=times | {"commitment": self._search})
