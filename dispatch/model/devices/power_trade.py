"""Power bought at a price that varies in time, and load shed at a price."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program
from dispatch.model.core.scales import dearest_per_mwh
from hcng_base.arrays import Floats
from plant_models.devices.power_trade import Sheddable
from scenarios.schema.devices.power_trade import PRICED_UNIT
from scenarios.schema.profile import sample

_SAMPLES = 120  # of a price in each period
_RESIDUE = 1e-4  # of its scale: more than an interior-point method leaves of a variable that belongs at zero


def add_power_trade(program: Program, day: Day, units: Control) -> Contribution:
    """Pay ∫ price P dt for each unit's schedule P in MW, linear between knots, and let load be shed."""
    if PRICED_UNIT.elements(day.case):
        program.pay("purchase", units.schedule * _price_per_mw(day))
    return _add_shedding(program, day)


def _price_per_mw(day: Day) -> Floats:
    """What a MW at each knot costs: the integral of the price times that knot's share of the schedule.

    A tariff often jumps at a knot, so its value there alone would misprice a whole period.
    """
    knots_s = day.outlook.knots_s
    elapsed = (np.arange(_SAMPLES) + 0.5) / _SAMPLES  # of the period, at each sample
    time_s = (knots_s[:-1, None] + day.period_s * elapsed).ravel()
    prices = sample((unit.price_per_mwh for unit in day.case.units), time_s).reshape(-1, len(knots_s) - 1, _SAMPLES)
    period_after = np.pad(prices @ (1 - elapsed), ((0, 0), (0, 1)))
    period_before = np.pad(prices @ elapsed, ((0, 0), (1, 0)))
    return (period_after + period_before) * day.period_s / 3600 / _SAMPLES


def _add_shedding(program: Program, day: Day) -> Contribution:
    """The load that is shed at each bus, at its own power factor: the VPO paper's (53).

        0 ≤ shed ≤ shed_max_fraction × load
        cost = Σ h shed_per_mwh shed

    Powers are in MW, and h in hours. A model that counts deficits sheds nothing, so that they are all that is lacking.
    """
    grid = day.case.grid
    buses, load_mva = Sheddable.of(day.case)
    if not (buses and grid and grid.shed_per_mwh):
        return Contribution()
    load_mw = load_mva.real[:, None]
    most_mw = grid.shed_max_fraction * load_mw * day.at_knots([grid.load_scale])
    if day.deficits:
        return Contribution({"bus_shed_mw": Control.unresponsive(Expression.of(0 * most_mw))})
    # The objective is scaled by its dearest variable, so a high price on a whole load would drown all other costs.
    scale_mw = load_mw * min(dearest_per_mwh(day) / grid.shed_per_mwh, 1) / 3
    shed_mw = program.variable("shed", most_mw.shape, scale=scale_mw, low=0, high=most_mw)
    program.pay("shedding", shed_mw * (grid.shed_per_mwh * day.hours))
    commanded_mw = shed_mw * (shed_mw / scale_mw).apply(lambda share: share > _RESIDUE)
    shed_mvar = shed_mw * (load_mva.imag[:, None] / load_mw)
    relief = Feed(buses, Control.unresponsive(shed_mw), Control.unresponsive(shed_mvar))
    return Contribution({"bus_shed_mw": Control.unresponsive(commanded_mw)}, buses=[relief])
