"""Tune a small policy in the Gymnasium environment with SciPy, and try it on days that it has not seen.

In `demo`, the town's demand for gas falls by 35 % from 09:00 to 15:00. The plan does not know, so it goes on feeding
gas and hydrogen for the usual demand. Pressures pass their limits, and on some days the blend does. The policy learns
to hold some of each back.

python examples/tune_policy.py -o weights.json
hcng-sim run demo --events examples/low_demand.toml --controller examples/tune_policy.py:Tuned
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from scipy import optimize, stats

import hcng_sim

LOW_DEMAND = Path(__file__).with_name("low_demand.toml")
OPTIONS = {
    "actions": ["source/field/flow_kg_s", "station/electrolyser/inject_kg_s", "station/electrolyser/power_mw"],
    "readings": ["node/field/pressure_bar", "load/town/power_mw"],
}
PLANNED_INJECTION = -5  # places in the observation, as `env.unwrapped.observation_names` lists them
PRESSURE = -3
DEMAND = -2
AFFINE = [0.5, 0.0, 1.0, 0.0]  # with both gains at zero, the plan is left alone
BOUNDS = [(0.2, 0.5), (0, 10), (0, 1.5), (0, 1.5)]
TRAINING_SEEDS = range(5)
FIRST_UNSEEN_SEED = 1000


def policy(weights: list[float], observation: np.ndarray) -> list[float]:
    """Take less gas where the pressure is high. Make and inject less hydrogen where it is much for the demand."""
    high_pressure, gas_gain, allowance, hydrogen_gain = weights
    overpressure = max(observation.item(PRESSURE) - high_pressure, 0.0)  # the limit is at 0.5
    planned = observation.item(PLANNED_INJECTION) + 0.5  # now from 0 to 1 over its range
    demand = observation.item(DEMAND) + 0.5
    excess = max(planned - allowance * demand, 0.0)
    return [-gas_gain * overpressure, -hydrogen_gain * excess, -hydrogen_gain * excess]


class Tuned(hcng_sim.AgentController):
    """The policy as an ordinary controller, with the weights that this program stored in the present folder."""

    def __init__(self, case: hcng_sim.Case, plan: hcng_sim.Plan) -> None:
        weights = json.loads(Path("weights.json").read_text(encoding="utf-8"))
        super().__init__(case, plan, partial(policy, weights), **OPTIONS)


def play(env: gymnasium.Env, weights: list[float], seed: int) -> tuple[float, float, float]:
    """A day's return, its minutes beyond limits, and its cost."""
    observation, _ = env.reset(seed=seed)
    total = 0.0
    truncated = False
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy(weights, observation))
        total += reward
    return total, info["summary"]["plant_violation_minutes"], info["summary"]["cost"]


def tune(env: gymnasium.Env, generations: int) -> list[float]:
    """Differential evolution from the affine policy. Every candidate meets the same days."""

    def loss(weights: np.ndarray) -> float:
        return -np.mean([play(env, weights.tolist(), seed)[0] for seed in TRAINING_SEEDS])

    found = optimize.differential_evolution(
        loss, BOUNDS, x0=AFFINE, popsize=3, maxiter=generations, tol=0, polish=False, seed=0
    )
    return found.x.tolist()


def compare(env: gymnasium.Env, weights: list[float], days: int) -> None:
    """Both policies meet the same unseen days, so Student's interval is on each day's difference."""
    seeds = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + days)
    affine = np.array([play(env, AFFINE, seed) for seed in seeds])
    tuned = np.array([play(env, weights, seed) for seed in seeds])
    print(f"{f'Mean of {days} unseen days':<26}{'Affine':>12}{'Tuned':>12}  Difference, with its 95 % interval")
    for label, before, after in zip(("Return", "Minutes beyond limits", "Cost"), affine.T, tuned.T, strict=True):
        low, high = stats.ttest_rel(after, before).confidence_interval()
        means = f"{before.mean():12.2f}{after.mean():12.2f}"
        print(f"{label:<26}{means}  {(after - before).mean():+.2f} ({low:+.2f} to {high:+.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plan", help="a plan of demo; by default one is made")
    parser.add_argument("--generations", type=int, default=5)
    parser.add_argument("--days", type=int, default=50, help="unseen days to compare on")
    parser.add_argument("-o", "--out", type=Path, help="a file for the weights")
    given = parser.parse_args()
    if given.days < 2:
        parser.error("an interval needs --days of 2 or more")

    case = hcng_sim.load_case("demo")
    plan = given.plan or hcng_sim.make_plan(case)
    env = gymnasium.make("hcng_sim:Redispatch-v0", case=case, plan=plan, events=LOW_DEMAND, **OPTIONS)
    print(f"Tuning on {len(TRAINING_SEEDS)} days, which takes about a minute", file=sys.stderr)
    weights = tune(env, given.generations)
    print("Weights:", np.round(weights, 3))
    compare(env, weights, given.days)
    if given.out:
        given.out.write_text(json.dumps(weights), encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except (hcng_sim.InputError, OSError) as error:
        sys.exit(f"Error: {error}")
