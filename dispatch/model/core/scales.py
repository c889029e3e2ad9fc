"""The usual sizes of powers, factors and prices, by which the programme scales itself."""

from collections.abc import Sequence

import numpy as np

from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from hcng_base.arrays import Floats
from scenarios.schema.devices.flexible import Flexible


def power_scale_mw(day: Day, devices: Sequence[Flexible]) -> Floats:
    """A device's range, unless that is far beyond the grid's demand, as an external grid's is."""
    span_mw = np.maximum(column(devices, "p_max_mw"), -column(devices, "p_min_mw"))
    demand_mw = day.case.network.net.load.p_mw.abs().sum() if day.case.grid else 0.0
    return np.clip(span_mw, 1e-3, max(demand_mw, day.outlook.rating_mw.sum(), 1.0))


def factor_scale(day: Day, size_mw: Floats) -> Floats:
    """The affine factor that sweeps a device of this size across the band, and at most 1."""
    return np.minimum(size_mw / np.maximum(day.high_mw - day.low_mw, 1e-9), 1)


def dearest_per_mwh(day: Day) -> float:
    """The size of the highest price that a unit, a source or a site puts on a MWh."""
    units = day.case.units
    slope = column(units, "cost_per_mwh") + 2 * column(units, "cost_per_mw2h") * power_scale_mw(day, units)
    power = slope + day.at_knots(unit.price_per_mwh for unit in units)
    gas = day.at_knots(source.price_per_mwh for source in day.case.gas.sources)
    curtailment = column(day.case.renewables, "curtailment_per_mwh")
    return max(np.abs(prices).max(initial=1.0) for prices in (power, gas, curtailment))
