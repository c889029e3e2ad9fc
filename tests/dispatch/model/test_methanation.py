"""Planning with reactors and a price on CO2, against hand calculations and the plant."""

import numpy as np
import pytest

from dispatch.plan import load_plan
from hcng_sim import Simulation, make_plan

REACTOR = {"stations.0.methanation_max_kg_s": 0.3, "stations.0.methanation_efficiency": 0.9, "stations.0.co2_per_t": 20}
NO_HYDROGEN = {"gas.hvf_max": 0.001, "gas.composition": {"methane": 1.0}}
# 550 MW of sun and least output for 500 MW of load, all day and with no error.
SURPLUS = {"renewables.0.forecast_mw": 200, "renewables.0.sigma_fraction": 0, "units.0.p_min_mw": 350}
MADE_KG_S = 40 * 0.7 / 141.95


def run(case, plan, deviation="zero"):
    simulation = Simulation(case, plan, deviation=deviation)
    while not simulation.done:
        simulation.step()
    return simulation.summary()


def test_surplus_that_may_not_be_injected_becomes_methane(small_plan):
    changes = SURPLUS | NO_HYDROGEN | {"gas.hvf_max": 0}
    without, plan = (small_plan("coupled", changes | more, power_flow="dc") for more in ({}, REACTOR))
    drawn_kg_s = plan.setpoints["station/plant/methanation_kg_s"].schedule
    assert np.trapezoid(drawn_kg_s) == pytest.approx(3 * MADE_KG_S, rel=0.01)
    methane_mw, co2_t_h = (0.9 * MADE_KG_S / 8.064 * amount for amount in (891.5, 3.6 * 44.01))
    assert without.costs["gas"] - plan.costs["gas"] == pytest.approx(3 * 30 * methane_mw, rel=0.01)
    assert plan.costs["methanation"] == pytest.approx(3 * 20 * co2_t_h, rel=0.01)
    assert set(without.costs) == {"units", "gas", "curtailment", "reserves"}


def test_a_reactor_stays_idle_if_its_co2_costs_more_than_it_saves(small_plan):
    plan = small_plan("coupled", SURPLUS | NO_HYDROGEN | REACTOR | {"stations.0.co2_per_t": 2000}, power_flow="dc")
    assert plan.setpoints["station/plant/methanation_kg_s"].schedule.max() < 1e-3


@pytest.mark.parametrize(("price_per_t", "peaker_mw"), [(10, 0), (15, 300)])
def test_a_price_on_co2_turns_the_merit_order(small_plan, price_per_t, peaker_mw):
    """30 + 0.9 x = 40 + 0.1 x at 12.5 a tonne."""
    changes = {"emitted_co2_per_t": price_per_t, "units.0.co2_kg_mwh": 900, "units.1.co2_kg_mwh": 100}
    plan = small_plan("grid", changes | {"renewables.0.sigma_fraction": 0}, power_flow="dc")
    assert plan.setpoints["unit/peaker/power_mw"].schedule == pytest.approx(peaker_mw, abs=0.5)
    assert plan.costs["co2"] == pytest.approx(3 * price_per_t * (0.9 * 400 - 0.8 * peaker_mw), rel=5e-3)


def test_the_plant_bears_out_a_plan_whose_reactor_answers_the_error(small_case, tmp_path):
    changes = NO_HYDROGEN | REACTOR | {"emitted_co2_per_t": 50, "units.0.co2_kg_mwh": 300}
    changes |= {"stations.0.store_max_kg": 200, "stations.0.store_initial_kg": 100}
    changes |= {"gas.sources.+": [{"name": "well", "node": "works", "flow_kg_s": 5, "flow_max_kg_s": 10}]}
    case = small_case("coupled", changes | {"gas.sources.1.price_per_mwh": 30})
    make_plan(case, curtailment_reserve=False, risk=0.3).save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json", case)
    assert plan.certified

    def response(name):
        return plan.setpoints[name].response_high - plan.setpoints[name].response_low

    reacted_kg_s = response("station/plant/methanation_kg_s")
    assert reacted_kg_s.max() > 0.02
    fed_mw = 0.9 * 891.5 / 8.064 * reacted_kg_s + 141.95 * response("station/plant/inject_kg_s")
    fed_mw += 55.57 * response("source/well/flow_kg_s")
    assert fed_mw == pytest.approx(response("unit/peaker/power_mw") / 0.5, abs=0.02)
    summary = run(case, plan)
    assert summary["cost"] == pytest.approx(plan.cost, rel=0.01)
    assert 50 * summary["co2_t"] == pytest.approx(plan.costs["co2"], rel=0.01)
    assert [run(case, plan, side)["violation_rate"] for side in ("high", "low")] == [0, 0]
