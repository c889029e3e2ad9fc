"""The set-points of compressors, regulators and valves, and the drives' load. Their laws are in `gas/links.py`."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column
from dispatch.model.grid.topology import Topology
from hcng_base.arrays import Flags, Ints

_RESIDUE = 1e-3  # of a drive's usual power: what the rounded laws may leave below zero at rest


class Drives(NamedTuple):
    """The compressors' electric drives, a row for each."""

    rows: Ints  # among the compressors
    buses: list[str]
    live: Flags  # whether the bus is energised at each knot
    power_mw: Expression
    usual_mw: np.ndarray

    @property
    def feed(self) -> Feed:
        """Their load on the grid."""
        return Feed(self.buses, Control.unresponsive(-self.power_mw))


def add_drives(program: Program, day: Day, topology: Topology) -> Drives | None:
    """The power that each takes on the forecast, which `gas/links.py` ties to its work.

    Off the forecast, the change in that power is left to the balancing unit, as the change in losses is.
    """
    compressors = day.case.gas.compressors
    buses = {row: compressor.bus for row, compressor in enumerate(compressors) if compressor.bus}
    if not buses:
        return None
    rows = np.array(list(buses))
    live = topology.energised(list(buses.values()))
    usual_mw = column(compressors, "power_max_mw", 1.0)[rows]
    power_mw = program.variable("electric drive", live.shape, scale=usual_mw, low=-_RESIDUE * usual_mw)
    return Drives(rows, list(buses.values()), live, power_mw, usual_mw)


def add_link_settings(program: Program, day: Day) -> Control:
    """The settings of compressors, then of regulators and valves. Liu's (4h) is

        ratio_min ≤ ratio ≤ ratio_max

    The planner chooses the ratio, or the outlet pressure in bar, of a compressor that has a `ratio_max`. All other
    settings stay as given. None answers the error.
    """
    gas = day.case.gas
    compressors = gas.compressors
    given = day.at_knots(c.ratio or c.outlet_bar for c in compressors)
    chosen = np.isfinite(column(compressors, "ratio_max"))
    by_ratio = np.array([c.ratio is not None for c in compressors], bool)[:, None]
    scale = np.where(by_ratio, 1.0, given.max(axis=1, keepdims=True, initial=1))
    low, high = np.where(chosen, 1, given), np.where(chosen, np.inf, given)
    setting = program.variable("compressor", given.shape, scale=scale, start=given, low=low, high=high)
    program.limit(
        channels("compressor", compressors, "ratio"),
        setting,
        low=np.where(chosen & by_ratio, column(compressors, "ratio_min"), np.nan),
        high=np.where(chosen & by_ratio, column(compressors, "ratio_max"), np.nan),
        scale=1,
        knots=day.knots,
    )
    prefer_steady(program, setting, 0.2 * scale)
    outlets_bar = [regulator.outlet_bar for regulator in gas.regulators]
    openings = [valve.open for valve in gas.valves]
    return Control.unresponsive(stack([setting, day.at_knots([*outlets_bar, *openings])]))
