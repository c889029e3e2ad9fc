"""Playing an exercise under some overrides, and measuring what came of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from hcng_base.arrays import Floats
from monitoring.frames import Violation, plant_limits, steps_beyond
from scenarios.schema.exercise import Override
from scenarios.schema.script import Event
from sim.engine.simulation import Simulation
from sim.engine.stock import gas_price_per_mwh, stock_mwh_kg


@dataclass(frozen=True)
class ExerciseOutcome:
    """Of the time between an exercise's start and its end."""

    frames: Floats  # a row per frame, from the one at the start
    violations: list[Violation]  # those that count, cut to that time
    violation_s: int  # summed over the limits that count
    unserved_mwh: float
    demand_mwh: float
    cost: float


def in_force(overrides: Iterable[Override], time_s: float) -> dict[str, float]:
    """The set-points of the step that begins at `time_s`. Of two overrides of one set-point, the later entry holds."""
    return {it.setpoint: it.value for it in overrides if it.start_s <= time_s < (inf if it.end_s is None else it.end_s)}


class Player:
    """Plays one stretch of a simulation again and again. `injected` holds an instructor's events, by their step."""

    def __init__(
        self, simulation: Simulation, start_s: int, end_s: int, injected: Mapping[int, Sequence[Event]]
    ) -> None:
        self._simulation = simulation
        self._start_s = start_s
        self._end_s = end_s
        self._injected = injected
        case = simulation.case
        info = simulation.info
        while simulation.frame.time_s < start_s:
            simulation.step(None, injected.get(simulation.frame.step + 1, ()))
        self._start = simulation.snapshot()
        self._before = simulation.summary()
        self._counted = {(limit.kind, limit.channel.name) for limit in plant_limits(info.limits)}
        self._stock_mwh_kg = stock_mwh_kg(case, info.channels)
        self._gas_price_per_mwh = gas_price_per_mwh(case, end_s)
        gas = [("load", "power_mw"), ("load", "unserved_mw")]
        power = [("system", "load_mw"), ("system", "shortfall_mw")]
        self._demands = [k for k, (kind, _, quantity) in enumerate(info.channels) if (kind, quantity) in gas + power]

    def play(self, overrides: Sequence[Override]) -> ExerciseOutcome:
        simulation = self._simulation
        step_s = self._simulation.info.step_s
        simulation.restore(self._start)
        rows = [simulation.frame.vector]
        episodes = list[Violation]()
        while (now := simulation.frame).time_s < self._end_s:
            frame = simulation.step(in_force(overrides, now.time_s), self._injected.get(now.step + 1, ()))
            rows.append(frame.vector)
            episodes += frame.events
        episodes += simulation.judge.open_violations(simulation.frame.step)
        violations = [
            episode._replace(start_s=max(episode.start_s, self._start_s + step_s))
            for episode in episodes
            if (episode.end_s or 0) > self._start_s and (episode.kind, episode.channel) in self._counted
        ]
        frames = np.array(rows)
        after = simulation.summary()
        gas_mwh, power_mwh, cost = (
            after[key] - self._before[key] for key in ("unserved_gas_mwh", "unserved_power_mwh", "cost")
        )
        # Gas that was taken from stock, or never delivered, is paid for too. Otherwise draining would look cheap.
        drawn_mwh = float(np.nansum((frames[0] - frames[-1]) * self._stock_mwh_kg))
        return ExerciseOutcome(
            frames=frames,
            violations=violations,
            violation_s=step_s * steps_beyond(violations, step_s).total(),
            unserved_mwh=gas_mwh + power_mwh,
            demand_mwh=float(np.nansum(frames[1:, self._demands])) * step_s / 3600,
            cost=cost + self._gas_price_per_mwh * (drawn_mwh + gas_mwh),
        )
