"""`belgium118` paced at 100 steps a second for a minute, beside a loop that only sleeps. These are wall times."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import belgium, markdown
from hcng_sim import Simulation
from sim.runs.loop import Loop
from sim.runs.new_run import new_records
from sim.runs.pacing import Pacer, jitter

STEPS, INTERVAL_S = 6000, 0.01


def bare_loop() -> dict[str, Any]:
    """Sleeps until each due time, which is the best that this machine lets any sleeping program do."""
    origin_s, lags_s = time.perf_counter(), []
    for step in range(1, STEPS + 1):
        due_s = origin_s + step * INTERVAL_S
        time.sleep(max(due_s - time.perf_counter(), 0))
        lags_s.append(time.perf_counter() - due_s)
    return jitter(lags_s) | {"end_drift_s": lags_s[-1], "late_steps": sum(lag_s > INTERVAL_S for lag_s in lags_s)}


def main() -> None:
    case, plan = belgium()
    step_s, days = case.time.step_s, -(-STEPS * case.time.step_s // case.time.horizon_s)
    simulation, pacer = Simulation(case, plan, days=days), Pacer(step_s / INTERVAL_S, step_s)
    settings = {"deviation": "model", "seed": 0, "days": days, "speed": step_s / INTERVAL_S}
    with (
        ProcessPoolExecutor(1, get_context("fork")) as beside,
        TemporaryDirectory() as folder,
    ):
        beside.submit(int).result()  # forks now, so that both loops meet the same minute of the machine's load
        with new_records(Path(folder), False, simulation, settings) as records:
            bare = beside.submit(bare_loop)
            paced = Loop(simulation, pacer=pacer, **records).run(until_step=STEPS)
            load = os.getloadavg()[0]
    times = "jitter_median_s", "jitter_p99_s", "jitter_max_s", "end_drift_s"
    rows = [["Loop", "Median jitter, ms", "99th percentile, ms", "Largest, ms", "End drift, ms", "Late steps"]]
    for name, result in ("`belgium118`, recorded", paced), ("Bare sleep", bare.result()):
        rows.append([name, *(f"{1000 * result[key]:.2f}" for key in times), str(result["late_steps"])])
    print(markdown(rows))
    print(f"{paced['steps']} steps of {1000 * INTERVAL_S:g} ms; load average {load:.1f} on {os.cpu_count()} cores\n")
    if paced["end_drift_s"] >= INTERVAL_S:
        raise SystemExit("The run ended more than one step late")


if __name__ == "__main__":
    main()
