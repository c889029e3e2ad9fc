"""A cost that no plan of a model can undercut, from the dual of the model's convex relaxation."""

import logging
import time
from dataclasses import replace

import numpy as np

from dispatch.conic.envelopes import Relaxation, solve_convex
from dispatch.conic.intervals import implied_box
from dispatch.conic.lifted import Lifted
from dispatch.conic.lifting import lift
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.model.gas.friction import friction_varies
from dispatch.plan import LowerBound, Plan

log = logging.getLogger(__name__)


def least_cost(lifted: Lifted, time_limit_s: float | None = None) -> float:
    """+∞ if even the relaxation has no solution, and -∞ if the solver proves nothing."""
    relaxation = Relaxation(lifted, implied_box(lifted))
    return solve_convex(relaxation.problem(), time_limit_s).bound * relaxation.cost_scale


def with_lower_bound(plan: Plan, day: Day, *, waived: bool = False) -> Plan:
    """`waived` says that the plan was free not to restore the line pack.

    The sines of AC power flow have no useful envelope here. An AC plan gets the bound of the DC model with one HVF,
    which is no bound on its own cost, and so no gap. The same goes for friction that follows the flow.
    """
    began_s = time.perf_counter()
    own = day.settings.power_flow == "dc" or not day.case.grid
    model = "the model that this plan was solved on"
    if not own:
        day = day.coarse
        model = "the model with a DC grid and one HVF, not this plan's AC model"
    if friction_varies(day):
        day = replace(day, settings=day.settings.model_copy(update={"method": "misocp"}))
        model = f"{'this model' if own else model}, but with each pipe's friction fixed at that of peak demand"
        own = False
    if len(day.committable):
        model += ", with units running when this plan runs them"
    cost = least_cost(
        lift(build_day_ahead(replace(day, shut_valves=None)).program, waive=waived), day.settings.time_limit_s
    )
    if not np.isfinite(cost):
        reason = "has no solution" if cost > 0 else "was not solved far enough"
        log.warning("Warning: there is no lower bound, since the relaxation of %s %s.", model, reason)
        return plan
    gap = (plan.cost - cost) / max(abs(plan.cost), 1.0) if own else None
    bound = LowerBound(cost=cost, gap=gap, model=model, time_s=time.perf_counter() - began_s)
    return plan.model_copy(update={"lower_bound": bound})
