"""The set-points of compressors, regulators and valves. Their laws are in `gas/links.py`."""

import numpy as np

from dispatch.model.core.algebra import stack
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column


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
