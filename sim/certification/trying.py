"""Trying a plan on the plant, and what that shows."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatch.plan import Certificate, Plan
from hcng_base.arrays import Floats
from hcng_base.wording import first_few
from monitoring.frames import UPPER, Limit
from scenarios.schema.case import Case
from sim.certification.trials import trial_places
from sim.engine.simulation import Simulation
from sim.engine.weather import along


@dataclass(frozen=True)
class Trial:
    """The worst that any path did: how far beyond each limit (rows) it went in each period (columns)."""

    paths: int
    days: int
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
        lines = [
            f"{limit.channel.name} is {'above' if limit.side == UPPER else 'below'} "
            f"{'its limit' if limit.reach else format(limit.bound, '.6g')} by {excess:.3g}"
            if np.isfinite(excess)
            else f"{limit.channel.name} has no value, as where a bus is cut off from every unit"
            for _, limit, excess in sorted(found, key=lambda entry: -entry[0])
        ]
        return list(dict.fromkeys(lines))


def certificate_of(case: Case, plan: Plan, trial: Trial, time_s: float) -> Certificate:
    """What a trial showed, tied to the plan's content and to how the case was stepped and judged."""
    return Certificate(
        rounds=0,
        paths=trial.paths,
        days=trial.days,
        time_s=time_s,
        uncertified_cost=plan.cost,
        margins=[],
        still_broken=[*shed_load(plan), *trial.broken] if trial.broken else [],
        content_digest=plan.content_digest,
        step_s=case.time.step_s,
        tolerances=case.tolerances.model_dump(exclude_unset=True),
    )


def shed_load(plan: Plan) -> list[str]:
    """A line on the load that the plan sheds, if it does. No margin would serve that load."""
    shedding = [
        name.rpartition("/")[0]
        for name, point in plan.setpoints.items()
        if name.rpartition("/")[2].startswith("shed_") and point.schedule.any()
    ]
    return [f"the plan sheds load at {first_few(shedding, 3)}, which counts as unserved"] if shedding else []


def try_plan(case: Case, plan: Plan, days: int = 1) -> Trial:
    """Run the plan on the plant along each trial path, without the case's events. The forecast runs for `days`."""
    worst = np.array(-np.inf)
    paths = 0
    for simulation in _simulations(case.unscripted(), plan, days):
        paths += 1
        excess, solved = _excess_by_period(simulation, plan.outlook.knots_s)
        worst = np.maximum(worst, excess)
        if not solved:
            break
    return Trial(paths, days, simulation.info.limits, worst.T)


def _simulations(case: Case, plan: Plan, days: int) -> Iterator[Simulation]:
    """One for each path, to be run before the next is asked for. All but the first may start where the band opens."""
    knots_s, band = plan.outlook.knots_s, plan.band
    time_s = np.arange(0.0, plan.outlook.horizon_s + 1, case.time.step_s)
    forecast, *others = (along(plan.outlook, band, place) for place in trial_places(case, plan, time_s))
    yield Simulation(case, plan, deviation=forecast, days=days)

    opens = np.argmax(band.high_mw > band.low_mw)
    if not (others and opens):
        yield from (Simulation(case, plan, deviation=errors) for errors in others)
        return
    simulation = Simulation(case, plan, deviation=forecast)
    while simulation.frame.time_s + case.time.step_s <= knots_s[opens - 1]:
        simulation.step()
    dawn = simulation.snapshot()
    for errors in others:
        simulation.branch(dawn, errors)
        yield simulation


def _excess_by_period(simulation: Simulation, knots_s: Floats) -> tuple[Floats, bool]:
    """The worst of each period of the day, and whether the plant was solved throughout.

    Steps without a solution are slow and show nothing more, so the first period with one ends the run.
    """
    limits, places = simulation.info.limits, simulation.info.channels.places
    values = np.array([places[limit.channel.name] for limit in limits])
    reaches = np.array([places[limit.reach.name] if limit.reach else -1 for limit in limits])
    side, bound = np.array([(limit.side, limit.bound) for limit in limits]).T
    failures = np.array([limit.kind == "solver" for limit in limits])
    worst = np.full((len(knots_s) - 1, len(limits)), -np.inf)
    rows = [simulation.frame.vector]
    for count in itertools.count(int(simulation.frame.time_s // knots_s[1])):
        while not simulation.done and simulation.frame.time_s < (count + 1) * knots_s[1]:
            rows.append(simulation.step().vector)
        frames = np.array(rows)
        rows = rows[-1:]  # a knot belongs to both of its periods
        excess = (side * (frames[:, values] - bound) - np.where(reaches >= 0, frames[:, reaches], 0)).max(axis=0)
        period = count % len(worst)
        worst[period] = np.maximum(worst[period], excess)
        if simulation.done or excess[failures].any():
            break
    return worst, not excess[failures].any()
