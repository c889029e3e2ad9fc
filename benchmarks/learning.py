"""Days through `gymnasium.make`, resets included, against a bare loop of `Simulation.step`."""

from collections.abc import Iterator
from statistics import median

import gymnasium
import numpy as np

from benchmarks.common import FOLDER, least_s, markdown, plan_path
from hcng_sim import Simulation, load_case, load_plan

_DAYS = 30
_ACTION = 0.001  # every set-point moves, but so little that the plant has the same work as in the bare loop


def day_times_s(name: str) -> Iterator[tuple[float, float, float]]:
    """For each day: making a `Simulation`, its bare loop, and a whole episode. They take turns, to share any drift."""
    case = load_case(name)
    plan = load_plan(plan_path(FOLDER, name, risk=0.05))
    env = gymnasium.make("hcng_sim:Redispatch-v0", case=case, plan=plan)
    action = np.full(env.action_space.shape, _ACTION, np.float32)
    made = []

    def bare_loop() -> None:
        simulation = made.pop()
        while not simulation.done:
            simulation.step()

    def episode() -> None:
        env.reset(seed=seed)
        while not env.step(action)[3]:
            pass

    def make() -> None:
        made.append(Simulation(case, plan, seed=seed))

    for seed in range(_DAYS):  # noqa: B007 (the functions above read it)
        yield least_s(make, 1), least_s(bare_loop, 1), least_s(episode, 1)


def main() -> None:
    rows = [["A day of", "Start, ms", "Bare loop, ms", "Episode, ms", "Speed against both", "Against the loop alone"]]
    for name in ("demo", "belgium118"):
        start_s, loop_s, episode_s = map(median, zip(*day_times_s(name), strict=True))
        times = [f"{1e3 * seconds:.0f}" for seconds in (start_s, loop_s, episode_s)]
        rows.append([f"`{name}`", *times, f"{(start_s + loop_s) / episode_s:.2f}", f"{loop_s / episode_s:.2f}"])
    print(markdown(rows))


if __name__ == "__main__":
    main()
