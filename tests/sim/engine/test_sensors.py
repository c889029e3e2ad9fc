"""Sensor faults change what a controller sees, and nothing else."""

import tomllib

import numpy as np
import pytest

from hcng_sim import InputError, Simulation
from scenarios.loading import build_case

PRESSURE = "node/town/pressure_bar"
RISING = {"kind": "load_surge", "target": "load/demand", "start_s": 0, "ramp_s": 7200, "factor": 2}


@pytest.fixture
def simulate(pipeline):
    """The town's pressure falls at every step."""

    def make(*events, seed=0, days=1, **sensor):
        script = {"events": [RISING, *events], "sensors": [{"target": PRESSURE, **sensor}]}
        return Simulation(build_case(tomllib.loads(pipeline.read_text()) | script), seed=seed, days=days)

    return make


def seen_and_true(simulation):
    pairs = []
    while not simulation.done:
        pairs.append((simulation.observe().frame[PRESSURE], simulation.frame[PRESSURE]))
        simulation.step()
    return np.array(pairs).T


def test_noise_is_white_with_the_given_sigma_and_breaks_no_limit(simulate):
    seen, true = seen_and_true(simulation := simulate(noise_sigma=20, days=20))
    noise, spread = (seen - true)[1:], 4 / np.sqrt(len(seen))  # four standard errors
    assert noise.mean() == pytest.approx(0, abs=20 * spread)
    assert noise.std() == pytest.approx(20, rel=spread / np.sqrt(2))
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0, abs=spread)
    assert seen.min() < 30 < true.min()
    assert simulation.summary()["violation_rate"] == 0


def test_noise_follows_the_seed_however_often_one_looks(simulate):
    seen, true = seen_and_true(simulate(noise_sigma=1, seed=1))
    other_seen, other_true = seen_and_true(simulate(noise_sigma=1, seed=2))
    assert (true == other_true).all()
    assert (seen != other_seen)[1:].all()
    unwatched = simulate(noise_sigma=1, seed=1)
    for _ in range(50):
        unwatched.step()
    assert [unwatched.observe().frame[PRESSURE] for _ in range(2)] == [seen[50]] * 2


def test_a_bad_seed_is_refused_even_without_random_weather(simulate):
    with pytest.raises(InputError, match="the seed is -1"):
        Simulation(simulate().case, deviation="zero", seed=-1)


def test_a_delay_is_rounded_up_to_whole_steps(simulate):
    seen, true = seen_and_true(simulate(delay_s=130))
    assert list(seen) == [true[0]] * 3 + list(true[:-3])


def test_a_lost_reading_repeats_the_last(simulate):
    seen, true = seen_and_true(simulate(dropout_fraction=0.3))
    lost = np.flatnonzero(seen != true)
    assert (seen[lost] == seen[lost - 1]).all()
    assert len(lost) == pytest.approx(0.3 * 119, abs=3 * np.sqrt(119 * 0.3 * 0.7))  # binomial


@pytest.mark.parametrize("more", [{}, {"value": 7.0}])
def test_a_sensor_sticks_and_recovers(simulate, more):
    stuck = {"kind": "stuck_sensor", "target": PRESSURE, "start_s": 600, "end_s": 900, **more}
    seen, true = seen_and_true(simulate(stuck))
    assert list(seen) == [*true[:11], *[more.get("value", true[10])] * 5, *true[16:]]


def test_a_snapshot_holds_what_is_on_its_way_and_what_is_stuck(simulate):
    during = {"start_s": 1200, "end_s": 3000}
    events = [
        {"kind": "stuck_actuator", "target": "source/supply/pressure_bar", **during},
        {"kind": "stuck_sensor", "target": "load/demand/flow_kg_s", **during},
        {"kind": "leak", "target": "node/town", "flow_kg_s": 3, **during},
    ]
    first, second = (simulate(*events, noise_sigma=0.1, delay_s=300, dropout_fraction=0.5) for _ in range(2))

    def control(simulation, steps):
        course = []
        for _ in range(steps):
            seen = simulation.observe().frame
            frame = simulation.step({"source/supply/pressure_bar": 50 + 0.3 * (52 - seen[PRESSURE])})
            course.append((seen.vector.tobytes(), frame.vector.tobytes()))
        return course

    control(first, 30)
    second.restore(first.snapshot())
    assert control(second, 40) == control(first, 40)
    with pytest.raises(InputError, match="another simulation"):
        simulate().restore(first.snapshot())
