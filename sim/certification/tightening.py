"""Making a plan keep its limits on the plant: simulate, tighten what broke, and solve again."""

import logging
import time
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dispatch.plan import Certificate, Margin, Plan
from dispatch.planner import Planner
from hcng_base.arrays import Floats
from hcng_base.wording import first_few
from monitoring.frames import LOWER, UPPER, Limit
from scenarios.schema.case import Case
from scenarios.schema.registry import STORES
from sim.certification.trials import trial_places
from sim.engine.simulation import Simulation
from sim.engine.weather import along

log = logging.getLogger(__name__)
_MOST_ROUNDS = 10
_OVERSHOOT = 1.2  # tighten by a little more than the excess, since the next plan will differ
_WORTH_A_MARGIN = 0.3  # of the tolerance: what is that close to breaking is tightened in the same round
# The plant reports the flow that a full or empty store turned away, and the planner limits the store's level.
_TURNED_AWAY = {
    (kind.name, flow): (store, side)
    for kind, store in STORES
    for flow, side in ((store.overflow, UPPER), (store.shortage, LOWER))
}


@dataclass(frozen=True)
class Trial:
    """The worst that any path did: how far beyond each limit (rows) it went in each period (columns)."""

    paths: int
    limits: list[Limit]
    excess: Floats

    @property
    def kinds_broken(self) -> set[str]:
        worst = self.excess.max(axis=1)
        return {limit.kind for limit, excess in zip(self.limits, worst, strict=True) if not excess <= limit.tolerance}

    def repeats(self, before: "Trial") -> bool:
        """Whether the same limits break, and each by as much as before, to a thousandth."""
        now, then = (np.nan_to_num(trial.excess.max(axis=1), nan=np.inf) for trial in (self, before))
        tolerances = np.array([limit.tolerance for limit in self.limits])
        return bool(np.allclose(now * (now > tolerances), then * (then > tolerances), rtol=1e-3, atol=0))

    @cached_property
    def broken(self) -> list[str]:
        found = [
            (np.nan_to_num(row.max() / max(limit.tolerance, 1e-12), nan=np.inf), limit, row.max())
            for limit, row in zip(self.limits, self.excess, strict=True)
            if not row.max() <= limit.tolerance
        ]
        return [
            f"{limit.channel.name} is {'above' if limit.side == UPPER else 'below'} "
            f"{'its limit' if limit.reach else format(limit.bound, '.6g')} by {excess:.3g}"
            if np.isfinite(excess)
            else f"{limit.channel.name} has no value"
            for _, limit, excess in sorted(found, key=lambda entry: -entry[0])
        ]


def tighten_until_clean(case: Case, planner: Planner, plan: Plan) -> Plan:
    """The first plan that runs clean on every trial path, or else the last one tried, with what it still breaks."""
    began_s = time.perf_counter()
    uncertified_cost = plan.cost
    margins: dict[tuple[str, int], Floats] = {}
    log.info("Trying the plan on the plant")
    trial = try_plan(case, plan)
    rounds = 0
    while trial.broken and rounds < _MOST_ROUNDS and not (_shed(plan) and trial.kinds_broken == {"unserved"}):
        widen = partial(_widen, margins, planner, trial, plan.outlook.knots_s[1])
        wider = widen(_WORTH_A_MARGIN) or widen(0.0)  # the least excess of a balancing unit sheds load
        log.info("Tightening limits (%d), since %s", len(wider), trial.broken[0])
        if not wider or not (tighter := planner.tighten(margins | wider)):
            break
        kept = planner.headroom()
        margins = {key: np.clip(kept[key], 0, margin) for key, margin in (margins | wider).items()}
        plan = tighter
        rounds += 1
        before, trial = trial, try_plan(case, plan)
        if trial.repeats(before):
            log.info("Tightening stops, since the last round changed nothing: the planner cannot keep those margins")
            break
    tightening = {
        "rounds": rounds,
        "uncertified_cost": uncertified_cost,
        "margins": [Margin(channel=channel, side=side, margin=margin) for (channel, side), margin in margins.items()],
    }
    certificate = certificate_of(case, plan, trial, time.perf_counter() - began_s).model_copy(update=tightening)
    return plan.model_copy(update={"certificate": certificate})


def certificate_of(case: Case, plan: Plan, trial: Trial, time_s: float) -> Certificate:
    """What a trial showed, tied to the plan's content and to how the case was stepped and judged."""
    return Certificate(
        rounds=0,
        paths=trial.paths,
        time_s=time_s,
        uncertified_cost=plan.cost,
        margins=[],
        still_broken=[*_shed(plan), *trial.broken] if trial.broken else [],
        content_digest=plan.content_digest,
        step_s=case.time.step_s,
        tolerances=case.tolerances.model_dump(exclude_unset=True),
    )


def _shed(plan: Plan) -> list[str]:
    """A line on the load that the plan sheds, if it does. No margin would serve that load."""
    shedding = [
        name.rpartition("/")[0]
        for name, point in plan.setpoints.items()
        if name.rpartition("/")[2].startswith("shed_") and point.schedule.any()
    ]
    return [f"the plan sheds load at {first_few(shedding, 3)}, which counts as unserved"] if shedding else []


def try_plan(case: Case, plan: Plan) -> Trial:
    """Run the plan on the plant along each trial path, without the case's events."""
    time_s = np.arange(0.0, plan.outlook.horizon_s + 1, case.time.step_s)
    places = trial_places(case, plan, time_s)
    worst = np.array(-np.inf)
    for place in places:
        simulation = Simulation(case.unscripted(), plan, deviation=along(plan.outlook, plan.band, place))
        worst = np.maximum(worst, _excess_by_period(simulation, plan.outlook.knots_s))
    return Trial(len(places), simulation.info.limits, worst.T)


def _excess_by_period(simulation: Simulation, knots_s: Floats) -> Floats:
    limits, places = simulation.info.limits, simulation.info.channels.places
    values = np.array([places[limit.channel.name] for limit in limits])
    reaches = np.array([places[limit.reach.name] if limit.reach else -1 for limit in limits])
    side, bound = np.array([(limit.side, limit.bound) for limit in limits]).T
    worst = np.full((len(knots_s) - 1, len(limits)), -np.inf)
    rows = [simulation.frame.vector]
    for period, end_s in enumerate(knots_s[1:]):
        while not simulation.done and simulation.frame.time_s < end_s:
            rows.append(simulation.step().vector)
        frames = np.array(rows)
        rows = rows[-1:]  # a knot belongs to both of its periods
        worst[period] = (side * (frames[:, values] - bound) - np.where(reaches >= 0, frames[:, reaches], 0)).max(axis=0)
    return worst


def _widen(
    margins: dict[tuple[str, int], Floats], planner: Planner, trial: Trial, period_s: float, worth: float
) -> dict[tuple[str, int], Floats]:
    """The margins that must grow. The planner may not have seen itself at the limit at all, so a margin is what it
    believed to be left, plus the excess, at both ends of each period with an excess above `worth` of the tolerance.
    """
    headroom = planner.headroom()
    wider: dict[tuple[str, int], Floats] = {}
    for limit, excess in zip(trial.limits, trial.excess, strict=True):
        key = limit.channel.name, limit.side
        periods = np.flatnonzero(excess > worth * limit.tolerance)
        if turned_away := _TURNED_AWAY.get((limit.channel.kind, limit.channel.quantity)):
            store, side = turned_away
            key = limit.channel._replace(quantity=store.level).name, side
            excess = excess * store.level_per_flow_s * period_s
        if key in headroom and len(periods):
            needed = np.minimum(headroom[key][periods], headroom[key][periods + 1]) + _OVERSHOOT * excess[periods]
            margin = wider.get(key, margins.get(key, np.zeros(len(headroom[key])))).copy()
            for knots in (periods, periods + 1):
                margin[knots] = np.maximum(margin[knots], np.where(np.isfinite(needed), needed, 0))
            wider[key] = margin
    return wider
