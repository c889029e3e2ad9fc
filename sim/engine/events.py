"""Scripted events. Each one scales, adds to or holds some places of one vector for a while."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints
from scenarios.schema.script import Event


class _Effect(NamedTuple):
    event: Event
    places: Ints


def strength(event: Event, time_s: float, step_s: float) -> float:
    """From 0 to 1, in the step that ends at `time_s`. Without a ramp, an event fills every step that it touches."""
    end_s = inf if event.end_s is None else event.end_s
    if not event.ramp_s:
        return float(event.start_s < time_s and time_s - step_s < end_s)
    risen, fallen = (min(max((time_s - edge_s) / event.ramp_s, 0.0), 1.0) for edge_s in (event.start_s, end_s))
    return risen - fallen


class Effects:
    """The events that act on one vector, whose `places` are known by the names that targets use.

    They depend on the time alone, so one may be added at any step.
    """

    def __init__(self, places: Mapping[str, int], step_s: int) -> None:
        self._places, self._step_s = places, step_s
        self._effects: list[_Effect] = []

    def add(self, event: Event, names: list[str]) -> None:
        if places := [self._places[name] for name in names if name in self._places]:
            self._effects.append(_Effect(event, np.array(places)))

    def affected(self, step: int) -> list[str]:
        time_s, step_s = step * self._step_s, self._step_s
        active = {k for event, places in self._effects if strength(event, time_s, step_s) for k in places.tolist()}
        return [name for name, place in self._places.items() if place in active] if active else []

    def apply(self, step: int, vector: Floats, before: Floats | None = None) -> None:
        """Change the vector of a step. What is stuck keeps the value that it had `before`, in the last step."""
        for event, places in self._effects:
            if not (share := strength(event, step * self._step_s, self._step_s)):
                continue
            if before is not None:
                vector[places] = before[places] if event.value is None else event.value
            elif event.flow_kg_s is not None:
                vector[places] += share * event.flow_kg_s
            else:
                vector[places] *= 1 + share * (_factor(event) - 1)


def _factor(event: Event) -> float:
    """A trip or a loss of supply scales `in_service` to nothing."""
    if event.factor is not None:
        return event.factor
    return 0.0 if event.fraction is None else 1 - event.fraction
