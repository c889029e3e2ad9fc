"""What the guard costs on `belgium118`: a quiet day against one without it, and each decision on bad days."""

import time
from functools import partial

import numpy as np

from benchmarks.common import belgium, least_s, markdown
from hcng_sim import Decision, Guard, Simulation, change_case, run
from sim.guard.guarding import Guarding

OUTAGES = ("branch/25-27", "branch/70-71", "branch/30-17", "branch/116-68", "unit/unit66")  # of the most harmful


def looks_s(case, plan, **weather):
    """The processor time of each step in which the guard looked ahead."""
    simulation = Simulation(case, plan, **weather)
    guarding = Guarding(Guard(), simulation)
    while not simulation.done:
        seen = simulation.observe()
        began_s = time.process_time()
        decision = guarding.decide(seen, simulation.in_service(), Decision())
        if guarding._filter.conclusion:
            yield time.process_time() - began_s
        simulation.step(decision.setpoints)


def main():
    case, plan = belgium()
    day = partial(run, case, plan, deviation="zero")
    ratio = np.median([least_s(partial(day, guard=True), 1) / least_s(day, 1) for _ in range(5)])
    times_s = [time_s for seed in range(5) for time_s in looks_s(case, plan, seed=seed)]
    for target in OUTAGES:
        trip = {"kind": "trip", "target": target, "start_s": 61_200, "end_s": 72_000}
        times_s += looks_s(change_case(case, {"events": [trip]}), plan, deviation="zero")
    head = ["A quiet day, over one without the guard", "Looks ahead", "Median, s", "99 %, s", "Longest, s"]
    quantiles = (f"{time_s:.3f}" for time_s in np.quantile(times_s, [0.5, 0.99, 1]))
    print(markdown([head, [f"{ratio:.1f}", str(len(times_s)), *quantiles]]))


if __name__ == "__main__":
    main()
