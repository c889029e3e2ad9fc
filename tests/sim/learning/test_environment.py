"""The environment against `run`, its summary, Gymnasium's own checker, and values worked out from the cases' files."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from hcng_sim import AgentController, InputError, Simulation, change_case, load_case, load_plan, run
from scenarios.checks.targets import Targets
from scenarios.loading import bundled_cases

gymnasium = pytest.importorskip("gymnasium")
check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env

ID = "hcng_sim:Redispatch-v0"
ROOT = Path(__file__).parents[3]
INJECT = "station/electrolyser/inject_kg_s"
TRIP = {"kind": "trip", "target": "unit/ccgt", "start_s": 64800, "end_s": 72000}
FAULTS = """
format = 1
events = [{ kind = "leak", target = "node/hub", flow_kg_s = 3, start_s = 30000 }]
sensors = [
  { target = "node/*/pressure_bar", noise_sigma = 0.5, dropout_fraction = 0.3, delay_s = 120 },
  { target = "system/renewables/error_mw", noise_sigma = 5 },
]
"""


@pytest.fixture(scope="session")
def demo(plan_file):
    return load_case("demo"), load_plan(plan_file("demo"))


@pytest.fixture
def make(demo):
    """An environment of `demo`, unless another case and plan are given."""
    return lambda case=demo[0], plan=demo[1], **options: gymnasium.make(ID, case=case, plan=plan, **options)


class Episode(NamedTuple):
    observations: np.ndarray
    rewards: list[float]
    infos: list[dict]
    frames: np.ndarray

    def total(self, key):
        return sum(info[key] for info in self.infos)


def play(env, agent=None, **reset):
    observations = [env.reset(**reset)[0]]
    frames = [env.unwrapped.simulation.frame.vector]
    rewards, infos = [], []
    truncated = False
    while not truncated:
        action = agent(observations[-1]) if agent else np.zeros(env.action_space.shape, np.float32)
        observation, reward, terminated, truncated, info = env.step(action)
        assert not terminated
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
        frames.append(env.unwrapped.simulation.frame.vector)
    return Episode(np.array(observations), rewards, infos, np.array(frames))


def named(env, observation):
    return dict(zip(env.unwrapped.observation_names, observation.T, strict=True))


def linear_agent(env):
    """Every entry of the observation moves every action."""
    weights = np.random.default_rng(0).normal(0, 0.02, (*env.action_space.shape, *env.observation_space.shape))
    return lambda observation: weights @ observation


def run_frames(case, plan, **options):
    return run(case, plan, keep_frames=True, **options).to_dataframe().to_numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["demo", pytest.param("belgium118", marks=pytest.mark.slow)])
def test_gymnasiums_checker_finds_nothing(name, plan_file):
    check_env(gymnasium.make(ID, case=name, plan=str(plan_file(name))).unwrapped)


@pytest.mark.filterwarnings("error")
def test_a_case_with_no_grid_no_renewables_and_no_plan_needs_no_options(pipeline):
    env = gymnasium.make(ID, case=pipeline).unwrapped
    check_env(env)
    assert env.action_names == ["source/supply/pressure_bar"]


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_cases())
def test_every_bundled_case_takes_random_actions_on_every_set_point_and_shows_every_sensor(name, make):
    case = load_case(name)
    env = make(case, None, actions={"*": 0.1}, readings={"*": (-100, 100)})
    assert set(Targets.of_case(case).find("stuck_sensor", "*")) < set(env.unwrapped.observation_names)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(30):
        observation, reward, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert np.isfinite(reward)


def test_the_zero_action_gives_the_frames_of_a_run_with_that_seed(make, demo):
    episode = play(make(actions={"*": 1.0}), seed=2)
    assert episode.infos[-1]["summary"]["violating_steps_by_kind"]["flow"]  # the plan itself asks beyond a span
    assert episode.frames.tobytes() == run_frames(*demo, seed=2).tobytes()


@pytest.mark.parametrize("hold_steps", [pytest.param(1, marks=pytest.mark.slow), 7])
def test_an_agent_as_a_controller_gives_the_environments_frames_and_summary(hold_steps, make, demo, tmp_path):
    (events := tmp_path / "faults.toml").write_text(FAULTS)
    env = make(events=events, hold_steps=hold_steps)
    episode = play(env, linear_agent(env), seed=5)
    controller = AgentController(*demo, linear_agent(env), hold_steps=hold_steps)  # for a case without the leak
    summary = run(load_case("demo", events), demo[1], seed=5, controller=controller, keep_frames=True)
    frames = summary.to_dataframe().to_numpy()
    assert len(episode.rewards) == -(-1440 // hold_steps)
    assert np.array_equal(episode.frames[:-1], frames[:-1:hold_steps])
    assert np.array_equal(episode.frames[-1], frames[-1])
    assert episode.infos[-1]["summary"].items() <= summary.items()
    assert summary["violating_steps_by_kind"]["reserve"] > 1000  # so the agent did act


def test_the_rewards_add_up_to_the_summarys_costs(make, demo):
    case, plan = demo
    lost_supply = {"kind": "supply_loss", "target": "source/*", "start_s": 43200}
    episode = play(make(events=[lost_supply], violation_cost_per_min=7, hold_steps=11), seed=1)
    summary = run(change_case(case, {"events": [lost_supply]}), plan, seed=1)
    minutes = summary["plant_violation_minutes"]
    assert summary["unserved_cost"] > 1e5 and minutes > 100
    total = summary["cost"] + summary["unserved_cost"] + 7 * minutes
    assert -sum(episode.rewards) * plan.cost / 24 == pytest.approx(total, rel=1e-9)
    assert episode.total("cost") == minutes
    assert episode.total("operating_cost") == pytest.approx(summary["cost"], rel=1e-9)
    assert episode.total("unserved_cost") == pytest.approx(summary["unserved_cost"], rel=1e-9)


def test_an_action_moves_a_set_point_by_its_reach_and_no_further_than_the_device_can(make):
    env = make(actions={"unit/ccgt/power_mw": 20, "station/electrolyser": None, "unit/peaker/vm_pu": None})
    env.reset(seed=0)
    planned = env.unwrapped.simulation.observe().setpoints
    env.step([-3, 0.25, -0.5, -0.1])
    frame = env.unwrapped.simulation.frame
    assert frame["unit/ccgt/commanded_power_mw"] == planned["unit/ccgt/power_mw"] - 20
    assert frame["station/electrolyser/commanded_power_mw"] == planned["station/electrolyser/power_mw"] + 200 / 4
    assert frame["station/electrolyser/commanded_inject_kg_s"] == 0
    assert frame["unit/peaker/commanded_vm_pu"] == pytest.approx(planned["unit/peaker/vm_pu"] - 0.1 * (1.05 - 0.95))
    assert frame["unit/peaker/commanded_power_mw"] == planned["unit/peaker/power_mw"]


def test_the_observation_is_scaled_by_the_cases_own_numbers(make, demo):
    env = make(hold_steps=599)
    env.reset(seed=3)
    seen = named(env, env.step(np.zeros(7))[0])
    truth = env.unwrapped.simulation.observe()
    assert truth.time_s == 10 * 3600
    expected = {
        "time/sin": 0.5,
        "time/elapsed": 10 / 24,
        "forecast/3h": sum(site.forecast_mw.at(13 * 3600) for site in demo[0].renewables) / 1150,
        "error": truth.error_mw / 1150,
        f"plan/{INJECT}": truth.setpoints[INJECT] - 0.5,
        "node/town/pressure_bar": (truth.frame["node/town/pressure_bar"] - 56) / 28,
        "node/village/hvf": (truth.frame["node/village/hvf"] - 0.1) / 0.2,
        "station/electrolyser/store_kg": (truth.frame["station/electrolyser/store_kg"] - 5250) / 9500,
        "unknown_share": 0,
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_the_agent_sees_what_the_sensors_give_even_at_the_end(make):
    stuck = {"kind": "stuck_sensor", "start_s": 0}
    events = [
        stuck | {"target": "node/town/pressure_bar", "value": 63},
        stuck | {"target": "node/town/hvf", "value": 1e9},
        stuck | {"target": "system/renewables/error_mw", "value": -115},
    ]
    env = make(events=events, hold_steps=60)
    seen = named(env, play(env, seed=0).observations[1:])
    assert set(seen["node/town/pressure_bar"]) == {0.25}
    assert set(seen["node/town/hvf"]) == {1}
    assert set(seen["error"]) == {np.float32(-0.1)}


def test_an_event_shows_only_once_it_has_begun_and_only_on_the_day_that_was_given_it(make):
    env = make(hold_steps=60)
    tripped = play(env, seed=4, options={"events": [TRIP]}).observations
    calm = play(env, seed=4).observations
    assert np.array_equal(tripped[:19], calm[:19])
    assert named(env, tripped[19])["unit/ccgt/power_mw"] < -0.5 <= named(env, calm[19])["unit/ccgt/power_mw"]


def test_unknown_readings_become_zero_and_are_counted(demo):
    shown = []
    readings = ["node/town/pressure_bar", "node/town/hvf", "node/hub/hvf"]
    controller = AgentController(*demo, lambda seen: shown.append(seen) or [0], actions=INJECT, readings=readings)
    seen = Simulation(*demo).observe()
    seen.frame.vector[[seen.frame.channels.place(name) for name in readings[:2]]] = np.nan, np.inf
    controller(seen)
    assert shown[0][-4:] == pytest.approx([0, 0, -0.5, 2 / 5], abs=1e-6)


def test_a_failed_solver_leaves_all_finite_and_is_owned_up_to(make, pipeline, monkeypatch):
    monkeypatch.setattr("plant_models.gas.network.GasNetwork.step", lambda network, step_s: False)
    env = make(pipeline, None)
    env.reset(seed=0)
    observation, reward, _, _, info = env.step([0])
    assert observation in env.observation_space
    assert -np.inf < reward < 0
    assert (info["costs_known"], info["cost"]) == (False, 1)


def test_unseeded_days_follow_from_the_last_seed_and_name_their_own(make):
    env = make(hold_steps=720)

    def days(seed):
        return [env.reset(seed=seed)[1]["seed"], env.reset()[1]["seed"], env.reset()[1]["seed"]]

    first = days(np.int64(7))
    noon = env.step(np.zeros(7))[0]
    assert first == days(7)
    assert len({*first, *days(8)}) == 6
    env.reset(seed=first[-1])
    assert np.array_equal(env.step(np.zeros(7))[0], noon)


@pytest.mark.parametrize(
    "vector",
    [
        {"vectorization_mode": "sync"},
        pytest.param({"vectorization_mode": "async"}, marks=pytest.mark.slow),
        pytest.param({"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}, marks=pytest.mark.slow),
    ],
)
def test_a_vector_environment_gives_each_seeds_own_day_and_then_a_new_one(vector, make, demo):
    envs = gymnasium.make_vec(ID, 2, case=demo[0], plan=demo[1], hold_steps=720, **vector)
    try:
        envs.reset(seed=10)
        steps = [envs.step(np.full((2, 7), 0.01, np.float32)) for _ in range(3)]
    finally:
        envs.close()
    env = make(hold_steps=720)
    alone = play(env, lambda _: np.full(7, 0.01, np.float32), seed=11)
    assert np.array_equal([step[0][1] for step in steps[:2]], alone.observations[1:])
    assert [step[1][1] for step in steps[:2]] == alone.rewards
    assert steps[1][4]["summary"]["cost"][1] == alone.infos[-1]["summary"]["cost"]
    assert steps[2][4]["seed"][1] == env.reset()[1]["seed"]


def test_a_pickled_environment_keeps_its_options_and_events(make):
    env = make(events=[TRIP], actions=INJECT, hold_steps=1440, violation_cost_per_min=3).unwrapped
    copy = pickle.loads(pickle.dumps(env))
    assert len(copy.case.events) == 1
    assert play(copy, seed=1).rewards == play(env, seed=1).rewards


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"actions": ["station/electrolyzer/power_mw"]}, "did you mean 'station/electrolyser/power_mw'"),
        ({"actions": ["unit/steam/power_mw"]}, "no set-point that takes commands"),
        ({"actions": []}, "name at least one"),
        ({"actions": {INJECT: -1}}, "largest departure, above 0"),
        ({"actions": 3}, "a list of names"),
        ({"readings": ["system/plant/cost_per_h"]}, "no measured channel"),
        ({"readings": ["pipe/*/linepack_kg"]}, "has no range in the case; give its low and high"),
        ({"readings": {"node/town/hvf": 0.2}}, "has the range 0.2"),
        ({"hold_steps": 0}, "from 1 to 1440"),
        ({"forecast_hours": 1.5}, "whole number"),
        ({"violation_cost_per_min": float("nan")}, "from 0 up"),
        ({"deviation": "hihg"}, "did you mean 'high'"),
        ({"events": [TRIP | {"target": "unit/cgt"}]}, "did you mean 'unit/ccgt'"),
        ({"events": "absent.toml"}, "absent.toml"),
        ({"events": TRIP}, "or a list"),
        ({"plan": "absent.json"}, "absent.json"),
        ({"plan": 3}, "load_plan"),
    ],
)
def test_bad_options_are_explained(options, advice, make):
    with pytest.raises(InputError, match=advice):
        make(**options)


def test_a_refused_action_changes_nothing_and_a_finished_day_takes_none(make):
    env = make(actions="station/electrolyser", hold_steps=1440)
    expected = play(env, seed=0).rewards
    env.reset(seed=0)
    for action, advice in (([1, np.nan], f"{INJECT} is nan"), ([1], r"shape \(2,\)"), ("up", "shape")):
        with pytest.raises(InputError, match=advice):
            env.step(action)
    assert [env.step([0, 0])[1]] == expected
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


@pytest.mark.slow
def test_all_but_the_environment_works_without_gymnasium(pipeline):
    program = f"""
import sys
sys.modules["gymnasium"] = None
import hcng_sim
case = hcng_sim.load_case({str(pipeline)!r})
print(hcng_sim.run(case, controller=hcng_sim.AgentController(case, None, lambda seen: [0]))["steps"])
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True, timeout=300) == "120\n"


def test_the_pages_examples_run(plan_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plan.json").symlink_to(plan_file("demo"))
    names = {}
    for block in (ROOT / "docs/gymnasium.md").read_text(encoding="utf-8").split("```python\n")[1:]:
        exec(block.partition("```")[0], names)
    assert names["summary"]["cost"] == names["info"]["summary"]["cost"]
