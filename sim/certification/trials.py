"""The courses of the forecast error that a plan is tried on. All stay within its band, and within its slew."""

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from plant_models.gas.properties import H2_MJ_KG
from scenarios.forecast.outlook import interpolate
from scenarios.schema.case import Case

_SWITCH_PERIODS = (0.4, 1.5, 4.0)  # how long an alternating path stays on one side: short for ramps, long for fronts


def trial_places(case: Case, plan: Plan, time_s: Floats) -> list[Floats]:
    """Each path's place in the band at each time, from -1 at the bottom to 1 at the top. The nominal path is first."""
    knots_s, band = plan.outlook.knots_s, plan.band
    if not any(point.response_high.any() or point.response_low.any() for point in plan.setpoints.values()):
        return [0 * time_s]
    aims = [np.ones_like(time_s)]
    aims += [np.where(time_s // (periods * knots_s[1]) % 2, 1.0, -1.0) for periods in _SWITCH_PERIODS]
    aims += list(np.unique(_filling_sides(case, plan, time_s), axis=0))
    tables = interpolate(
        time_s, knots_s, np.array([band.low_mw, band.high_mw, band.slew_mw_min * case.time.step_s / 60])
    )
    return [0 * time_s, *_pursue(np.unique([*aims, *-np.array(aims)], axis=0), *tables)]


def _filling_sides(case: Case, plan: Plan, time_s: Floats) -> Floats:
    """For each store, the side of the band that fills it at each time."""
    nets_kg_s = []
    for station in case.stations:
        power, inject = (plan.setpoints[f"station/{station.name}/{key}"] for key in ("power_mw", "inject_kg_s"))
        made_kg_s = (
            (power.response_high - power.response_low) * station.efficiency * station.charge_efficiency / H2_MJ_KG
        )
        net_kg_s = made_kg_s - (inject.response_high - inject.response_low) / station.discharge_efficiency
        if reactor := plan.setpoints.get(f"station/{station.name}/methanation_kg_s"):
            net_kg_s -= (reactor.response_high - reactor.response_low) / station.discharge_efficiency
        nets_kg_s.append(net_kg_s / station.inject_max_kg_s)
    return np.where(interpolate(time_s, plan.outlook.knots_s, np.array(nets_kg_s)) > -1e-3, 1.0, -1.0)


def _pursue(aims: Floats, low_mw: Floats, high_mw: Floats, reach_mw: Floats) -> Floats:
    """Head for the edge that each row of `aims` names, by no more than `reach_mw` a step."""
    error_mw = np.where(aims > 0, high_mw, low_mw)
    for step in range(1, error_mw.shape[1]):
        before_mw, reach = error_mw[:, step - 1], min(reach_mw[step - 1], reach_mw[step])
        error_mw[:, step] = np.clip(error_mw[:, step], before_mw - reach, before_mw + reach).clip(
            low_mw[step], high_mw[step]
        )
    return error_mw / np.maximum(np.where(error_mw > 0, high_mw, -low_mw), 1e-9)
