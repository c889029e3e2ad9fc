"""An action: for each chosen set-point, a number from -1 to 1 that says how far to depart from the plan."""

from collections.abc import Mapping
from math import inf
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from plant_models.compiled import kernel
from plant_models.inputs import Input, setpoint_layout
from scenarios.schema.case import Case
from scenarios.schema.declaration import Span
from sim.learning.choices import Choice, chosen


class Departures:
    """set-point = planned + action × reach, kept within the device's span.

    The reach is in the set-point's own unit. By default it is the width of its range, so that any value can be reached.
    """

    def __init__(self, case: Case, ranges: Mapping[str, Span], actions: Choice | None) -> None:
        layout = setpoint_layout(case)
        free = {entry.channel.name: entry for entry in layout.inputs if not entry.declared.automatic(entry.element)}
        if actions is None:
            actions = _usual_setpoints(free, ranges)
        reaches = chosen("actions", actions, list(free), "set-point that takes commands")
        if not reaches:
            raise InputError(f"`actions`: there is no set-point to move in {case.name!r}; name at least one")
        self.names = list(reaches)
        self.reach = np.array([_reach(name, given, ranges) for name, given in reaches.items()])
        self.places = np.array([layout.channels.place(name) for name in self.names], np.int64)
        self._spans = np.array([free[name].declared.span(free[name].element) for name in self.names], float)

    def checked(self, action: ArrayLike) -> Floats:
        """A copy of an action, as `apply` takes it."""
        try:
            vector = np.array(action, float)
            if vector.shape == self.reach.shape:
                return vector
        except (TypeError, ValueError):
            pass
        raise InputError(f"the action is {action!r:.60}; expected an array of shape {self.reach.shape}")

    def apply(self, action: Floats, setpoints: Floats) -> None:
        """Move the plan's vector of all set-points in place. An action beyond ±1 counts as ±1."""
        unknown = _depart(action, self.reach, self._spans, self.places, setpoints)
        if unknown >= 0:
            raise InputError(f"the action for {self.names[unknown]} is {action[unknown]}; expected a finite number")


def _usual_setpoints(free: Mapping[str, Input], ranges: Mapping[str, Span]) -> list[str]:
    """Those that hold a reserve or are judged against a rating, as powers and flows. Failing any, all with a range."""
    ranged = [name for name in free if name in ranges]
    rated = [name for name in ranged if free[name].declared.reserve or free[name].declared.judged_as]
    return rated or ranged


def _reach(name: str, given: object, ranges: Mapping[str, Span]) -> float:
    if given is None and name in ranges:
        low, high = ranges[name]
        return high - low
    if isinstance(given, Real) and 0 < float(given) < inf:
        return float(given)
    fault = "has no range in the case" if given is None else f"has the reach {given!r:.60}"
    raise InputError(f"`actions`: {name} {fault}; give its largest departure, above 0, as in {{{name!r}: 10}}")


@kernel
def _depart(action: Floats, reach: Floats, spans: Floats, places: Ints, setpoints: Floats) -> int:
    """Returns the place of an action that is not finite, or else -1."""
    for k in range(len(action)):
        if not np.isfinite(action[k]):
            return k
        if action[k] == 0:
            continue
        planned = setpoints[places[k]]
        moved = planned + reach[k] * min(max(action[k], -1.0), 1.0)
        # Beyond its band a plan may itself ask too much. A small action must then still be a small change.
        low = min(spans[k, 0], planned)
        high = max(spans[k, 1], planned)
        setpoints[places[k]] = min(max(moved, low), high)
    return -1
