"""Making a plan keep its limits on the plant: simulate, tighten what broke, and solve again."""

import logging
import time
from functools import partial

import numpy as np

from dispatch.model.core.rows import Margins
from dispatch.plan import Margin, Plan
from dispatch.planner import Planner
from hcng_base.arrays import Flags, Floats
from monitoring.frames import LOWER, UPPER
from scenarios.schema.case import Case
from scenarios.schema.registry import STORES
from sim.certification.trying import Trial, certificate_of, shed_load, try_plan

log = logging.getLogger(__name__)
_MOST_ROUNDS = 10
_OVERSHOOT, _OVERSHOOT_AGAIN = 1.2, 2.0  # times the excess; the second for a limit that was tightened before
_WORTH_A_MARGIN = 0.3  # of the tolerance: what is that close to breaking is tightened in the same round
_FORESIGHT = 8.0  # a plan that is within this many of the model's errors of a limit may come up to it next
_SHARE_ELSEWHERE = 0.25
# The plant reports the flow that a full or empty store turned away, and the planner limits the store's level.
_TURNED_AWAY = {
    (kind.name, flow): (store, side)
    for kind, store in STORES
    for flow, side in ((store.overflow, UPPER), (store.shortage, LOWER))
}


def tighten_until_clean(case: Case, planner: Planner, plan: Plan) -> Plan:
    """The first plan that runs clean on every trial path, or else the last one tried, with what it still breaks."""
    began_s = time.perf_counter()
    days = plan.settings.repeat_days
    uncertified_cost = None if planner.rough else plan.cost
    margins: Margins = {}
    log.info("Trying the plan on the plant")
    trial = try_plan(case, plan, days)
    rounds = 0
    while (trial.broken or planner.rough) and rounds < _MOST_ROUNDS:
        wider = _wider_margins(margins, planner, plan, trial)
        if not (wider or planner.rough):
            break
        if not (tighter := planner.tighten({**margins, **wider})):
            log.info("Tightening stops, since Ipopt found no solution with those margins")
            break
        kept = planner.headroom()
        margins = {key: np.clip(kept[key], 0, margin) for key, margin in {**margins, **wider}.items()}
        plan = tighter
        before, trial = trial, try_plan(case, plan, days)
        rounds += bool(wider)
        if wider and trial.repeats(before):
            log.info("Tightening stops, since the last round changed nothing: the planner cannot keep those margins")
            break
    tightening = {
        "rounds": rounds,
        "uncertified_cost": plan.cost - planner.cost_of_margins if uncertified_cost is None else uncertified_cost,
        "margins": [Margin(channel=channel, side=side, margin=margin) for (channel, side), margin in margins.items()],
    }
    certificate = certificate_of(case, plan, trial, time.perf_counter() - began_s).model_copy(update=tightening)
    return plan.model_copy(update={"certificate": certificate})


def _wider_margins(margins: Margins, planner: Planner, plan: Plan, trial: Trial) -> Margins:
    """None if the trial was clean, or if no margin would help."""
    if not trial.broken or (shed_load(plan) and trial.kinds_broken == {"unserved"}):
        return {}
    widen = partial(_widen, margins, planner, trial, plan.outlook.knots_s[1])
    wider = widen(_WORTH_A_MARGIN) or widen(0.0)  # the least excess of a balancing unit sheds load
    if wider:
        log.info("Tightening limits (%d), since %s", len(wider), trial.broken[0])
    else:
        log.info("Tightening stops, since the planner has no limit that bears on this: %s", trial.broken[0])
    return wider


def _widen(margins: Margins, planner: Planner, trial: Trial, period_s: float, worth: float) -> Margins:
    """The margins that must grow, where an excess above `worth` of the tolerance counts as a breach."""
    headroom = planner.headroom()
    wider: dict[tuple[str, int], Floats] = {}
    for limit, excess in zip(trial.limits, trial.excess, strict=True):
        key = limit.channel.name, limit.side
        breaches = excess > worth * limit.tolerance
        tolerance = limit.tolerance
        if turned_away := _TURNED_AWAY.get((limit.channel.kind, limit.channel.quantity)):
            store, side = turned_away
            key = limit.channel._replace(quantity=store.level).name, side
            excess = np.where(breaches, excess * store.level_per_flow_s * period_s, -np.inf)
            tolerance = 0.0
        if key in headroom:
            before = wider.get(key, margins.get(key, np.zeros(len(headroom[key]))))
            overshoot = _OVERSHOOT_AGAIN if key in margins else _OVERSHOOT
            needed = _needed_margin(headroom[key], excess, breaches, tolerance, overshoot, foresee=planner.large)
            if (needed > before).any():
                wider[key] = np.maximum(before, needed)
    return wider


def _needed_margin(
    headroom: Floats, excess: Floats, breaches: Flags, tolerance: float, overshoot: float, foresee: bool
) -> Floats:
    """At each knot, for one limit. In a period, the model's error is the headroom that it believed in plus the excess.

    A period with a breach needs that error, and more. With `foresee`, so may others.
    """
    believed = np.minimum(headroom[:-1], headroom[1:])
    known = np.isfinite(believed) & np.isfinite(excess)
    believed, excess = np.where(known, believed, 0), np.where(known, excess, 0)
    needed = np.where(breaches, believed + overshoot * excess, 0)
    if foresee:
        needed = np.maximum(needed, _foreseen_margin(believed, excess, tolerance))
    return np.maximum(np.append(needed, 0), np.append(0, needed))


def _foreseen_margin(believed: Floats, excess: Floats, tolerance: float) -> Floats:
    """The next plan will come up to the limit at other times. A slightly dearer plan then saves a long round.

    Each period that is near the limit gets the model's error there, and at least a share of the worst excess.
    """
    error = believed + excess
    own = np.where((error > tolerance) & (believed < _FORESIGHT * error), np.minimum(_OVERSHOOT * error, believed), 0)
    worst = excess.max()
    shared = min(worst, _SHARE_ELSEWHERE * worst + tolerance) if worst > tolerance else 0.0
    return np.maximum(own, np.where(believed < _FORESIGHT * shared, shared, 0))
