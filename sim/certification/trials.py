"""The courses of the forecast error that a plan is tried on. All stay within its band, and within its slew."""

from collections.abc import Mapping

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from scenarios.forecast.outlook import interpolate
from scenarios.schema.case import Case
from scenarios.schema.declaration import has
from scenarios.schema.registry import STORES

_SWITCH_PERIODS = (0.4, 1.5, 4.0)  # how long an alternating path stays on one side: short for ramps, long for fronts


def trial_places(case: Case, plan: Plan, time_s: Floats) -> list[Floats]:
    """Each path's place in the band at each time, from -1 at the bottom to 1 at the top. The nominal path is first."""
    knots_s, band = plan.outlook.knots_s, plan.band
    responds = any(point.response_high.any() or point.response_low.any() for point in plan.setpoints.values())
    claims_band = plan.settings.participants != "nobody" and (band.low_mw.any() or band.high_mw.any())
    if not (responds or claims_band):
        return [0 * time_s]
    aims = [np.ones_like(time_s)]
    aims += [np.where(time_s // (periods * knots_s[1]) % 2, 1.0, -1.0) for periods in _SWITCH_PERIODS]
    aims += list(np.unique(_filling_sides(case, plan, time_s), axis=0))
    reach_mw = band.slew_mw_min * case.time.step_s / 60
    tables = interpolate(time_s, knots_s, np.array([band.low_mw, band.high_mw, reach_mw]))
    return [0 * time_s, *_pursue(np.unique([*aims, *-np.array(aims)], axis=0), *tables)]


def _filling_sides(case: Case, plan: Plan, time_s: Floats) -> Floats:
    """For each store, the side of the band that fills it at each time."""
    knots_s = plan.outlook.knots_s
    filling = [
        _net_response(plan, f"{kind.name}/{element.name}", store.fills(element)) / store.ratings(element)[0]
        for kind, store in STORES
        for element in kind.elements(case)
        if has(element, store.only_with)
    ]
    return np.where(interpolate(time_s, knots_s, np.array(filling)) > -1e-3, 1.0, -1.0)


def _net_response(plan: Plan, element: str, fills: Mapping[str, float]) -> Floats:
    """How much faster a store fills at the top of the band than at the bottom, at each knot."""
    net = np.zeros(len(plan.outlook.knots_s))
    for quantity, per_unit in fills.items():
        if point := plan.setpoints.get(f"{element}/{quantity}"):
            net += per_unit * (point.response_high - point.response_low)
    return net


def _pursue(aims: Floats, low_mw: Floats, high_mw: Floats, reach_mw: Floats) -> Floats:
    """Head for the edge that each row of `aims` names, by no more than `reach_mw` a step."""
    error_mw = np.where(aims > 0, high_mw, low_mw)
    for step in range(1, error_mw.shape[1]):
        before_mw = error_mw[:, step - 1]
        reach = min(reach_mw[step - 1], reach_mw[step])
        reached_mw = np.clip(error_mw[:, step], before_mw - reach, before_mw + reach)
        error_mw[:, step] = reached_mw.clip(low_mw[step], high_mw[step])
    return error_mw / np.maximum(np.where(error_mw > 0, high_mw, -low_mw), 1e-9)
