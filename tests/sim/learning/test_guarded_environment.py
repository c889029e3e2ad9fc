"""The environment with a guard, against a guarded run of the same agent."""

import pickle

import gymnasium
import pytest

from hcng_sim import AgentController, load_case, run


@pytest.mark.slow
def test_a_guarded_episode_is_the_guarded_run(sagging):
    case = load_case(sagging)
    options = {"actions": {"source/supply/pressure_bar": 10}, "hold_steps": 4}
    made = gymnasium.make("hcng_sim:Redispatch-v0", case=case, guard=True, **options)
    env = pickle.loads(pickle.dumps(made.unwrapped))
    env.reset(seed=0)
    env.step([-1.0])
    env.reset(seed=0)
    infos = [env.step([-0.5])[4] for _ in range(6)]

    summary = run(case, controller=AgentController(case, None, lambda _: [-0.5], **options), guard=True)
    assert summary["guard"]["changed_steps"] == sum(info["guard_changed_steps"] for info in infos) > 0
    assert infos[-1]["summary"].items() <= summary.items()
    assert infos[-1]["summary"]["guard"] == summary["guard"]
    assert infos[-1]["guard"].moves[0].given == env.simulation.frame["source/supply/commanded_pressure_bar"]
