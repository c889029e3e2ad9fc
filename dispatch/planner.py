"""From a case and its outlook to a plan."""

import logging
import time
from dataclasses import replace

from dispatch.assembly import assemble
from dispatch.commitment import Committer
from dispatch.conic.bound import with_lower_bound
from dispatch.diagnosis import Conflict, explain_failure, gross_conflict
from dispatch.insight import insight
from dispatch.model.core.day import Day
from dispatch.model.core.rows import Margins
from dispatch.model.day_ahead import build_day_ahead
from dispatch.model.devices.voltage_control import POSITION
from dispatch.model.gas.mixing import cells_for, is_flushed
from dispatch.model.gas.quality import unblended
from dispatch.plan import Band, Plan, Search
from dispatch.positions import Positions
from dispatch.settings import Settings
from dispatch.solvers.ipopt import IpoptSolver, Termination
from hcng_base.errors import NoPlanError
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case

log = logging.getLogger(__name__)
_MOST_COMMITMENTS = _MOST_ROUNDINGS = 4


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
    """With every unit holding its voltage; or, if reactive limits forbid that, with units that may sit at them."""
    try:
        planner = Planner(day, search)
        return planner, planner.solve()
    except Conflict as conflict:
        reactive = {f"unit/{unit.name}/reactive_mvar" for unit in day.case.units if not unit.balancing}
        if not conflict.channels & reactive:
            raise
    log.info("Not every unit can hold its voltage, so units may sit at a reactive limit")
    planner = Planner(replace(day, saturating=True), search)
    return planner, planner.solve()


class Planner:
    """Builds the smooth model once. Each solve starts from the last one's solution.

    Raises `NoPlanError` at once if limits plainly conflict.
    """

    def __init__(self, day: Day, search: Search | None = None) -> None:
        began_s = time.perf_counter()
        outlook = day.outlook
        settings = day.settings
        self._day = day
        self._search = search
        start = None
        self._coarse_s = 0.0
        self._waived = False
        if day.coarse.settings != settings:  # it shows which way the gas flows, how fast, and which limits matter
            coarse = build_day_ahead(day.coarse)
            solver = IpoptSolver(coarse.program, waive=True, time_limit_s=settings.time_limit_s)
            outcome = solver.solve_once()
            if outcome.solved:
                start = solver.point
                self._day = replace(self._day, surplus=start["curtail"].sum(axis=0) > 1e-3 * outlook.rating_mw.sum())
                if coarse.gas and settings.hvf_model == "nodal":
                    held_mol, flow_mol_s = solver.values(coarse.gas.linepack_mol, coarse.gas.flow_mol_s)
                    flows = held_mol, flow_mol_s, day.period_s
                    self._day = replace(self._day, pipe_cells=cells_for(*flows), flushed=is_flushed(*flows))
                    if day.case.gas.manages_quality:
                        start = unblended(start)
            elif not outcome.out_of_time and (conflict := gross_conflict(solver, outlook.knots_s)):
                raise conflict
            self._coarse_s = solver.solve_time_s
        self._model = build_day_ahead(self._day)
        self._solver = IpoptSolver(self._model.program, start, time_limit_s=settings.time_limit_s)
        self._positions = Positions(self._day, self._solver) if POSITION in self._model.program.variables else None
        self._busy_s = time.perf_counter() - began_s

    def solve(self) -> Plan:
        """Raises `NoPlanError`, which names the limits that conflict."""
        began_s = time.perf_counter()
        outcome = self._first_solution()
        if not (outcome.solved or outcome.out_of_time) and self._solver.rows.waivable.any():
            outcome = self._waive_linepack()
        if outcome.solved and self._positions:
            self._make_whole(self._positions)
        if not outcome.solved:
            raise explain_failure(self._solver, outcome, self._day.outlook.knots_s)
        return self._plan(began_s)

    def _first_solution(self) -> Termination:
        """Only a rough one, if whole positions are still to be chosen."""
        solver = self._solver
        if self._positions or solver.program.exclusions:
            outcome = solver.solve_roughly()
            if self._positions or not outcome.solved:
                return outcome
        return solver.solve()

    def _make_whole(self, positions: Positions) -> None:
        """Fix the taps and banks, and solve for the rest. If that fails, choose again where the least is broken."""
        log.info("Choosing whole positions for taps and capacitors")
        solver = self._solver
        positions.choose(solver)
        outcome = solver.solve()
        for _ in range(_MOST_ROUNDINGS - 1):
            if outcome.solved or outcome.out_of_time:
                break
            nearest = IpoptSolver(solver.program, solver.point, elastic=True, time_limit_s=solver.time_limit_s)
            if not (nearest.solve().solved and positions.choose(nearest)):
                break
            outcome = solver.solve()
        if not outcome.solved:
            failure = explain_failure(solver, outcome, self._day.outlook.knots_s)
            advice = "Fractional positions would do, so try smaller steps, more moves a day, or shorter periods."
            failure.args = (f"{failure}\nThat is with the nearest whole positions of taps and capacitors. {advice}",)
            raise failure

    def _waive_linepack(self) -> Termination:
        """A case whose loads or pressures end the day unlike they began may leave no way to restore the line pack."""
        strict = self._solver
        self._waived = True
        self._solver = solver = IpoptSolver(strict.program, strict.point, waive=True, time_limit_s=strict.time_limit_s)
        solver.solve_time_s = strict.solve_time_s
        outcome = solver.solve()
        rows = solver.rows
        short_mwh = (rows.excess(solver.x) * rows.scale)[:, rows.waivable].max() if outcome.solved else 0.0
        if short_mwh > 0:
            log.warning(
                "Warning: no plan restores the line pack. This one ends with %.3g MWh less in the pipes, which its "
                "cost leaves out, and which matters if the day is repeated.",
                short_mwh,
            )
        return outcome

    def tighten(self, margins: Margins) -> Plan | None:
        """The plan that stays this far inside the limits, as nearly as any can; None if the solver fails."""
        began_s = time.perf_counter()
        solver = self._solver
        positions = self._positions
        if not solver.solve(margins).solved:
            return None
        if positions and positions.fall_short(solver, margins):
            before = solver.point[POSITION]
            if positions.choose(solver, margins) and not solver.solve(margins).solved:
                positions.fix(before)
                if not solver.solve(margins).solved:
                    return None
        return self._plan(began_s)

    def headroom(self) -> Margins:
        """How far inside each limit the latest plan stays, by the planner's own model."""
        return self._solver.rows.headroom(self._solver.x, len(self._day.knots))

    def bounded(self, plan: Plan) -> Plan:
        """One of this planner's plans, with a lower bound on the cost."""
        return with_lower_bound(plan, self._day, waived=self._waived)

    def _plan(self, began_s: float) -> Plan:
        plan = assemble(self._day, self._model, self._solver.x)
        plan = plan.model_copy(update={"insight": insight(self._day, self._solver)})
        solve_time_s = self._coarse_s + self._solver.solve_time_s
        self._busy_s += time.perf_counter() - began_s
        times = {"build_time_s": self._busy_s - solve_time_s, "solve_time_s": solve_time_s}
        times["solve_time_s"] += self._search.time_s if self._search else 0
        return plan.model_copy(update=times | {"commitment": self._search})
