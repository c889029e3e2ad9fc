"""Planning with energy hubs, a tariff and shedding, against hand calculations and the plant."""

import numpy as np
import pandas as pd
import pytest

from hcng_sim import NoPlanError, Simulation, load_plan, make_plan

CHP = {"p_max_mw": 30, "efficiency": 0.3, "heat_efficiency": 0.5}
FURNACE, PUMP = {"heat_max_mw": 100, "efficiency": 0.9}, {"p_max_mw": 30, "cop": 3}
STORE = {"p_max_mw": 20, "max_mwh": 20, "initial_mwh": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
TARIFF = {"time_s": [5400, 5401], "value": [-10, 90]}  # on top of 30 a MWh
# Power comes from `steam` alone, and gas costs 30 a MWh.
PLAIN = {"stations": None, "renewables": None, "units.0.p_min_mw": 0, "units.1.cost_per_mwh": 900}


def hub(**parts):
    return {"hubs": [{"name": "h", "bus": 1, "gas_node": "works", "heat_demand_mw": 60, **parts}]}


def schedule(plan, quantity):
    return plan.setpoints[f"hub/h/{quantity}"].schedule


def day(case, plan, deviation="zero"):
    simulation = Simulation(case, plan, deviation=deviation)
    rows = [simulation.frame.vector, *(simulation.step().vector for _ in range(simulation.info.steps))]
    return simulation.summary(), pd.DataFrame(rows, columns=simulation.info.channels.names)


@pytest.mark.parametrize(("power_per_mwh", "chp_mw", "pump_mw"), [(30, 0, 20), (90, 30, 10 / 3), (120, 30, 0)])
def test_heat_comes_from_the_cheapest_source(small_plan, power_per_mwh, chp_mw, pump_mw):
    """With power at p, a MWh of heat costs p / 3 from the pump, 33.3 from the furnace and 60 - 0.6 p from the CHP."""
    changes = PLAIN | hub(chp=CHP, furnace=FURNACE, heat_pump=PUMP) | {"units.0.cost_per_mwh": power_per_mwh}
    plan = small_plan("coupled", changes, power_flow="dc")
    assert schedule(plan, "chp_mw") == pytest.approx(chp_mw, abs=0.05)
    assert schedule(plan, "heat_pump_mw") == pytest.approx(pump_mw, abs=0.05)
    gas_mw = 900 + chp_mw / 0.3 + (60 - chp_mw * 5 / 3 - 3 * pump_mw) / 0.9
    assert plan.cost == pytest.approx(3 * (30 * gas_mw + power_per_mwh * (500 + pump_mw - chp_mw)), rel=1e-3)


def test_stores_move_energy_from_cheap_hours_to_dear_ones_and_the_plant_pays_what_was_planned(small_case):
    changes = PLAIN | hub(heat_pump=PUMP, battery=STORE, heat_store=STORE) | {"units.0.price_per_mwh": TARIFF}
    case = small_case("coupled", changes | {"time.period_s": 1800})
    plan = make_plan(case)
    summary, frames = day(case, plan)
    assert (plan.certified, summary["violation_rate"]) == (True, 0)
    assert summary["cost"] == pytest.approx(plan.cost, rel=0.005)  # the plant prices each step at its end
    for key in ("battery", "heat_store"):
        level_mwh = frames[f"hub/h/{key}_level_mwh"]
        assert level_mwh[90] > 19
        assert level_mwh[180] == pytest.approx(10, abs=1e-3)


def test_a_tariff_that_jumps_is_integrated_exactly(small_plan):
    plan = small_plan("coupled", PLAIN | {"units.0.price_per_mwh": TARIFF}, power_flow="dc")
    assert plan.costs["purchase"] == pytest.approx(500 * 1.5 * (90 - 10), rel=1e-3)


def test_converters_answer_the_error_and_the_furnace_keeps_the_heat(small_case, tmp_path):
    changes = hub(chp=CHP | {"ramp_mw_min": 5}, furnace=FURNACE, heat_pump=PUMP, battery=STORE)
    changes |= {f"units.{row}.reserve_{way}_per_mwh": 200 for row in (0, 1) for way in ("up", "down")}
    case = small_case("coupled", changes | {"stations": None, "units.0.p_min_mw": 0})
    make_plan(case, curtailment_reserve=False).save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json", case)
    assert plan.certified
    runs = {deviation: day(case, plan, deviation) for deviation in ("high", "low")}
    for summary, frames in runs.values():
        assert summary["violation_rate"] == 0
        assert frames.filter(regex="hub/h/(chp|heat_pump|furnace)_heat_mw").sum(axis=1).min() > 60 - 1e-6
    high, low = (frames.iloc[120] for _, frames in runs.values())
    assert high["hub/h/chp_mw"] < low["hub/h/chp_mw"] - 5
    assert high["hub/h/heat_pump_mw"] > low["hub/h/heat_pump_mw"] + 5


def test_a_battery_is_not_planned_to_burn_surplus_by_charging_and_discharging_at_once(small_case):
    changes = {"renewables.0.forecast_mw": 200, "renewables.0.sigma_fraction": 0, "units.0.p_min_mw": 350}
    case = small_case("coupled", changes | hub(furnace=FURNACE, battery=STORE) | {"stations": None})
    plan = make_plan(case, certify=False)
    frames = day(case, plan)[1]
    assert plan.costs["curtailment"] > 0
    planned_mw = plan.setpoints["unit/steam/power_mw"].schedule
    assert frames["unit/steam/power_mw"][60::60].to_numpy() == pytest.approx(planned_mw[1:], abs=0.05)


def test_a_demand_beyond_the_hub_is_named(small_plan):
    with pytest.raises(NoPlanError, match="hub/h/furnace_heat_mw"):
        small_plan("coupled", PLAIN | hub(furnace=FURNACE, heat_demand_mw=130), power_flow="dc")


SHORT = {"renewables": None, "units.0.p_max_mw": 150, "grid.shed_per_mwh": 1000}  # 450 MW for a load of 500


def test_shed_load_is_priced_and_unserved(small_case):
    case = small_case("grid", SHORT)
    plan = make_plan(case)
    summary = day(case, plan)[0]
    assert 150 < summary["unserved_power_mwh"] < 165  # with the losses, and the room of the balancing unit
    assert plan.costs["shedding"] == pytest.approx(1000 * summary["unserved_power_mwh"], rel=1e-3)
    assert summary["cost"] == pytest.approx(plan.cost, rel=1e-3)
    assert summary["violating_steps_by_kind"]["unserved"] == 180
    assert not plan.certified
    assert "sheds load" in plan.certificate.still_broken[0]


def test_shedding_keeps_to_its_share_and_is_not_used_without_need(small_case, small_plan):
    with pytest.raises(NoPlanError):
        small_plan("grid", SHORT | {"grid.shed_max_fraction": 0.09}, power_flow="dc")
    plan = make_plan(small_case("grid", {"grid.shed_per_mwh": 1000}))
    assert plan.certified
    assert not any(point.schedule.any() for name, point in plan.setpoints.items() if name.endswith("shed_mw"))


def test_redispatch_bears_the_tariff_and_the_hubs_gas(small_plan):
    """A tariff that is flat is a cost like any other, and a CHP without heat is a gas-fired unit."""
    flat = {"stations": None, "units.0.p_min_mw": 0, "units.1.p_max_mw": 100, "units.1.cost_per_mwh": 0}
    flat |= {f"units.0.reserve_{way}_per_mwh": 20 for way in ("up", "down")}
    as_units = flat | {"units.0.cost_per_mwh": 60}
    chp = {"p_max_mw": 100, "efficiency": 0.5, "heat_efficiency": 0.01}
    as_hub = flat | hub(chp=chp, furnace=FURNACE, heat_demand_mw=3)
    as_hub |= {"units.1.p_max_mw": 1e-3, "units.0.price_per_mwh": 30}
    first, second = (
        small_plan("coupled", changes, power_flow="dc", ambiguity="wasserstein", radius=0.1, curtailment_reserve=False)
        for changes in (as_units, as_hub)
    )
    assert second.costs["redispatch"] == pytest.approx(first.costs["redispatch"], rel=0.03)


EVERYTHING = hub(chp=CHP, furnace=FURNACE, heat_pump=PUMP, battery=STORE, heat_store=STORE)
EVERYTHING |= {"units.0.price_per_mwh": TARIFF, "grid.shed_per_mwh": 1000}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({}, {"preset": "paper", "lower_bound": True}),
        ({}, {"method": "misocp", "bits": 1, "time_limit_s": 30}),
        ({"units.1.committable": True, "units.1.p_min_mw": 20, "uncertainty": {"box_fraction": 0.2}}, {}),
    ],
)
def test_the_other_methods_plan_a_day_whose_heat_is_served(small_case, changes, settings):
    case = small_case("coupled", EVERYTHING | changes)
    plan = make_plan(case, **settings)
    summary, frames = day(case, plan)
    assert summary["unserved_heat_mwh"] == pytest.approx(0, abs=1e-6)
    assert summary["violating_steps_by_kind"]["store"] == 0
    assert np.ptp(frames["hub/h/battery_level_mwh"]) > 1
