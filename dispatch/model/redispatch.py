"""The worst expected cost of re-dispatch over a Wasserstein ball: the second term of the VPO paper's (59)."""

import numpy as np

from dispatch.model.core.algebra import Expression, magnitude
from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, column
from dispatch.model.devices.dosing import dose_prices
from dispatch.model.devices.emissions import source_co2_per_mwh, unit_co2_per_mwh
from dispatch.model.devices.methanation import feedstock_per_h
from dispatch.model.devices.sources import source_property
from dispatch.model.devices.stations import Outlets

_ROUNDING_PER_MWH = 0.1
_USUAL_PER_MWH = 30.0


def add_worst_redispatch(
    program: Program,
    day: Day,
    units: Control,
    curtail: Control,
    inject: Control,
    sources: Control,
    dose: Control,
    needed_factor_mw: Expression,
) -> None:
    """Under the affine rule an error of s MW adds Q(s) = c s + q s² to the hourly cost.

        cost = Σ h (c E[s] + q E[s²] + θ slope),   slope = |c + q (high + low)| + q (high - low)

    c sums each device's factor times its marginal price per MWh, and q each unit's `cost_per_mw2h` times its factor
    squared. h is in hours. The ball's radius θ and the band's edges are in MW.

    Carrying probability a mean distance θ within the band raises E[Q] by at most θ times Q's steepest slope there.
    The bound is reached when Q is linear and θ is small.
    """
    ball = day.band.ball
    knots = np.flatnonzero(day.uncertain)
    if ball is None or not len(knots):
        return
    curvature = column(day.case.units, "cost_per_mw2h")
    marginal_per_mwh = column(day.case.units, "cost_per_mwh") + unit_co2_per_mwh(day) + 2 * curvature * units.schedule
    marginal_per_mwh += day.at_knots(unit.price_per_mwh for unit in day.case.units)
    linear = (
        (marginal_per_mwh * units.factor).total()
        + (curtail.factor * column(day.case.renewables, "curtailment_per_mwh")).total()
        + _gas_per_mwh(day, needed_factor_mw, inject, sources)
        + (dose.factor * sum(dose_prices(day).values())).total()
        + feedstock_per_h(day, inject.factor)
    )[:, knots]
    quadratic = (curvature * units.factor**2).total()[:, knots]
    low_mw, high_mw = day.low_mw[knots], day.high_mw[knots]

    # A variable of its own, so that its magnitude does not couple every pair of devices in the Hessian.
    middle = program.variable("redispatch slope", (1, len(knots)), scale=_USUAL_PER_MWH, start=-_USUAL_PER_MWH)
    program.require_zero(linear + quadratic * (high_mw + low_mw) - middle, scale=_USUAL_PER_MWH)
    steepest_per_mwh = magnitude(middle, _ROUNDING_PER_MWH) + quadratic * (high_mw - low_mw)

    expected_per_h = linear * ball.mean_mw[knots] + quadratic * ball.mean_square_mw2[knots]
    program.pay("redispatch", (expected_per_h + steepest_per_mwh * ball.radius_mw[knots]) * day.hours[knots])


def _gas_per_mwh(day: Day, needed_factor_mw: Expression, inject: Control, sources: Control) -> Expression:
    """Gas bought for each MWh of error. What no flow source answers comes from those that hold a pressure."""
    supplies = day.case.gas.sources
    if not supplies:
        return Expression.of(np.zeros(len(day.knots)))
    price_per_mwh = day.at_knots(source.price_per_mwh for source in supplies) + source_co2_per_mwh(day)
    answered = sources.factor * (source_property(day, "j_mol") / source_property(day, "kg_mol") / 1e6)
    needed = needed_factor_mw - (inject.factor * Outlets.of(day.case).mj_kg).total()
    holding = [source.holds_pressure for source in supplies]
    rest_per_mwh = (price_per_mwh[holding] if any(holding) else price_per_mwh).mean(axis=0)
    return (answered * price_per_mwh).total() + (needed - answered.total()) * rest_per_mwh
