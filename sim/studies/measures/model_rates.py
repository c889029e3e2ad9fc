"""How often a plan fails in the planner's own model: Liu's empirical joint violation probability."""

from math import sqrt

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from scenarios.schema.registry import RESERVES

SAMPLES = 1_000_000
_TOLERANCE_MW = 0.01  # above what the solver leaves of the power balance


def model_violation_rates(plan: Plan, seed: int = 0) -> Floats:
    """At each knot, the share of total errors σ N(√γ1, γ2) that the plan's reserves do not cover.

    The model keeps every other limit for the errors that the reserves cover, so this is the joint rate. An error is
    cut to what the sites can produce. All knots share the draws, so that the worst of them is not the unluckiest.
    """
    outlook = plan.outlook
    settings = plan.settings
    draws = np.sort(np.random.default_rng(seed).normal(sqrt(settings.gamma1), sqrt(settings.gamma2), SAMPLES))
    sigma_mw = np.maximum(outlook.total_sigma_mw, 1e-12)
    forecast_mw = outlook.forecast_mw.sum(axis=0)
    low_mw, high_mw = covered_mw(plan) + _TOLERANCE_MW * np.array([[-1], [1]])
    below = np.searchsorted(draws, low_mw / sigma_mw) * (low_mw > -forecast_mw)
    above = (SAMPLES - np.searchsorted(draws, high_mw / sigma_mw)) * (high_mw < outlook.rating_mw.sum() - forecast_mw)
    return (below + above) / SAMPLES


def covered_mw(plan: Plan) -> Floats:
    """The lowest (first row) and highest (second) total error that the reserves take up, at each knot."""
    total_mw = np.zeros((2, len(plan.outlook.knots_s)))
    for name, setpoint in plan.setpoints.items():
        if reserve := RESERVES.get((name.partition("/")[0], name.rpartition("/")[2])):
            total_mw += reserve.absorbs * np.array([setpoint.response_low, setpoint.response_high])
    return total_mw
