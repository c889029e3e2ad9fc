"""The history of any channel, with its plan and its limits."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, inf
from typing import Any

import numpy as np

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from monitoring.frames import LOWER, UPPER, Limit
from monitoring.limits.alarms import watched_limits
from plant_models.channels import Channel, Channels
from sim.console.state import ConsoleSource, StepRecord

VIOLATION_RATE = Channel("system", "run", "violation_rate")
_RESERVE_TOTALS = {Channel("system", "reserves", f"response_{unit}"): unit for unit in ("mw", "kg_s")}
_MOST_CHANNELS = 16
_MOST_POINTS = 10_000
DEFAULT_POINTS = 1500


def numbers(values: Floats) -> list[float | None]:
    listed: list[float | None] = values.tolist()
    for unknown in np.flatnonzero(~np.isfinite(values)):
        listed[unknown] = None
    return listed


class Trends:
    """Of the given channels alone, whose readings are the true or the `measured` ones."""

    def __init__(self, source: ConsoleSource, channels: Channels, *, measured: bool) -> None:
        self._source = source
        self._info = source.simulation.info
        self._measured = measured
        self._channels = Channels([*channels, VIOLATION_RATE, *_RESERVE_TOTALS])
        self._limits: dict[Channel, list[Limit]] = defaultdict(list)
        for limit in watched_limits(self._info):
            # A device is judged on its command, but the same range bounds what it delivers.
            delivered = limit.channel._replace(quantity=limit.channel.quantity.removeprefix("commanded_"))
            for channel in {limit.channel, delivered}:
                self._limits[channel].append(limit)

    def read(
        self, names: Sequence[str], from_s: float = 0, to_s: float = inf, points: int = DEFAULT_POINTS
    ) -> dict[str, Any]:
        if not 1 <= len(names) <= _MOST_CHANNELS:
            raise InputError(f"{len(names)} channels are asked for; give channel=NAME from 1 to {_MOST_CHANNELS} times")
        if not 2 <= points <= _MOST_POINTS:
            raise InputError(f"points is {points}; expected from 2 to {_MOST_POINTS}")
        channels = [self._channels[self._channels.place(name[:400])] for name in names]
        state = self._source.state
        step_s = self._info.step_s
        steps = range(ceil(max(from_s, 0) / step_s), int(min(to_s / step_s, state.step) // 1) + 1)
        history = [state.history[step] for step in steps]
        starts = np.arange(0, len(steps), ceil(len(steps) / (points // 2))) if len(steps) > points else None
        time_s = _thinned(step_s * np.array(steps, int), starts)
        return {
            "take": state.rewinds,
            "time_s": time_s.tolist(),
            "series": [self._series(channel, history, starts) for channel in channels],
        }

    def _series(self, channel: Channel, history: list[StepRecord], starts: Ints | None) -> dict[str, Any]:
        values, *bounds = self._curves(channel, history)
        lower, upper = (None if curve is None else numbers(_thinned(curve, starts)) for curve in bounds)
        named = {"name": channel.name, "unit": channel.unit, "values": numbers(_thinned(values, starts))}
        return named | {"lower": lower, "upper": upper, "plan": self._plan(channel)}

    def _curves(self, channel: Channel, history: list[StepRecord]) -> tuple[Floats, Floats | None, Floats | None]:
        """The values, and the lower and upper limits."""
        vectors = [(record.measured if self._measured else record.frame).vector for record in history]

        def column(of: Channel) -> Floats:
            place = self._info.channels.places[of.name]
            return np.array([vector[place] for vector in vectors], float)

        if channel == VIOLATION_RATE:
            first = self._source.first_step
            risk = self._info.risk
            rates = np.array([record.violating_steps / max(record.frame.step - first, 1) for record in history])
            return rates, None, None if risk is None else np.full(len(history), risk)
        if unit := _RESERVE_TOTALS.get(channel):
            return self._reserves(unit, vectors)
        bounds = {
            limit.side: limit.bound + limit.side * (abs(column(limit.reach)) if limit.reach else np.zeros(len(history)))
            for limit in self._limits.get(channel, ())
        }
        return column(channel), bounds.get(LOWER), bounds.get(UPPER)

    def _reserves(self, unit: str, vectors: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """Positive for more supply: a unit that gives more counts like a station that draws less."""
        channels = self._info.channels
        holders = [c for c in channels if c.quantity == f"response_{unit}"]
        places = np.array(
            [
                [channels.places[c._replace(quantity=f"{what}_{unit}").name] for c in holders]
                for what in ("response", "reserve_down", "reserve_up")
            ],
            int,
        )
        table = np.array([vector[places] for vector in vectors]).reshape(len(vectors), *places.shape)
        response, down, up = table.transpose(1, 0, 2)
        supplies = np.array([c.kind in ("unit", "source") for c in holders], bool)
        curves = np.where(supplies, [response, -down, up], [-response, -up, down]).sum(axis=2)
        return curves[0], curves[1], curves[2]

    def _plan(self, channel: Channel) -> dict[str, Any] | None:
        if (plan := self._source.simulation.plan) is None:
            return None
        name = channel._replace(quantity=channel.quantity.removeprefix("commanded_")).name
        if name in plan.expected:
            values = plan.expected[name]
        elif name in plan.setpoints:
            values = plan.setpoints[name].schedule
        else:
            return None
        knots_s = plan.outlook.knots_s
        day_s = plan.outlook.horizon_s
        days = range(self._info.steps * self._info.step_s // day_s)
        time_s = np.concatenate([knots_s + day * day_s for day in days])
        return {"time_s": time_s.tolist(), "values": numbers(np.tile(values, len(days)))}


def _thinned(values: np.ndarray, starts: Ints | None) -> np.ndarray:
    """Each stretch gives its two extremes, in the direction in which it runs."""
    if starts is None:
        return values
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    rising = values[starts] <= values[np.append(starts[1:], len(values)) - 1]
    return np.where(rising, [low, high], [high, low]).T.ravel()
