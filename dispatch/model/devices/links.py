"""The set-points of compressors, regulators and valves. Their laws are in `gas/links.py`."""

import numpy as np

from dispatch.model.core.algebra import stack
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column


def add_link_settings(program: Program, day: Day) -> Control:
    """Liu's (4h). Compressors come first, then regulators and valves."""
    gas = day.case.gas
    compressors = gas.compressors
    given = day.at_knots(c.ratio or c.outlet_bar for c in compressors)
    chosen, by_ratio = (
        np.isfinite(column(compressors, "ratio_max")),
        np.array([[c.ratio is not None] for c in compressors], bool).reshape(-1, 1),
    )
    scale = np.where(by_ratio, 1.0, given.max(axis=1, keepdims=True, initial=1))
    low, high = np.where(chosen, 1, given), np.where(chosen, np.inf, given)
    setting = program.variable("compressor", given.shape, scale=scale, start=given, low=low, high=high)
    low, high = (np.where(chosen & by_ratio, column(compressors, key), np.nan) for key in ("ratio_min", "ratio_max"))
    program.limit(channels("compressor", compressors, "ratio"), setting, low=low, high=high, scale=1, knots=day.knots)
    prefer_steady(program, setting, 0.2 * scale)
    others = day.at_knots(
        [*(regulator.outlet_bar for regulator in gas.regulators), *(valve.open for valve in gas.valves)]
    )
    return Control.unresponsive(stack([setting, others]))
