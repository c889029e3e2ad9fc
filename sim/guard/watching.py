"""The limits that the guard watches, and how it weighs the harm of breaking them."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from hcng_base.arrays import Flags, Floats
from monitoring.frames import LOWER, UPPER, Limit, RunInfo, plant_limits
from plant_models.channels import Channel
from scenarios.schema.case import Case
from scenarios.schema.declaration import has
from scenarios.schema.registry import KINDS

SUPPLY, SAFETY, RATING = range(3)
# The ranking. Any other kind is a device's or a branch's rating.
_RANKS = {"unserved": SUPPLY, "solver": SUPPLY, "pressure": SAFETY, "hvf": SAFETY, "quality": SAFETY, "voltage": SAFETY}
_NEVER_NEGATIVE = ("unserved", "store", "solver")  # their channels are zero at best, so they can have no margin
_MARGIN = 1.0  # tolerances
_DISTRUST = 0.25  # of the offset
_LEVEL_TOLERANCE = 0.002  # of a store's range
_UNKNOWN = 10.0  # tolerances by which a reading with no value counts as beyond its limit


class Watched:
    """Every limit of the plant, and then the ends of its stores. Excesses are in units of each one's tolerance."""

    def __init__(self, case: Case, info: RunInfo) -> None:
        judged = plant_limits(info.limits)
        self.limits = limits = [*judged, *_store_levels(case)]
        self.judged = np.arange(len(limits)) < len(judged)
        places = info.channels.places
        self._places = np.array([places[limit.channel.name] for limit in limits], int)
        self._reached = np.array([k for k, limit in enumerate(limits) if limit.reach], int)
        self._reaches = np.array([places[limit.reach.name] for limit in limits if limit.reach], int)
        self._side = np.array([limit.side for limit in limits], float)
        self._bound = np.array([limit.bound for limit in limits])
        self.tolerance = np.array([max(limit.tolerance, 1e-9) for limit in limits])
        self.offsets = np.zeros(len(limits))  # what the plant reads less what the twin does

        self.rank = np.array([_RANKS.get(limit.kind, RATING) for limit in limits])
        self.unserved = np.array([limit.kind == "unserved" for limit in limits])
        self._can_have_margin = np.array([limit.kind not in _NEVER_NEGATIVE for limit in limits])
        # Beyond a store's end or a balancing unit's range something is cut at once, so their tolerance is not used.
        self.sheer = ~self.judged | np.array([limit.channel.quantity == "asked_mw" for limit in limits])
        self.element_kinds = np.array([limit.channel.kind for limit in limits])
        self._cost_place = places["system/plant/cost_per_h"]

    @property
    def margin(self) -> Floats:
        """How far inside its bound a threatened limit is kept: more where the twin has proved wrong."""
        return self._can_have_margin * (_MARGIN + _DISTRUST * np.abs(self.offsets) / self.tolerance)

    def values(self, readings: Floats, offsets: Floats | None = None) -> Floats:
        """What the plant is expected to read, for one row of the twin's readings or for several."""
        return readings[..., self._places] + (self.offsets if offsets is None else offsets)

    def excess(self, readings: Floats, offsets: Floats | None = None) -> Floats:
        """How far beyond its bound each limit is. It is broken above 1."""
        excess = self._side * (self.values(readings, offsets) - self._bound)
        excess[..., self._reached] -= readings[..., self._reaches]
        excess /= self.tolerance
        excess[excess != excess] = _UNKNOWN
        return excess

    def broken(self, readings: Floats) -> Flags:
        """As the plant would be judged."""
        return (self.excess(readings) > 1) & self.judged

    def cost_per_h(self, readings: Floats) -> Floats:
        """Of running the plant; zero where it is unknown."""
        return np.nan_to_num(readings[..., self._cost_place])


def _store_levels(case: Case) -> Iterator[Limit]:
    """A store is judged on the flow that it turns away, which gives no sign until it is full. Its level does."""
    for kind in KINDS:
        for store in kind.stores:
            for element in kind.elements(case):
                low, high = store.span(element) if has(element, store.only_with) else (0.0, 0.0)
                channel = Channel(kind.name, element.name, store.level)
                if low < high and isfinite(high):
                    yield Limit("store", channel, LOWER, low, _LEVEL_TOLERANCE * (high - low))
                    yield Limit("store", channel, UPPER, high, _LEVEL_TOLERANCE * (high - low))
