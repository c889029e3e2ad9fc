"""The limits that the guard watches, and how it weighs the harm of breaking them."""

import numpy as np

from hcng_base.arrays import Flags, Floats
from monitoring.frames import RunInfo, plant_limits

SUPPLY, SAFETY, RATING = range(3)
# The ranking. Any other kind is a device's or a branch's rating.
_RANKS = {"unserved": SUPPLY, "solver": SUPPLY, "pressure": SAFETY, "hvf": SAFETY, "quality": SAFETY, "voltage": SAFETY}
_NEVER_NEGATIVE = ("unserved", "store", "solver")  # their channels are zero at best, so they can have no margin
_UNKNOWN = 10.0  # tolerances by which a reading with no value counts as beyond its limit


class Watched:
    """Every limit of the plant. Arrays have an entry for each, and excesses are in units of its tolerance."""

    def __init__(self, info: RunInfo) -> None:
        self.limits = limits = plant_limits(info.limits)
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
        self.can_have_margin = np.array([limit.kind not in _NEVER_NEGATIVE for limit in limits])
        self.element_kinds = np.array([limit.channel.kind for limit in limits])
        self._cost_place = places["system/plant/cost_per_h"]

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
        return self.excess(readings) > 1

    def cost_per_h(self, readings: Floats) -> Floats:
        """Of running the plant; zero where it is unknown."""
        return np.nan_to_num(readings[..., self._cost_place])
