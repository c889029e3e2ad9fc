import json
from dataclasses import replace
from math import inf, isnan, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitoring.frames import KINDS, LOWER, UPPER, Limit, Violation, plant_limits, steps_beyond
from monitoring.limits.judge import Judge
from monitoring.limits.verdicts import checks
from plant_models.channels import Channel


def test_an_episode_has_its_first_and_last_frame_and_its_worst_value(script):
    run = script([0.1, 0.21, 0.25, 0.22, 0.1]).play()
    assert [frame.violated for frame in run.frames] == [[], ["hvf"], ["hvf"], ["hvf"], []]
    assert run.events == [
        Violation("hvf", "town", "node/town/hvf", 60, None, 0.21, 0.2),
        Violation("hvf", "town", "node/town/hvf", 60, 180, 0.25, 0.2),
    ]


def test_the_worst_value_under_a_floor_is_the_lowest(script):
    run = script([0] * 4, {"node/town/pressure_bar": [50, 29, 25, 28]}).play()
    assert run.still_open == [Violation("pressure", "town", "node/town/pressure_bar", 60, 180, 25, 30)]


def test_frame_zero_opens_a_violation_but_is_not_a_step(script):
    run = script([0.3, 0.1, 0.1], {"system/plant/cost_per_h": [1e6, 60, 120]}).play()
    assert [(event.start_s, event.end_s) for event in run.events] == [(0, None), (0, 0)]
    assert (run.summary["violation_rate"], run.summary["cost"]) == (0, pytest.approx(3))


def test_a_step_that_breaks_two_kinds_counts_once(script):
    summary = script([0, 0.3, 0.3, 0, 0], {"node/town/pressure_bar": [50, 50, 20, 20, 50]}).play().summary
    assert summary["violation_rate"] == 3 / 4
    assert summary["violating_steps_by_kind"] == dict.fromkeys(KINDS, 0) | {"hvf": 2, "pressure": 2}


def test_a_reserve_moves_its_limit(script):
    response, up, down = (Channel("unit", "u", q) for q in ("response_mw", "reserve_up_mw", "reserve_down_mw"))
    limits = [Limit("reserve", response, UPPER, 0.0, 0.5, up), Limit("reserve", response, LOWER, 0.0, 0.5, down)]
    readings = {response.name: [10.4, 20, 8, -4.4, -6], up.name: [10, 19, 2, 0, 0], down.name: 4}
    run = script([0] * 5, readings, limits=limits).play()
    assert [event[3:] for event in run.events if event.end_s] == [(60, 120, 8, 2), (240, 240, -6, -4)]


def test_energies_and_the_gap_from_the_plan(script):
    readings = {
        "system/plant/unserved_gas_mw": 30,
        "system/grid/lost_load_mw": 6,
        "system/plant/shortfall_mw": [0, 60, 0],
        "node/town/planned_hvf": 0.1,
    }
    summary = script([0.1, 0.15, 0.02], readings).play().summary
    expected = {"unserved_gas_mwh": 1, "unserved_power_mwh": 1.2, "max_hvf": 0.15, "max_hvf_gap": 0.08}
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def test_a_run_that_stops_early_is_scored_on_its_own_steps(script):
    summary = script([0, 0.3, 0, 0, 0]).play(until=2).summary
    assert (summary["complete"], summary["steps"], summary["violation_rate"]) == (False, 2, 0.5)
    assert summary["max_hvf_gap"] is None


@pytest.mark.parametrize("unknown", [nan, inf])
def test_an_unknown_reading_violates_and_leaves_the_summary_finite(script, unknown):
    run = script([0.1, unknown, 0.1], {"system/plant/cost_per_h": [0, unknown, 60]}).play()
    summary = json.loads(json.dumps(run.summary, allow_nan=False))
    assert (summary["violation_rate"], summary["max_hvf"], summary["cost"]) == (0.5, 0.1, 1)


def test_a_known_value_replaces_nan_as_the_worst(script):
    begin, end = script([nan, 0.3, nan, 0.25]).play().events
    assert isnan(begin.worst)
    assert end.worst == 0.3


@given(st.lists(st.booleans(), min_size=2, max_size=40))
def test_episodes_cover_exactly_the_violating_frames(script, broken):
    run = script([0.3 if flag else 0.1 for flag in broken]).play()
    ended = [event for event in run.events if event.end_s is not None]
    covered = [time_s // 60 for event in ended for time_s in range(event.start_s, event.end_s + 1, 60)]
    assert covered == [step for step, flag in enumerate(broken) if flag]
    assert len(run.events) == 2 * len(ended)


@given(st.lists(st.sampled_from([0.9, 1.0, 1.1, nan]), min_size=2, max_size=30))
def test_a_step_counts_once_for_a_channel_with_two_limits(script, voltages_pu):
    bus = Channel("bus", "1", "vm_pu")
    limits = [Limit("voltage", bus, LOWER, 0.95, 0.001), Limit("voltage", bus, UPPER, 1.05, 0.001)]
    run = script([0] * len(voltages_pu), {bus.name: voltages_pu}, limits=limits).play()
    steps = sum(voltage_pu != 1 for voltage_pu in voltages_pu[1:])
    assert steps_beyond(run.events, 60)["voltage", bus.name] == steps
    assert run.summary["plant_violation_minutes"] == steps


def test_the_plants_minutes_add_up_over_its_limits_and_leave_out_commands(script):
    on_plant = [("unit", "unit/slack/asked_mw"), ("ramp", "unit/slack/asked_ramp_mw_min")]
    on_commands = [
        ("unit", "unit/peaker/commanded_power_mw"),
        ("ramp", "unit/peaker/asked_ramp_mw_min"),
        ("ramp", "station/slack/asked_ramp_mw_min"),
        ("reserve", "unit/slack/response_mw"),
    ]
    limits = [Limit(kind, Channel(*name.split("/")), UPPER, 1.0, 0.0) for kind, name in on_plant + on_commands]
    assert plant_limits(limits) == limits[:2]
    run = script([0.3, 0.3, 0, 0], {limit.channel.name: 2 for limit in limits}, limits=limits).play()
    assert run.summary["plant_violation_minutes"] == 1 + 2 * 3


def test_unserved_energy_is_valued_unless_it_was_shed_on_order_or_was_fuel(script):
    readings = {
        "system/grid/lost_load_mw": 10,
        "bus/1/shed_mw": 4,
        "system/plant/shortfall_mw": 1,
        "system/plant/unserved_gas_mw": 500,
        "load/town/unserved_mw": 30,
        "load/town/shed_mw": 10,
        "hub/campus/unserved_heat_mw": 2,
    }
    summary = script([0] * 61, readings).play().summary
    assert summary["unserved_cost"] == pytest.approx(7 * 10_000 + 20 * 1_000 + 2 * 1_000)


@pytest.mark.parametrize(
    ("readings", "failing"),
    [
        ({"system/plant/shortfall_mw": [nan, nan, 0], "system/grid/lost_load_mw": [0, nan, 0]}, ["unserved_mwh"]),
        ({"system/plant/gas_failed": [0, 1, 0]}, ["unserved_mwh", "hvf"]),
    ],
)
def test_no_criterion_passes_on_an_unknown_figure(script, readings, failing):
    summary = script([0] * 3, readings).play().summary
    failed = [check for check in checks(summary, {"unserved_mwh": 1e9, "hvf": 1}) if not check.passed]
    assert [check.name for check in failed] == failing
    assert "is unknown in 1 of the steps" in failed[0].message
    assert summary["unserved_cost"] is None


def test_the_first_release_left_unserved_power_unknown_without_a_power_flow(script):
    run = script([0] * 3, {"system/plant/grid_failed": [0, 1, 1]})
    run.judge = Judge(replace(run.info, revision=1))
    assert run.play().summary["unknown_steps"] == {"unserved_power_mwh": 2, "unserved_cost": 2}


def test_open_violations_follow_their_limits_into_a_later_release(script):
    flow, loading = (Channel("branch", "a", quantity) for quantity in ("flow_mva", "loading_percent"))
    readings = {"node/town/pressure_bar": 20, flow.name: [60, 75, 55, 40], loading.name: [nan, nan, 110, 80]}
    run = script([0.3, 0.3, 0.3, 0], readings, limits=[Limit("branch", flow, UPPER, 50.0, 0.25)]).play(until=1)
    later = Judge(replace(run.info, limits=[Limit("branch", loading, UPPER, 100.0, 0.5), run.info.limits[0]]))
    later.restore(run.judge.state(), 1)
    assert [*later.frame(run.rows[2], 2).events, *later.frame(run.rows[3], 3).events] == [
        Violation("pressure", "town", "node/town/pressure_bar", 0, 60, 20, 30),  # its limit is gone
        Violation("branch", "a", loading.name, 0, 120, 150, 100),
        Violation("hvf", "town", "node/town/hvf", 0, 120, 0.3, 0.2),
    ]
    assert later.summary(3)["plant_violation_minutes"] == 3 + 2
