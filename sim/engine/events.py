"""Scripted events. Each one scales, adds to or holds some places of one vector for a while."""

from collections.abc import Mapping
from math import inf, pi
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints
from scenarios.schema.script import Event


class _Effect(NamedTuple):
    event: Event
    places: Ints


def strength(event: Event, time_s: float, step_s: float) -> float:
    """How fully an event acts, from 0 to 1, in the step that ends at `time_s`.

    With a ramp it rises linearly from `start_s` and falls linearly from `end_s`, each over `ramp_s`.
    Without one, it acts fully in every step that it touches.
    """
    end_s = inf if event.end_s is None else event.end_s
    if not event.ramp_s:
        return float(event.start_s < time_s and time_s - step_s < end_s)
    risen = _ramp(time_s - event.start_s, event.ramp_s)
    fallen = _ramp(time_s - end_s, event.ramp_s)
    return risen - fallen


def _ramp(elapsed_s: float, ramp_s: float) -> float:
    return min(max(elapsed_s / ramp_s, 0.0), 1.0)


class Effects:
    """The events that act on one vector, whose `places` are known by the names that targets use.

    They depend on the time alone, so one may be added at any step.
    """

    def __init__(self, places: Mapping[str, int], step_s: int) -> None:
        self._places = places
        self._step_s = step_s
        self._effects: list[_Effect] = []

    def add(self, event: Event, names: list[str]) -> None:
        """Let an event act on the named places. Names that belong to another vector are passed over."""
        places = [self._places[name] for name in names if name in self._places]
        if places:
            self._effects.append(_Effect(event, np.array(places)))

    def affected(self, step: int) -> list[str]:
        """The names of the places on which some event acts in this step."""
        active: set[int] = set()
        for event, places in self._effects:
            if strength(event, step * self._step_s, self._step_s):
                active.update(places.tolist())
        if not active:
            return []
        return [name for name, place in self._places.items() if place in active]

    def apply(self, step: int, vector: Floats, before: Floats | None = None) -> None:
        """Change the vector of a step in place.

        Given the last step's vector as `before`, the events are stuck signals: each holds its `value`, or else the last
        one. Otherwise an event adds its flow or its hole's area, or scales by its factor, as its strength says.
        """
        for event, places in self._effects:
            share = strength(event, step * self._step_s, self._step_s)
            if not share:
                continue
            if before is not None:
                vector[places] = before[places] if event.value is None else event.value
            elif event.flow_kg_s is not None:
                vector[places] += share * event.flow_kg_s
            elif event.diameter_mm is not None:
                vector[places] += share * pi / 4 * (event.diameter_mm / 1e3) ** 2
            else:
                vector[places] *= 1 + share * (_factor(event) - 1)


def _factor(event: Event) -> float:
    """A trip or a loss of supply scales `in_service` to nothing."""
    if event.factor is not None:
        return event.factor
    return 0.0 if event.fraction is None else 1 - event.fraction
