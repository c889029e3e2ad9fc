"""Schedules, reserves and ramps against closed forms and pandapower's optimal power flow."""

import numpy as np
import pandapower
import pandapower.networks
import pytest

from dispatch.policy import AffinePolicy
from hcng_sim import Simulation, make_plan
from plant_models.inputs import setpoint_layout

BAND_MW = 31.269  # 3.1269 σ, with σ = 10 MW
STEAM, PEAKER = "unit/steam/power_mw", "unit/peaker/power_mw"


def test_units_run_at_equal_marginal_cost(small_plan):
    """30 + 0.1 a = 40 + 0.2 b and a + b = 400 give a = 300 and b = 100."""
    plan = small_plan("grid", {"units.0.cost_per_mw2h": 0.05, "units.1.cost_per_mw2h": 0.1}, power_flow="dc")
    assert plan.setpoints[STEAM].schedule == pytest.approx(300, abs=0.01)
    assert plan.setpoints[PEAKER].schedule == pytest.approx(100, abs=0.01)
    assert plan.cost == pytest.approx(3 * (30 * 300 + 0.05 * 300**2 + 40 * 100 + 0.1 * 100**2), rel=1e-6)


def test_a_cheap_unit_sends_what_its_only_line_carries(small_plan):
    branches = [{"name": "0-4", "in_service": 0}, {"name": "3-4", "rating_mva": 120}]
    changes = {"grid.branches": branches, "units.1.bus": 4, "units.1.cost_per_mwh": 10, "renewables": None}
    plan = small_plan("grid", changes, power_flow="dc")
    assert plan.setpoints[PEAKER].schedule == pytest.approx(120, abs=0.01)
    assert plan.cost == pytest.approx(3 * (120 * 10 + 380 * 30), rel=1e-5)


def test_reserve_goes_to_the_cheapest_holder(small_plan):
    prices = {"units.0.reserve_up_per_mwh": 9, "units.0.reserve_down_per_mwh": 9, "units.1.cost_per_mwh": 30}
    prices |= {"units.1.reserve_up_per_mwh": 2, "units.1.reserve_down_per_mwh": 3}
    plan = small_plan("grid", prices, power_flow="dc", curtailment_reserve=False)
    assert plan.setpoints[PEAKER].response_low == pytest.approx(BAND_MW, abs=0.01)
    assert plan.setpoints[PEAKER].response_high == pytest.approx(-BAND_MW, abs=0.01)
    assert plan.costs["reserves"] == pytest.approx(3 * (2 + 3) * BAND_MW, rel=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("network", "power_flow", "solve"), [("case5", "dc", pandapower.rundcopp), ("case9", "ac", pandapower.runopp)]
)
def test_cost_agrees_with_pandapower(small_plan, network, power_flow, solve):
    net = getattr(pandapower.networks, network)()
    net.ext_grid["controllable"] = True  # the planner chooses the slack's voltage too
    solve(net)
    changes = {"grid": {"network": network}, "units": None, "renewables": None, "time.hours": 1}
    assert small_plan("grid", changes, power_flow=power_flow).cost == pytest.approx(net.res_cost, rel=1e-4)


def test_a_cheap_unit_follows_the_load_at_its_ramp_limit(small_plan):
    changes = {"grid.load_scale": {"time_s": [0, 10800], "value": [0.2, 0.5]}, "units.0.ramp_mw_min": 1}
    plan = small_plan("grid", changes | {"renewables": None}, power_flow="dc")
    assert plan.setpoints[STEAM].schedule == pytest.approx([200, 260, 320, 380], abs=0.01)


@pytest.mark.parametrize(
    ("scales", "steam_mw"), [([0.2, 0.5], [200, 300, 400, 500]), ([0.5, 0.2], [290, 260, 230, 200])]
)
def test_a_unit_that_falls_slowly_may_still_rise_fast(small_plan, scales, steam_mw):
    """Yan's (40) and (41). It can fall by 30 MW an hour, so ahead of a falling load it starts low."""
    changes = {"grid.load_scale": {"time_s": [0, 10800], "value": scales}, "renewables": None}
    plan = small_plan("grid", changes | {"units.0.ramp_mw_min": 2, "units.0.ramp_down_mw_min": 0.5}, power_flow="dc")
    assert plan.setpoints[STEAM].schedule == pytest.approx(steam_mw, abs=0.01)


def test_a_slow_unit_takes_no_more_of_the_error_than_it_can_follow(small_plan):
    changes = {"units.0.ramp_mw_min": 1, "units.1.reserve_up_per_mwh": 50}
    plan = small_plan("grid", changes, power_flow="dc", curtailment_reserve=False)
    factor = plan.setpoints[STEAM].response_low / BAND_MW
    assert factor * plan.band.slew_mw_min == pytest.approx(1, abs=1e-3)


def test_responses_add_up_to_the_error_at_any_minute(small_case, small_plan):
    plan, layout = small_plan("coupled"), setpoint_layout(small_case("coupled"))
    names, setpoints = layout.channels.names, np.zeros(len(layout.channels.names))
    signs = {STEAM: -1, PEAKER: -1, "station/plant/power_mw": 1, "renewable/solar/curtail_mw": 1}
    policy, knots_s = AffinePolicy(plan, layout, setpoints), plan.outlook.knots_s
    for time_s in np.arange(60.0, 10800, 60):
        for error_mw in (-40.0, -3.0, 0.0, 7.0):
            policy.decide(time_s, error_mw)
            moved = {
                n: setpoints[names.index(n)] - np.interp(time_s, knots_s, plan.setpoints[n].schedule) for n in signs
            }
            assert sum(signs[name] * moved[name] for name in signs) == pytest.approx(error_mw, abs=1e-3)


def test_an_ipopt_options_file_in_the_working_folder_is_not_read(small_plan, tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nprint_level 5\n")
    monkeypatch.chdir(tmp_path)
    assert small_plan("grid", {"grid.load_scale": 0.37, "renewables": None}, power_flow="dc").cost > 0
    assert not capfd.readouterr().out


def test_the_unit_that_can_takes_the_loads_movement_between_knots(small_case):
    """The load swings by 20 MW every five minutes, or 4 MW a minute. The balancing unit manages 1."""
    time_s = list(range(0, 10801, 300))
    scale = {"time_s": time_s, "value": [0.5 + 0.02 * (k % 2) for k in range(len(time_s))]}
    changes = {"grid.load_scale": scale, "renewables": None, "units.0.ramp_mw_min": 1, "units.1.ramp_mw_min": 100}
    case = small_case("grid", changes)
    plan = make_plan(case)
    assert plan.certified
    simulation = Simulation(case, plan)
    start, crest = simulation.frame, [simulation.step() for _ in range(5)][-1]
    steam_mw, peaker_mw = (crest[name] - start[name] for name in (STEAM, "unit/peaker/power_mw"))
    assert steam_mw + peaker_mw == pytest.approx(20, abs=0.5)  # the losses move too
    assert abs(steam_mw) <= 5.01
    assert crest["unit/peaker/response_mw"] == 0
