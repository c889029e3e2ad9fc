"""A plan by Liu's own method: a series of mixed-integer conic problems, and then the true laws restored."""

import logging
import time
from dataclasses import replace

import casadi
import numpy as np

from dispatch.assembly import assemble
from dispatch.conic.bound import least_cost
from dispatch.conic.lifted import Lifted
from dispatch.conic.lifting import lift
from dispatch.conic.rounds import MisocpResult, search
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program
from dispatch.model.day_ahead import DayAhead, build_day_ahead
from dispatch.plan import Misocp, Plan
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.solvers.problem import Effort, Status
from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError, NoPlanError

log = logging.getLogger(__name__)
_NEARNESS = 1e3  # large, so that Ipopt's barrier does not push the set-points off their limits
_ENDINGS = {Status.OPTIMAL: "converged", Status.TIME_LIMIT: "time limit"}
_BOUND_S = 60.0  # allowed beyond the time limit, to say how far a search without a plan has got


def plan_by_misocp(day: Day) -> Plan:
    """Raises `NoPlanError`, with the lower bound, if the search ends without a point that can be restored."""
    settings = day.settings
    began_s = time.perf_counter()
    if committable := day.case.committable_units:
        raise InputError(
            f'`method="misocp"` does not start and stop units, and unit {committable[0].name!r} of case '
            f'{day.case.name!r} is committable; use `method="smooth"`'
        )
    model = build_day_ahead(day)
    lifted = lift(model.program)
    built_s = time.perf_counter()
    found = search(lifted, _chosen_hvf(day, model), settings.bits, Effort.of(settings))
    x = _restored(model.program, found.best.z) if found.best else None
    if found.best is None or x is None:
        raise _failure(day, lifted, found)
    record = Misocp(
        ending=_ENDINGS.get(found.status, "round limit"),
        rounds=found.rounds,
        rounds_cut_short=found.rounds_cut_short,
        conic_cost=found.best.cost,
        conic_pipe_law_residual_bar=lifted.pipe_law_residual_bar(found.best.z),
        pipe_law_residual_bar=lifted.pipe_law_residual_bar(x),
    )
    times_s = {"build_time_s": built_s - began_s, "solve_time_s": time.perf_counter() - built_s}
    return assemble(day, model, x).model_copy(update={"misocp": record, **times_s})


def _chosen_hvf(day: Day, model: DayAhead) -> Ints:
    """The HVF on the forecast. Without a station it is whatever the sources supply, which need not be on a level."""
    places = model.gas.node_blend.hvf.places if model.gas and day.case.stations else None
    return np.zeros(0, int) if places is None else places[0]


def _restored(program: Program, z: Floats) -> Floats | None:
    """The nearest point that keeps every law and limit. Cost plays no part, so this improves on nothing."""
    x = z[: program.size]
    nearest = replace(program, costs={}, penalties=[], preferences=[_NEARNESS * casadi.sumsqr(program.symbols - x)])
    solver = IpoptSolver(nearest, program.point(x))
    return solver.x if solver.solve().solved else None


def _failure(day: Day, lifted: Lifted, found: MisocpResult) -> NoPlanError:
    settings = day.settings
    bound = least_cost(lifted, _BOUND_S)
    if bound == np.inf:
        return NoPlanError(
            "No plan keeps every limit and restores the line pack: even the convex relaxation has no solution. "
            '`method="smooth"` names the limits that conflict.'
        )
    if found.status is Status.TIME_LIMIT:
        reason = f"within {settings.time_limit_s:g} s; raise `time_limit_s`"
    elif found.status is Status.INFEASIBLE:
        reason = f"with the HVF on {2**settings.bits} levels; raise `bits`"
    else:
        reason = f"that keeps the true laws, in {found.rounds} rounds; change `bits`"
    reached = f" No plan of this model costs less than {bound:,.0f}." if np.isfinite(bound) else ""
    return NoPlanError(f'`method="misocp"` found no plan {reason}, or use `method="smooth"`.{reached}')
