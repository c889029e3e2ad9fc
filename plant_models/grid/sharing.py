"""Who takes up an island's imbalance, and in which order. No power flow is solved here.

    A deficit                                   A surplus
    1. units with a droop rise                  1. units with a droop fall
    2. the reference rises                      2. the reference falls
    3. all that draws power is cut back         3. renewable output is curtailed
                                                4. all else that feeds power is backed down

Each stage begins when the one before has reached its end. Within the first, a unit moves by ΔP = K Δf, with the same
relative change of frequency Δf for all and K = rating / droop, until it saturates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Flags, Floats


class Allocation(NamedTuple):
    """What everything in an island does. Each share is of what it would do by itself."""

    unit_mw: Floats
    served_share: float  # of all that draws
    renewable_share: float
    feeding_share: float  # of the other devices that feed, such as batteries
    unmet_mw: float  # the imbalance that the first two stages left: positive for a deficit
    beyond_mw: float  # and that all stages left


@dataclass(frozen=True)
class Resources:
    """An island's running units, with a value for each, and the totals of all else. Powers are in MW."""

    set_mw: Floats
    low_mw: Floats
    high_mw: Floats
    droop_mw: Floats  # K; zero without a droop
    reference: Flags
    drawing_mw: float
    renewable_mw: float
    feeding_mw: float

    def imbalance_mw(self, served_share: float, losses_mw: float) -> float:
        """The deficit if nothing responded."""
        return served_share * self.drawing_mw + losses_mw - self.set_mw.sum() - self.renewable_mw - self.feeding_mw

    def allocate(self, imbalance_mw: float, served_share: float = 1.0) -> Allocation:
        """Cover a deficit, or a surplus if it is negative, with at most `served_share` of the load to begin with."""
        sign = 1.0 if imbalance_mw >= 0 else -1.0
        room_mw = self.high_mw - self.set_mw if sign > 0 else self.set_mw - self.low_mw
        left_mw = abs(imbalance_mw)
        unit_mw = self.set_mw.copy()
        for weights in (self.droop_mw, self.reference & (self.droop_mw == 0)):
            moved_mw, left_mw = share_out(left_mw, weights, room_mw)
            unit_mw += sign * moved_mw
        unmet_mw = sign * left_mw

        if sign > 0:
            cut, left_mw = _part(left_mw, served_share * self.drawing_mw)
            return Allocation(unit_mw, served_share * (1 - cut), 1.0, 1.0, unmet_mw, left_mw)
        curtailed, left_mw = _part(left_mw, self.renewable_mw)
        room_mw = np.maximum(unit_mw - self.low_mw, 0)
        backed, left_mw = _part(left_mw, room_mw.sum() + self.feeding_mw)
        return Allocation(unit_mw - backed * room_mw, served_share, 1 - curtailed, 1 - backed, unmet_mw, -left_mw)


def share_out(amount_mw: float, weights: Floats | Flags, room_mw: Floats) -> tuple[Floats, float]:
    """Each one's part, min(weight × level, room), at the level where they add up to the amount; and the rest."""
    (sharing,) = weights.nonzero()
    parts_mw = np.zeros(len(room_mw))
    if not len(sharing):
        return parts_mw, amount_mw
    room = room_mw[sharing]
    left_mw = amount_mw - room.sum()
    if left_mw >= 0:
        parts_mw[sharing] = room
        return parts_mw, left_mw
    weight = weights[sharing].astype(float)
    order = (room / weight).argsort()  # in which they saturate
    saturated_mw = room[order].cumsum() - room[order]
    free_weight = weight[order][::-1].cumsum()[::-1]
    level = ((amount_mw - saturated_mw) / free_weight).max()  # any wrong guess of who is saturated gives too little
    parts_mw[sharing] = np.minimum(weight * level, room)
    return parts_mw, 0.0


def _part(amount_mw: float, room_mw: float) -> tuple[float, float]:
    """The share of the room that the amount takes, and what does not fit."""
    if amount_mw <= 0:
        return 0.0, 0.0
    return (amount_mw / room_mw, 0.0) if amount_mw < room_mw else (1.0, amount_mw - room_mw)
