"""Starting and stopping units: range, ramp, cost, minimum times, and the grid without them."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_base.errors import InputError
from plant_models.grid import network
from scenarios.loading import build_case
from scenarios.schema.script import Event
from sim.control.actuators import Actuators
from sim.engine.simulation import Simulation

KEYS = {"committable": True, "p_min_mw": 120.0, "ramp_mw_min": 1.0, "vm_pu": 1.03, "cost_per_h": 600.0}
KEYS |= {"start_cost": 5000.0, "stop_cost": 700.0, "power_mw": 120.0}


def hourly(*values):
    return {"time_s": [3600 * k for k in range(len(values))], "value": list(values)}


def scheduled(build, states, **keys):
    """The gas-fired unit runs at its least output while it is on."""
    own = {"on": hourly(*states), "power_mw": hourly(*(120.0 * on for on in states))}
    raw = build.coupled(hours=len(states) - 1.0, fired=KEYS | own | keys)
    raw["units"][1]["p_max_mw"] = 700.0  # so that the balancing unit can stand in
    return raw


def simulate(raw, **options):
    return Simulation(build_case({"format": 1, "name": "test", **raw}), deviation="zero", **options)


def broken(simulation):
    """Runs to the end. Returns the quantity and time of each violation that the unit began."""
    events = [event for _ in range(simulation.frame.step, simulation.info.steps) for event in simulation.step().events]
    return [(e.channel.split("/")[-1], e.start_s) for e in events if e.element == "fired" and e.end_s is None]


def test_a_stop_and_a_start_follow_the_schedule_and_are_paid_for_once(drive, build):
    run = drive(scheduled(build, [1, 0, 0, 1, 1])).assert_sound()
    on = np.interp(run.time_s, 3600 * np.arange(5), [1, 0, 0, 1, 1])
    assert run["unit/fired/power_mw"] == pytest.approx(120 * on)  # at 2 MW a minute, twice its usual ramp
    expected_per_h = 600 * on + 700 * 60 * (run.time_s == 3600) + 5000 * 60 * (run.time_s == 7260)
    assert run["system/plant/cost_per_h"] == pytest.approx(expected_per_h)
    assert run["unit/fired/starts"][-1] == 1
    assert not run["unit/fired/reactive_mvar"][on == 0].any()
    assert run["bus/2/vm_pu"][on > 0] == pytest.approx(1.03)
    drawn_kg = np.diff(run.every("gas", "withdrawn_kg").sum(axis=1))
    other_kg = 60 * (run["load/town/flow_kg_s"] + run["compressor/entry-boosted/fuel_mw"] / 52)[1:]
    assert drawn_kg[on[1:] == 0] == pytest.approx(other_kg[on[1:] == 0])


@pytest.mark.parametrize("first", [0, 1])
def test_the_grid_without_a_stopped_unit_is_pandapowers_and_needs_no_new_model(drive, build, monkeypatch, first):
    monkeypatch.setattr(network, "_models", {})
    run = drive(scheduled(build, [first, 0, 1, 0]))
    assert len(network._models) == 1
    assert network._fast_path_agrees[next(iter(network._models.values()))]
    net = pandapower.networks.case5()
    net.gen, net.sgen, net.ext_grid = net.gen[:0], net.sgen[:0], net.ext_grid[:0]
    pandapower.create_ext_grid(net, run.case.network.buses["3"])
    pandapower.create_gen(net, run.case.network.buses["4"], 450)
    pandapower.create_load(net, run.case.network.buses["1"], 50)
    pandapower.runpp(net, numba=False)
    assert run.every("bus", "vm_pu")[-1] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("step_s", [60, 480])  # the longer step does not divide an hour
def test_minimum_times_that_are_kept_break_nothing(build, step_s):
    raw = scheduled(build, [1, 0, 0, 1, 0, 0, 1], min_down_h=1.0, min_up_h=2.0)
    raw["time"]["step_s"] = step_s
    assert broken(simulate(raw)) == []


@pytest.mark.parametrize(("keys", "time_s"), [({"min_down_h": 1.1}, 7260), ({"min_up_h": 2.1}, 14400)])
def test_a_switch_that_comes_too_soon_is_one_violation(build, keys, time_s):
    simulation = simulate(scheduled(build, [1, 0, 0, 1, 0], **keys))
    assert broken(simulation) == [("early_h", time_s)]
    assert simulation.summary()["violating_steps_by_kind"]["unit"] == 1


@pytest.mark.parametrize(("power_mw", "limit_mw"), [(50.0, 60), (160.0, 150), (100.0, None)])
def test_the_range_is_judged_in_proportion_to_on(build, power_mw, limit_mw):
    simulation = simulate(build.coupled(fired=KEYS | {"on": 0.5, "ramp_mw_min": None}))
    frame = simulation.step({"unit/fired/power_mw": power_mw})
    limits = [e.limit for e in frame.events if e.channel == "unit/fired/commanded_power_mw"]
    assert limits == ([limit_mw] if limit_mw else [])
    assert frame["unit/fired/power_mw"] == (limit_mw or power_mw)


def test_a_loaded_unit_told_to_stop_unloads_first_and_is_not_tripped(build):
    simulation = simulate(build.coupled(hours=2.0, fired=KEYS))
    actuators, asked = Actuators(simulation), {"unit/fired/on": 0.0, "unit/fired/power_mw": 120.0}
    frames = [simulation.step(asked) for _ in range(59)]
    assert [frame["unit/fired/power_mw"] for frame in frames] == pytest.approx(120 - 2 * np.arange(1, 60))
    assert actuators.outcomes(asked, frames[-1])["unit/fired/on"]["reason"] == "ramp"
    outcomes = actuators.outcomes(asked, simulation.step(asked))
    assert [(o["applied"], o["reason"]) for o in outcomes.values()] == [(0, "ok"), (0, "off")]
    assert simulation.device_faults() == {}
    simulation.step(asked, [Event(kind="trip", target="unit/fired", start_s=0)])
    assert simulation.device_faults()["unit/fired/on"] == "tripped"


def test_a_stuck_switch_keeps_the_unit_running(build):
    raw = scheduled(build, [1, 0]) | {"events": [{"kind": "stuck_actuator", "target": "unit/*/on", "start_s": 0}]}
    simulation = simulate(raw)
    broken(simulation)
    assert (simulation.frame["unit/fired/on"], simulation.frame["unit/fired/power_mw"]) == (1, 120)


def test_a_jump_at_midnight_is_a_start_and_counts_against_the_minimum_time(build):
    simulation = simulate(scheduled(build, [1, 1, 0], min_down_h=1.0, cost_per_h=0.0), days=2)
    assert set(broken(simulation)) == {("early_h", 7260), ("asked_ramp_mw_min", 7260)}
    assert simulation.summary()["cost"] == pytest.approx(5000 + 2 * 700)


def test_units_without_a_set_point_share_demand_within_what_is_on(build):
    raw = build.coupled(fired=KEYS | {"power_mw": None, "on": hourly(0, 1), "ramp_mw_min": None})
    simulation = simulate(raw)
    assert simulation.frame["unit/slack/commanded_power_mw"] == 1000 + 50 - 450
    assert broken(simulation) == []
    assert simulation.frame["unit/fired/power_mw"] == pytest.approx(120 + 180 * (600 - 120) / 780)


@given(st.lists(st.sampled_from([-1.0, 0.0, 0.0, 0.3, 1.0, 2.0]), min_size=12, max_size=12), st.integers(0, 11))
def test_any_commands_give_the_same_bits_after_a_snapshot(build, commands, cut):
    raw = build.coupled(hours=0.2, fired=KEYS | {"ramp_mw_min": 70.0, "min_up_h": 0.1, "min_down_h": 0.05})
    first, second, frames = simulate(raw), simulate(raw), []
    for k, on in enumerate(commands):
        if k == cut:
            second.restore(first.snapshot())
        frames.append(frame := first.step({"unit/fired/on": on}))
        assert 0 <= frame["unit/fired/power_mw"] <= 300 * frame["unit/fired/on"] + 1e-9
    for on, frame in zip(commands[cut:], frames[cut:], strict=True):
        assert np.array_equal(second.step({"unit/fired/on": on}).vector, frame.vector)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"start_cost": 5.0}, "start_cost without committable = true"),
        ({"committable": True, "balancing": True}, "cannot be committable"),
        ({"committable": True, "p_min_mw": -5.0}, "raise p_min_mw"),
        ({"co2_kg_mwh": 400.0}, "remove co2_kg_mwh"),
    ],
)
def test_keys_that_cannot_apply_are_refused(build, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        simulate(build.coupled(fired=keys))
