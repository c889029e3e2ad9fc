"""The set-points that the guard may move, from the devices' declarations, and its corrections to them in time."""

from math import inf
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints
from monitoring.frames import LOWER, UPPER
from monitoring.limits.of_case import case_limits
from plant_models.channels import Channels
from plant_models.inputs import Input, setpoint_layout
from scenarios.schema.case import Case
from scenarios.schema.declaration import Span
from sim.control.ranges import case_ranges

_UNJUDGED_SHARE = 0.1
_HANDING_BACK_PER_MIN = 0.04  # of a set-point's range


class Correction(NamedTuple):
    """What is added to the controller's set-points: linear between the `steps`, and constant beyond them."""

    steps: Ints
    values: Floats  # a row for each of the steps, and a column for each set-point

    def at(self, steps: Ints) -> Floats:
        """A row for each of these steps."""
        return blending(steps, self.steps) @ self.values

    def plus(self, values: Floats) -> "Correction":
        """With these added to every row."""
        return Correction(self.steps, self.values + values)


def blending(times: Ints, knots: Ints) -> Floats:
    """The weights of linear interpolation: a row for each of the times, and a column for each knot."""
    place = np.interp(times, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0.0)


class Levers:
    """Arrays have an entry for every set-point. Those at `places` are levers: they take commands, and have a range.

    Switches, valves and the starting of units are no levers.
    """

    def __init__(self, case: Case) -> None:
        layout = setpoint_layout(case)
        self._inputs = inputs = layout.inputs
        self.channels = layout.channels
        ranges = _working_ranges(case, inputs)
        self._low, self._high = _columns([entry.declared.span(entry.element) for entry in inputs])
        self._least, self._most = _columns([ranges.get(name, (-inf, inf)) for name in layout.channels.names])
        self.width = np.where(np.isfinite(self._most), self._most - self._least, 1.0)
        self.falling_per_min, self.rising_per_min = _columns([_ramps(entry) for entry in inputs])
        self.whole = np.array([entry.declared.moves != "freely" for entry in inputs], bool)
        self.commanded = np.array([not entry.declared.automatic(entry.element) for entry in inputs], bool)
        self.holding = np.array([entry.declared.shown_by is not None for entry in inputs], bool)  # as a voltage
        movable = np.array([entry.declared.moves != "on_off" for entry in inputs], bool)
        self.places = np.flatnonzero(self.commanded & movable & np.isfinite(self._most))

    def clipped(self, setpoints: Floats) -> Floats:
        """As the devices take them."""
        return np.minimum(np.maximum(setpoints, self._low), self._high)

    def corrected(self, setpoints: Floats, correction: Floats) -> Floats:
        """Set-points whose correction is zero stay exactly as they are."""
        moved = self.clipped(self.clipped(setpoints) + correction)
        moved = np.where(self.whole, np.round(moved), moved)
        return np.where(correction == 0, setpoints, moved)

    def faded(self, correction: Floats, minutes: Floats) -> Floats:
        """What is left of a correction after each of these times, if it is handed back at an even pace."""
        ramp_per_min = np.minimum(-self.falling_per_min, self.rising_per_min)
        per_min = np.minimum(_HANDING_BACK_PER_MIN * self.width, ramp_per_min / 2)
        return np.sign(correction) * np.maximum(np.abs(correction) - minutes[:, None] * per_min, 0.0)

    def reach(self, channels: Channels, readings: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest value that does any good, for each row of readings."""
        least = np.tile(self._least, (len(readings), 1))
        most = np.tile(self._most, (len(readings), 1))
        own: dict[tuple[str, str], dict[str, int]] = {}
        for place, channel in enumerate(channels):
            own.setdefault(channel[:2], {})[channel.quantity] = place
        for place in self.places.tolist():
            entry = self._inputs[place]
            for k, row in enumerate(readings if entry.declared.present_span else ()):
                element = {quantity: row[column] for quantity, column in own[entry.channel[:2]].items()}
                least[k, place], most[k, place] = entry.declared.present_span(
                    (least[k, place], most[k, place]), element
                )
        return least, most


def _working_ranges(case: Case, inputs: list[Input]) -> dict[str, Span]:
    """Those of the case. But a pressure or voltage that is held where no limit is set stays near its own values."""
    ranges = case_ranges(case)
    limited = {(limit.channel.name, limit.side) for limit in case_limits(case, Channels([]))}
    for entry in inputs:
        if entry.declared.shown_by and entry.profile:
            shown = entry.declared.shown_by(entry.element)
            near = (1 - _UNJUDGED_SHARE) * min(entry.profile.value), (1 + _UNJUDGED_SHARE) * max(entry.profile.value)
            low, high = ranges.get(entry.channel.name, near)
            low = low if (shown, LOWER) in limited else min(near[0], high)
            high = high if (shown, UPPER) in limited else max(near[1], low)
            if low < high:
                ranges[entry.channel.name] = low, high
    return ranges


def _ramps(entry: Input) -> tuple[float, float]:
    return entry.declared.ramp.span(entry.element) if entry.declared.ramp else (-inf, inf)


def _columns(pairs: list[tuple[float, float]]) -> Floats:
    return np.array(pairs, float).reshape(-1, 2).T.copy()
