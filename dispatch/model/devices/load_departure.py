"""What the grid's load departs from a straight line between knots, and the room that the units keep for it."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import Control
from dispatch.model.core.flexible import OnOffStatus
from dispatch.model.core.program import Program, column
from dispatch.model.core.scales import dearest_per_mwh, power_scale_mw
from dispatch.model.devices.units import fixed_outputs
from dispatch.model.grid.topology import Topology
from hcng_base.arrays import Flags, Floats

_NEGLIGIBLE = 1e-6  # of the network's load
_SHORTAGE_PRICE = 3.0  # times the dearest


class LoadDeparture(NamedTuple):
    """Linear between its own times, which include the knots."""

    time_s: Floats
    load_mw: Floats

    @classmethod
    def of(cls, topology: Topology) -> "LoadDeparture | None":
        """None if the load is linear between the knots."""
        case, knots_s = topology.day.case, topology.day.outlook.knots_s
        if not case.grid or not case.units:
            return None
        scale = case.grid.load_scale
        time_s = np.union1d(knots_s, np.clip(scale.time_s, 0, knots_s[-1]))
        off_line = scale.at(time_s) - np.interp(time_s, knots_s, scale.at(knots_s))
        if np.abs(off_line).max() < _NEGLIGIBLE:
            return None
        whole_mw = np.interp(time_s, knots_s, [model.load_mva.real.sum() for model in topology.models])
        return cls(time_s, whole_mw * off_line)

    def most_mw(self, side: int, knots_s: Floats) -> Floats:
        """In each period: the furthest above the line for a `side` of 1, and below it for -1."""
        return np.maximum.reduceat(side * self.load_mw, np.searchsorted(self.time_s, knots_s[:-1]))


def keep_room_for_load(program: Program, topology: Topology, power: Control, live: Flags, status: OnOffStatus) -> None:
    """At both ends of each period and on every path, the units together can follow that period's departure d.

        Σ (u p_max - P(s)) + lacking ≥ max d,   Σ (P(s) - u p_min) + lacking ≥ max -d

    All are in MW, and u is 1 while a unit is on. What is lacking has a high price, since the period's middle may have
    more room than its ends. Certification shows whether it has.
    """
    day = topology.day
    if not (departure := LoadDeparture.of(topology)):
        return
    units = day.case.units
    follows = live & ~fixed_outputs(day)[:, None]
    scale_mw = power_scale_mw(day, units).max()
    for side, name, key in ((1, "up", "p_max_mw"), (-1, "down", "p_min_mw")):
        in_period_mw = departure.most_mw(side, day.outlook.knots_s)
        needed_mw = np.maximum(np.append(in_period_mw, 0), np.append(0, in_period_mw))
        most_mw = np.where(needed_mw > 0, np.inf, 0)
        lacking_mw = program.variable(f"lacking room {name}", (1, len(day.knots)), scale=scale_mw, low=0, high=most_mw)
        program.penalise(lacking_mw * (_SHORTAGE_PRICE * dearest_per_mwh(day) * day.hours))
        for path in day.paths:
            room_mw = ((status.on * column(units, key) - power.on(path)) * (side * follows)).total() + lacking_mw
            program.limit(
                [f"system/units/room_{name}_mw"],
                room_mw[:, path.knots],
                low=np.where(needed_mw > 0, needed_mw, np.nan)[path.knots],
                scale=scale_mw,
                knots=path.knots,
                path=path.name,
                physical=True,
            )
