"""Making a day's plan, and certifying one that is given."""

import logging
import time
from typing import Any

from dispatch.bands import History, fit_band, sized
from dispatch.conic.bound import with_lower_bound
from dispatch.conic.misocp import plan_by_misocp
from dispatch.model.core.day import Day
from dispatch.plan import Plan
from dispatch.planner import first_plan
from dispatch.settings import Settings
from dispatch.solvers.choice import require_available
from hcng_base.errors import InputError
from scenarios.checks.cautions import idle_initial_pressures
from scenarios.forecast.history import RealDay
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from sim.certification.tightening import tighten_until_clean
from sim.certification.trying import certificate_of, try_plan
from sim.engine.simulation import require_loaded

log = logging.getLogger(__name__)
MOST_PERIODS = 1500  # the longest day, in minutes


def make_plan(case: Case, *, real_day: RealDay | None = None, preset: str = "default", **settings: Any) -> Plan:
    """Plan the case's day, or a real one. `settings`, such as `risk=0.1`, change the preset's.

    Raises `NoPlanError`, which names the limits that conflict.
    """
    require_loaded(case)
    if real_day is None:
        _require_few_enough_periods(case)
    if idle := next(idle_initial_pressures(case.gas), None):
        raise InputError(f"case {case.name!r}: {idle}")
    chosen = Settings.of(preset, **settings).for_case(case)
    require_available(chosen.solver)
    outlook = real_day.outlook(case) if real_day else Outlook.of_case(case)
    history = History(*real_day.past_total_errors_mw(case, outlook.knots_s)) if real_day else None
    chosen = sized(outlook, chosen, history)
    band = fit_band(outlook, chosen, case, history)
    log.info("Planning %s at a risk of %g", case.name, chosen.risk)
    if chosen.method == "misocp":
        day = Day(case, outlook, band, chosen)
        plan = plan_by_misocp(day)
        return with_lower_bound(plan, day) if chosen.lower_bound else plan
    planner, plan = first_plan(case, outlook, band, chosen)
    if chosen.certify:
        plan = tighten_until_clean(case, planner, plan)
    return planner.bounded(plan) if chosen.lower_bound else plan


def certify(case: Case, plan: Plan, *, repeat_days: int | None = None) -> Plan:
    """Try a plan on the plant as it is, and return it with a new certificate. Its stated cost is not worked out anew.

    This is for a plan that was edited, or that is to run with another step, other tolerances or for more days.
    """
    require_loaded(case, "None" if plan is None else plan)
    plan.require_case(case)
    began_s = time.perf_counter()
    log.info("Trying the plan on the plant")
    days = plan.settings.repeat_days if repeat_days is None else Settings.of(repeat_days=repeat_days).repeat_days
    trial = try_plan(case, plan, days)
    certificate = certificate_of(case, plan, trial, time.perf_counter() - began_s)
    return plan.model_copy(update={"certificate": certificate, "insight": None if plan.edited else plan.insight})


def _require_few_enough_periods(case: Case) -> None:
    periods = len(case.time.knots_s()) - 1
    if periods > MOST_PERIODS:
        raise InputError(
            f"case {case.name!r} has {periods:,} periods to plan, and the limit is {MOST_PERIODS:,}; "
            "lower time.hours or raise time.period_s (a run's `days` repeats a shorter plan)"
        )
