"""How long it takes to try every single outage of a case, beside as many days without one."""

import time

from benchmarks.common import FOLDER, least_s, markdown, plan_path
from hcng_sim import Simulation, load_case, load_plan, run_outages
from sim.runs.loop import Loop


def row(name):
    case = load_case(name)
    plan = load_plan(plan_path(FOLDER, name, risk=0.05))
    day_s = least_s(lambda: Loop(Simulation(case, plan, deviation="zero")).run())
    began_s = time.process_time()
    outages = run_outages(case, plan, workers=1)["totals"]["outages"]
    processor_s = time.process_time() - began_s
    began_s = time.perf_counter()
    run_outages(case, plan, workers=2)
    wall_s = time.perf_counter() - began_s
    return [
        f"`{name}`",
        str(outages),
        f"{wall_s:.0f}",
        f"{processor_s:.0f}",
        f"{processor_s / (outages + 1) / day_s:.1f}",
    ]


if __name__ == "__main__":
    head = ["Case", "Outages", "Wall time on two workers, s", "Processor time on one, s", "Each, over a plain day"]
    print(markdown([head, row("demo"), row("belgium118")]))
