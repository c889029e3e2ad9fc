"""Forecasts in an observation, forks, and conditions given from outside."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_sim import (
    Decision,
    Event,
    InputError,
    Link,
    Observation,
    Simulation,
    change_case,
    load_case,
    load_plan,
    replay,
    run,
)
from sim.engine.weather import RecordedDay

NOON_S = 43_200
STEP_S = 600
NOON = NOON_S // STEP_S
ERROR = "system/renewables/error_mw"
INJECT = "station/electrolyser/inject_kg_s"
EVENTS = {
    "trip": {"kind": "trip", "target": "unit/ccgt"},
    "compressor": {"kind": "trip", "target": "compressor/field-head"},
    "surge": {"kind": "load_surge", "target": "load/town", "factor": 1.3},
    "cloud": {"kind": "cloud_front", "fraction": 0.6},
    "stuck": {"kind": "stuck_actuator", "target": INJECT},
    "leak": {"kind": "leak", "target": "node/town", "diameter_mm": 40},
}


@pytest.fixture(scope="module")
def demo():
    return change_case(load_case("demo"), {"time.step_s": STEP_S})


@pytest.fixture(scope="module")
def plan(plan_file):
    return load_plan(plan_file("demo"))


def scripted(case, name, **times):
    return change_case(case, {"events": [EVENTS[name] | times]})


def stepped(simulation, steps):
    for _ in range(steps):
        simulation.step()
    return simulation


def bits(stepper, steps):
    return [stepper.step().vector.tobytes() for _ in range(steps)]


def test_an_observation_is_still_a_tuple_of_five(demo, plan):
    seen = Simulation(demo, plan).observe()
    step, time_s, error_mw, frame, setpoints = seen
    assert Observation(step, time_s, error_mw, frame, setpoints)[:3] == seen[:3] == (1, STEP_S, 0.0)
    assert list(seen._asdict()) == ["step", "time_s", "error_mw", "frame", "setpoints"]
    assert seen._replace(error_mw=1.0).fork().frame.step == 0
    for copied in (copy.deepcopy(seen), pickle.loads(pickle.dumps(seen))):
        assert dict(copied.frame) == dict(seen.frame)
        with pytest.raises(InputError, match="not from a simulation"):
            copied.ahead()


@pytest.mark.parametrize("planned", [True, False])
def test_the_hours_ahead_are_those_of_a_run_with_no_error(demo, plan, planned):
    plan = plan if planned else None
    ahead = stepped(Simulation(scripted(demo, "surge", start_s=0), plan, seed=4, days=2), NOON).observe().ahead(20)
    assert ahead.time_s.tolist() == list(range(NOON_S + STEP_S, NOON_S + STEP_S + 72_001, STEP_S))
    calm = stepped(Simulation(demo, plan, deviation="zero", days=2), NOON)
    for column in range(len(ahead.time_s)):
        assert {name: row[column] for name, row in ahead.setpoints.items()} == dict(calm.observe().setpoints)
        frame = calm.step()
        assert ahead.forecast_mw[column] == frame["system/renewables/forecast_mw"]
        assert ahead.band_low_mw[column] == pytest.approx(frame.get("system/plan/band_low_mw", 0.0))
        assert all(row[column] == calm.conditions[name] for name, row in ahead.conditions.items())


def test_the_hours_ahead_end_with_the_run(demo, plan):
    assert stepped(Simulation(demo, plan), 138).ahead(4, every_s=1800).time_s.tolist() == [82_800, 84_600, 86_400]
    with pytest.raises(InputError, match="`hours` is -1"):
        Simulation(demo, plan).ahead(-1)


@pytest.mark.parametrize("event", ["trip", "compressor", "surge", "stuck"])
def test_nothing_of_the_future_shows_before_it_comes(demo, plan, event):
    errors_mw = Simulation(demo, plan, seed=2).recorded_day().errors_mw
    cloudier_mw = errors_mw.copy()
    cloudier_mw[:, NOON + 2 :] *= -0.5
    one = Simulation(demo, plan, deviation=RecordedDay(plan.outlook, errors_mw))
    other = Simulation(scripted(demo, event, start_s=NOON_S), plan, deviation=RecordedDay(plan.outlook, cloudier_mw))

    def known(simulation):
        seen = simulation.observe()
        ahead = {name: row.tolist() for name, row in seen.ahead().conditions.items()}
        return seen[:3], dict(seen.frame), dict(seen.setpoints), ahead, bits(seen.fork(), 9), bits(simulation.fork(), 9)

    for simulation in (one, other):
        stepped(simulation, NOON - 2)
    for _ in range(3):  # the last is of the step in which the event begins
        assert known(one) == known(other)
        one.step()
        other.step()
    assert known(one) != known(other)


@pytest.mark.parametrize("event", ["trip", "compressor", "surge", "cloud", "leak"])
def test_a_fork_that_is_given_the_true_inputs_is_the_plant(demo, plan, event):
    case = scripted(demo, event, start_s=NOON_S - 1800, end_s=NOON_S + 3600)
    case = change_case(case, {"sensors": [{"target": ERROR, "noise_sigma": 5.0}]})
    simulation = stepped(Simulation(case, plan, seed=5), NOON)
    fork = simulation.observe().fork()
    while not simulation.done:
        setpoints = dict(simulation.observe().setpoints) | {INJECT: 0.1}
        frame = simulation.step(setpoints)
        copied = fork.step(setpoints, conditions=simulation.conditions)
        assert (copied.vector.tobytes(), copied.events) == (frame.vector.tobytes(), frame.events)
    assert fork.summary() == simulation.summary()


@pytest.mark.parametrize("event", ["trip", "compressor", "surge", "stuck", "leak"])
def test_what_is_amiss_stays_so_in_a_fork(demo, plan, event):
    passing, lasting = (
        stepped(Simulation(scripted(demo, event, start_s=36_000, **end), plan, deviation="zero"), NOON)
        for end in ({"end_s": NOON_S + 1}, {})
    )
    fork = passing.fork()
    assert fork.device_faults() == lasting.device_faults()
    fork = stepped(fork, 3).fork()
    assert stepped(fork, 20).frame.vector == pytest.approx(stepped(lasting, 23).frame.vector, rel=1e-9, nan_ok=True)
    assert not fork.case.events


def test_a_fork_starts_from_the_error_observed_and_keeps_it_in_sigmas(demo, plan):
    seen = stepped(Simulation(demo, plan, seed=3), NOON).observe()
    fork = seen.fork()
    assert fork.step()[ERROR] == pytest.approx(seen.error_mw)
    sites = [f"renewable/{site.name}/available_mw" for site in demo.renewables]

    def sigmas():
        time_s = fork.frame.time_s
        sigma_mw = [np.interp(time_s, plan.outlook.knots_s, row) for row in plan.outlook.sigma_mw]
        return ([fork.frame[site] for site in sites] - plan.outlook.forecast_at([time_s])[:, 0]) / sigma_mw

    first = sigmas()
    stepped(fork, 23)
    assert sigmas() == pytest.approx(first)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(turns=st.lists(st.integers(0, 2), min_size=3, max_size=9))
def test_forks_disturb_neither_each_other_nor_the_plant(demo, plan, turns):
    simulation = stepped(Simulation(demo, plan, seed=1), NOON)

    def advance(fork, number):
        tripping = [EVENTS["compressor"] | {"start_s": 0}] if number == 1 and fork.frame.step == NOON else []
        return fork.step({INJECT: 0.2 * number}, tripping).vector.tobytes()

    forks = [simulation.fork() for _ in range(3)]
    mixed = [(number, advance(forks[number], number)) for number in turns]
    for number in range(3):
        alone = simulation.fork()
        assert all(advance(alone, number) == frame for turn, frame in mixed if turn == number)
    assert bits(simulation, 2) == bits(stepped(Simulation(demo, plan, seed=1), NOON), 2)


def test_an_old_observation_cannot_fork_a_later_plant(demo, plan):
    simulation = Simulation(demo, plan)
    seen = simulation.observe()
    simulation.step()
    with pytest.raises(InputError, match="has moved on"):
        seen.fork()


def test_given_conditions_act_as_the_same_event_would(demo, plan):
    by_event = stepped(Simulation(scripted(demo, "cloud", start_s=NOON_S), plan, deviation="zero"), NOON + 1).frame
    sites = [f"renewable/{site.name}/available_mw" for site in demo.renewables]
    for names in (sites, [ERROR]):  # both sites' sigmas are the same share of their forecasts
        simulation = stepped(Simulation(demo, plan, deviation="zero"), NOON)
        frame = simulation.step(conditions={name: by_event[name] for name in names})
        assert frame.vector == pytest.approx(by_event.vector, abs=1e-6)
        assert simulation.step()[ERROR] == 0


def test_given_conditions_are_journalled_and_replay(demo, plan, tmp_path):
    class Outside(Link):
        def decide(self, observation):
            return Decision(conditions={"leak/town/flow_kg_s": 30.0} if observation.step == NOON else None)

    assert run(demo, plan, controller=Outside(), out=tmp_path)["cost"] != run(demo, plan)["cost"]
    assert replay(tmp_path)["identical"]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"setpoints": {"unit/ccgt/power": 1}}, "did you mean"),
        ({"setpoints": {INJECT: float("nan")}}, "finite number"),
        ({"conditions": {"unit/ccgt/in_service": 2}}, "expected 0 to 1"),
        ({"conditions": {"leak/town/flow_kg_s": -1}}, "expected 0 or more"),
        ({"events": [EVENTS["surge"] | {"start_s": 0}, {"kind": "trip"}]}, "start_s"),
        ({"events": EVENTS["surge"]}, "expected a list"),
    ],
)
def test_a_refused_step_changes_nothing(demo, plan, wrong, message):
    surge = EVENTS["surge"] | {"start_s": 0}
    simulation = Simulation(demo, plan)
    with pytest.raises(InputError, match=message):
        simulation.step(**{"events": [surge]} | wrong)
    once = Simulation(demo, plan).step(events=[Event(**surge)])
    assert simulation.step(events=[surge]).vector.tobytes() == once.vector.tobytes()


def test_an_array_is_no_deviation_and_a_dict_no_case(demo):
    with pytest.raises(InputError, match="the deviation is a ndarray"):
        Simulation(demo, deviation=np.zeros((1, 145)))
    with pytest.raises(InputError, match="build_case"):
        Simulation({"format": 1})


def test_another_seed_s_snapshot_gives_a_branch_and_says_so(demo, plan, caplog):
    first = stepped(Simulation(demo, plan, seed=1), NOON)
    Simulation(demo, plan, seed=1).restore(first.snapshot())
    assert "snapshot" not in caplog.text
    branch = Simulation(demo, plan, seed=2)
    branch.restore(first.snapshot())
    assert "seed 1. Its state is taken" in caplog.text
    assert branch.step()[ERROR] == stepped(Simulation(demo, plan, seed=2), NOON + 1).frame[ERROR]
