"""What a user's controller adds to an ensemble, and what a fork costs."""

from functools import partial

from benchmarks.common import FOLDER, least_s, markdown, plan_path
from hcng_sim import Simulation, load_case, load_plan, run_ensemble

DAYS = 30
FORKS = 200
NOON = 720


def idle(observation):
    return None


def row(name):
    case = load_case(name)
    plan = load_plan(plan_path(FOLDER, name, risk=0.05))
    ensemble = partial(run_ensemble, case, plan, days=DAYS, workers=1)
    ratio = least_s(partial(ensemble, controller=idle)) / least_s(ensemble)

    simulation = Simulation(case, plan)
    step_s = least_s(lambda: [simulation.step() for _ in range(NOON)], 1) / NOON
    seen = simulation.observe()
    made_s = least_s(lambda: [seen.fork() for _ in range(FORKS)]) / FORKS
    first_s = least_s(lambda: [seen.fork().step() for _ in range(FORKS)]) / FORKS
    costs = (f"{time_s / step_s:.1f} steps ({1000 * time_s:.2f} ms)" for time_s in (made_s, first_s))
    return [f"`{name}`", f"{ratio:.2f}", *costs]


if __name__ == "__main__":
    head = ["Case", "Ensemble with an idle controller, over one without", "Making a fork", "With its first step"]
    print(markdown([head, row("demo"), row("belgium118")]))
