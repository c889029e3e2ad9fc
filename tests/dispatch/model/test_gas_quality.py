"""Planning dosers, stores and shedding on a low-pressure network, against hand calculations and the plant."""

import numpy as np
import pytest
from scipy.optimize import brentq

from hcng_base.errors import NoPlanError
from hcng_sim import Simulation, make_plan

# ISO 6976:2016 at 15 °C: kJ/mol, g/mol and summation factor, then Delbourg's weight.
METHANE, HYDROGEN = np.array([891.51, 16.04246, 0.04452, 30]), np.array([286.15, 2.01588, -0.01, 100])
ADDED = {"lpg": np.array([2221.10, 44.09562, 0.1344, 60]), "nitrogen": np.array([0, 28.0134, 0.017, 0])}
LOAD_MW = 3
TOWN = {
    "gas.composition": {"methane": 1.0},
    "gas.hvf_max": 0.5,
    "gas.nodes.1.p_min_bar": 2,
    "gas.pipes.0.length_km": 1,
    "gas.pipes.0.diameter_mm": 100,
    "gas.pipes.0.friction": 0.02,
    "gas.sources.0.pressure_bar": 4,
    "gas.loads.0.power_mw": LOAD_MW,
}
# A grid of the town's size, with 0.6 MW of sun left over.
SMALL = TOWN | {
    "grid.load_scale": 0.003,
    "units": [{"name": "mains", "bus": 3, "p_min_mw": 1.8, "p_max_mw": 6, "balancing": True, "cost_per_mwh": 30}],
    "renewables.0.rating_mw": 3,
    "renewables.0.forecast_mw": 1.8,
    "renewables.0.sigma_fraction": 0,
    "renewables.0.curtailment_per_mwh": 300,
    "stations.0.gas_node": "terminal",
    "stations.0.p_max_mw": 1,
    "stations.0.inject_max_kg_s": 0.005,
    "stations.0.store_max_kg": 2,
    "stations.0.store_initial_kg": 2,
}
STORE = {"name": "tank", "node": "works", "store_max_mwh": 1, "store_initial_mwh": 0.2}
STORE |= {"charge_max_mw": 1, "discharge_max_mw": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.95}


def dosers(gas, most_kg_s, price_per_t=0):
    doser = {"name": gas, "node": "terminal", "gas": gas, "flow_max_kg_s": most_kg_s, "price_per_t": price_per_t}
    return {"gas.dosers.+": [doser]}


def run(case, plan, deviation="zero"):
    """The summary, and a function that gives a channel at every step."""
    simulation = Simulation(case, plan, deviation=deviation)
    rows = [simulation.frame.vector]
    while not simulation.done:
        rows.append(simulation.step().vector)
    return simulation.summary(), lambda name: np.array(rows)[:, simulation.info.channels.place(name)]


def most_hydrogen_kg_s(key, bound, gas, dose_kg_s):
    """By hand: the flow of hydrogen at which the gas that carries the load reaches a limit."""

    def beyond(kg_s):
        parts = HYDROGEN * kg_s / HYDROGEN[1] + ADDED[gas] * dose_kg_s / ADDED[gas][1]
        methane_kmol_s = (LOAD_MW - parts[0]) / METHANE[0]
        kmol_s = methane_kmol_s + kg_s / HYDROGEN[1] + dose_kg_s / ADDED[gas][1]
        kj_mol, g_mol, summation, flame = (parts + methane_kmol_s * METHANE) / kmol_s
        z = 1 - summation**2
        root = (g_mol / 28.96546 * 0.999595 / z) ** 0.5
        return (kj_mol / 23.6448 / z if "wobbe" in key else flame) / root - bound

    return brentq(beyond, 0, 0.005)


@pytest.mark.parametrize(
    ("key", "bound", "gas", "most_kg_s", "gain"),
    [("wobbe_min_mj_m3", 49.0, "lpg", 0.004, 1.4), ("combustion_potential_max", 55.0, "nitrogen", 0.006, 1.3)],
)
def test_dosing_admits_more_hydrogen_than_a_cap_alone(small_plan, key, bound, gas, most_kg_s, gain):
    changes, found_kg_s = SMALL | {f"gas.{key}": bound, "renewables.0.forecast_mw": 2.5}, []
    for dose_kg_s, more in ((0, {}), (most_kg_s, dosers(gas, most_kg_s, 20))):
        plan = small_plan("coupled", changes | more, power_flow="dc")
        found_kg_s.append(plan.setpoints["station/plant/inject_kg_s"].schedule)
        assert found_kg_s[-1] == pytest.approx(most_hydrogen_kg_s(key, bound, gas, dose_kg_s), rel=3e-3)
    assert (found_kg_s[1] > gain * found_kg_s[0]).all()
    assert plan.costs["dosing"] == pytest.approx(20 * most_kg_s * 3.6 * 3, rel=2e-3)


def test_a_nodes_own_limit_replaces_the_networks(small_plan):
    changes = SMALL | {"gas.wobbe_min_mj_m3": 48.0, "gas.nodes.1.wobbe_min_mj_m3": 49.5}
    inject_kg_s = small_plan("coupled", changes, power_flow="dc").setpoints["station/plant/inject_kg_s"].schedule
    assert inject_kg_s[1] == pytest.approx(most_hydrogen_kg_s("wobbe", 49.5, "lpg", 0), rel=0.02)


def test_lpg_follows_the_hydrogen_that_answers_the_error_and_the_plant_holds_the_limit(small_case):
    changes = SMALL | dosers("lpg", 0.03, 700) | {"gas.wobbe_min_mj_m3": 49.5, "emitted_co2_per_t": 40}
    changes |= {
        "stations.0.store_initial_kg": 1,
        "renewables.0.sigma_fraction": 0.04,
        "gas.sources.+": [{"name": "well", "node": "terminal"}],
    }
    changes |= {"gas.sources.1.flow_kg_s": 0.02, "gas.sources.1.flow_max_kg_s": 0.04, "gas.sources.1.price_per_mwh": 30}
    case = small_case("coupled", changes)
    plan = make_plan(case, curtailment_reserve=False, risk=0.3)
    assert plan.certified
    hydrogen, lpg, well = (
        plan.setpoints[name].response_high
        for name in ("station/plant/inject_kg_s", "doser/lpg/flow_kg_s", "source/well/flow_kg_s")
    )
    assert (lpg > 1e-4).all()
    assert 141.95 * hydrogen + 50.37 * lpg == pytest.approx(-55.57 * well, rel=2e-3)
    summary, _ = run(case, plan)
    assert summary["cost"] == pytest.approx(plan.cost, rel=0.01)
    assert 40 * summary["co2_t"] == pytest.approx(plan.costs["co2"], rel=0.01)
    summary, channel = run(case, plan, "high")
    assert summary["violation_rate"] == 0
    assert 49.494 < channel("node/terminal/wobbe_mj_m3").min() < 49.6


def test_a_limit_on_change_holds_on_the_plant_and_binds(small_case):
    changes = SMALL | {"renewables.0.forecast_mw": {"time_s": [3600, 7200], "value": [1.2, 2.2]}}
    changes |= {
        "stations.0.store_initial_kg": 1,
        "renewables.0.sigma_fraction": 0.01,
        "gas.composition_change_max_per_h": 0.04,
    }
    case = small_case("coupled", changes)
    plan = make_plan(case)
    assert plan.certified
    for side in ("high", "low"):
        hvf = run(case, plan, side)[1]("node/terminal/hvf")
        assert 0.03 < np.abs(hvf[60:] - hvf[:-60]).max() < 0.0405


@pytest.mark.parametrize(("wear_per_mwh", "used"), [(1, True), (30, False)])
def test_a_store_buys_cheap_gas_unless_wear_outweighs_it(small_case, wear_per_mwh, used):
    changes = TOWN | {"time.hours": 6, "gas.stores": [STORE | {"wear_per_mwh": wear_per_mwh}]}
    changes |= {"gas.sources.0.price_per_mwh": {"time_s": [7200, 14400], "value": [20, 60]}}
    case = small_case("gas", changes | {"gas.sources.0.hvf": 0.1})
    plan = make_plan(case)
    summary, channel = run(case, plan)
    level_mwh = channel("gas_store/tank/level_mwh")
    assert plan.certified
    assert (level_mwh.max(), level_mwh[-1]) == pytest.approx((1 if used else 0.2, 0.2), abs=1e-3)
    assert plan.costs["gas_storage"] == pytest.approx(used * (0.8 / 0.9 + 0.8 * 0.95), abs=0.01)
    # Price and flow both ramp, and the plan's trapezoid rule misses a sixth of the product of their changes.
    bought_mw = channel("source/" + case.gas.sources[0].name + "/power_mw")[::60]
    assert summary["cost"] == pytest.approx(plan.cost - 20 * (bought_mw[4] - bought_mw[2]) / 6, rel=3e-3)
    assert channel("node/works/hvf")[::60] == pytest.approx(plan.expected["node/works/hvf"], abs=2e-3)


SHORT = TOWN | {"gas.sources.0.flow_max_kg_s": 2.4 / 55.572}


@pytest.mark.parametrize("load", [{}, {"gas.loads.0.power_mw": None, "gas.loads.0.flow_kg_s": LOAD_MW / 55.572}])
def test_a_short_supply_is_shed_at_its_price_and_is_a_violation(small_case, load):
    case = small_case("gas", SHORT | load | {"gas.loads.0.shed_per_mwh": 500})
    plan = make_plan(case)
    summary, _ = run(case, plan)
    assert not plan.certified
    assert "sheds load at load/kilns" in plan.certificate.still_broken[0]
    assert plan.costs["gas_shedding"] == pytest.approx(500 * 0.6 * 3, rel=0.01)
    assert summary["unserved_gas_mwh"] == pytest.approx(0.6 * 3, rel=0.01)
    assert summary["violating_steps_by_kind"]["unserved"] == summary["steps"]
    assert summary["cost"] == pytest.approx(plan.cost, rel=2e-3)


def test_no_more_than_the_largest_share_is_shed(small_plan):
    with pytest.raises(NoPlanError, match="load/kilns/commanded_shed_share"):
        small_plan("gas", SHORT | {"gas.loads.0.shed_per_mwh": 500, "gas.loads.0.shed_max_share": 0.1})


@pytest.mark.parametrize("price_per_mwh", [100, 1e5])
def test_nothing_is_shed_without_need_even_to_restore_the_line_pack(small_plan, price_per_mwh):
    rising = {"gas.loads.0.power_mw": {"time_s": [0, 10800], "value": [500, 1500]}}
    plan = small_plan("gas", rising | {"gas.loads.0.shed_per_mwh": price_per_mwh})
    assert not plan.setpoints["load/kilns/shed_share"].schedule.any()
    assert plan.costs["gas_shedding"] == 0


@pytest.mark.slow
def test_the_papers_model_takes_every_part_and_has_a_lower_bound(small_plan):
    changes = SMALL | dosers("lpg", 0.004, 500) | {"gas.stores": [STORE], "gas.loads.0.shed_per_mwh": 500}
    changes |= {"gas.wobbe_min_mj_m3": 49.0, "gas.combustion_potential_max": 70.0}
    changes |= {"gas.composition_change_max_per_h": 0.05, "renewables.0.sigma_fraction": 0.02}
    plan = small_plan("coupled", changes, preset="paper", lower_bound=True)
    assert plan.lower_bound.cost <= plan.cost
