"""The worst expected cost of re-dispatch, against a linear programme over the Wasserstein ball."""

import numpy as np
import pytest
from scipy import optimize, sparse

from dispatch.bands import History
from dispatch.plan import load_plan
from plant_models.gas.properties import H2_MJ_KG

WASSERSTEIN = {"preset": "paper", "ambiguity": "wasserstein", "radius": 0.05}


def worst_cost(plan, cost_per_h):
    """Each past error may stay or be carried to an edge of the band: for a convex cost no other place gains more."""
    total, band = 0.0, plan.band
    for k, errors in enumerate(History.sampled(plan.outlook).in_sigmas(plan.outlook)):
        sigma_mw = plan.outlook.total_sigma_mw[k]
        past_mw = np.clip(errors[np.isfinite(errors)] * sigma_mw, band.low_mw[k], band.high_mw[k])
        places_mw = np.stack(np.broadcast_arrays(past_mw, band.low_mw[k], band.high_mw[k]), axis=1)
        each, count = sparse.kron(sparse.eye(len(past_mw)), np.ones((1, 3))), len(past_mw)
        distance_mw, gain = abs(places_mw - past_mw[:, None]).ravel(), cost_per_h(k, places_mw.ravel())
        worst = optimize.linprog(-gain, [distance_mw], [0.05 * sigma_mw * count], each, np.ones(count))
        total -= worst.fun / count * (0.5 if k in (0, 3) else 1)
    return total


def response(plan, name, k, error_mw):
    point, width_mw = plan.setpoints[name], plan.band.high_mw[k] - plan.band.low_mw[k]
    return (point.response_high[k] - point.response_low[k]) / (width_mw or 1) * error_mw


@pytest.mark.parametrize(("curvature", "excess"), [(0, 1e-3), (0.02, 0.02)])
def test_the_term_is_exact_for_linear_costs_and_just_above_for_quadratic_ones(small_plan, curvature, excess):
    plan = small_plan("grid", {"units.0.cost_per_mw2h": curvature}, **WASSERSTEIN)

    def cost_per_h(k, error_mw):
        steam_mw, peaker_mw = (response(plan, f"unit/{name}/power_mw", k, error_mw) for name in ("steam", "peaker"))
        scheduled_mw = plan.setpoints["unit/steam/power_mw"].schedule[k]
        return 30 * steam_mw + curvature * ((scheduled_mw + steam_mw) ** 2 - scheduled_mw**2) + 40 * peaker_mw

    worst = worst_cost(plan, cost_per_h)
    assert worst <= plan.costs["redispatch"] <= worst + excess * abs(worst)
    assert plan.cost == pytest.approx(sum(plan.costs.values()))


def test_fuel_hydrogen_and_curtailment_are_priced_and_the_plan_reloads(small_case, small_plan, tmp_path):
    plan = small_plan("coupled", **WASSERSTEIN)
    prices = {
        "unit/steam/power_mw": 30,
        "unit/peaker/power_mw": 2 + 30 / 0.5,
        "renewable/solar/curtail_mw": 30,
        "station/plant/inject_kg_s": -30 * H2_MJ_KG,
    }
    worst = worst_cost(plan, lambda k, s: sum(price * response(plan, name, k, s) for name, price in prices.items()))
    assert plan.costs["redispatch"] == pytest.approx(worst, abs=0.1 * plan.band.ball.radius_mw.sum())  # the rounding
    plan.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json", small_case("coupled")).costs == plan.costs


def test_co2_and_methanation_are_priced(small_plan):
    """Methane gives 44.01 kg of CO2 and 891.5 MJ a kmol, and takes 8.064 kg of hydrogen."""
    changes = {"emitted_co2_per_t": 40, "units.0.co2_kg_mwh": 500, "gas.composition": {"methane": 1.0}}
    changes |= {"stations.0.methanation_max_kg_s": 0.3, "stations.0.co2_per_t": 20, "stations.0.inject_max_kg_s": 1e-3}
    changes |= {"stations.0.store_max_kg": 200, "stations.0.store_initial_kg": 100}
    plan, gas_per_mwh = small_plan("coupled", changes, **WASSERSTEIN), 30 + 40 * 3.6 * 44.01 / 891.5
    prices = {
        "unit/steam/power_mw": 30 + 40 * 0.5,
        "unit/peaker/power_mw": 2 + gas_per_mwh / 0.5,
        "renewable/solar/curtail_mw": 30,
        "station/plant/inject_kg_s": -gas_per_mwh * H2_MJ_KG,
        "station/plant/methanation_kg_s": (20 * 3.6 * 44.01 - gas_per_mwh * 891.5) / 8.064,
    }
    assert plan.setpoints["station/plant/methanation_kg_s"].response_high.max() > 0.01
    worst = worst_cost(plan, lambda k, s: sum(price * response(plan, name, k, s) for name, price in prices.items()))
    assert plan.costs["redispatch"] == pytest.approx(worst, abs=0.1 * plan.band.ball.radius_mw.sum())


@pytest.mark.parametrize("settings", [{"ambiguity": "kl"}, {"ambiguity": "wasserstein", "participants": "nobody"}])
def test_other_plans_carry_no_such_cost(small_plan, settings):
    assert "redispatch" not in small_plan("grid", preset="paper", **settings).costs
