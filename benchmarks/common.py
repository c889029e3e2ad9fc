"""What the benchmarks share. Times are processor times, so that a busy machine changes them little."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hcng_sim import Case, Plan, Simulation, load_case, load_plan, make_plan
from monitoring.records.recorder import Recorder
from sim.runs.loop import Loop

FOLDER = Path("evidence")


def markdown(rows: Iterable[Sequence[str]]) -> str:
    head, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])


def plan_path(folder: Path, case: str, **settings: Any) -> Path:
    """The file of a bundled case's plan, which is computed only if it is not there."""
    path = folder / "plans" / ("-".join([case, *(f"{key}={value}" for key, value in settings.items())]) + ".json")
    if not path.exists():
        make_plan(load_case(case), **settings).save(path)
    return path


def belgium() -> tuple[Case, Plan]:
    return load_case("belgium118"), load_plan(plan_path(FOLDER, "belgium118", risk=0.05))


def least_s(work: Callable[[], Any], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def step_s(case: Case, plan: Plan | None = None, *, repeats: int = 3, days: int = 1) -> float:
    """A whole step in the SimPy loop, with recording and the packing of the records; start-up is left out."""
    times_s = []
    for seed in range(repeats):
        simulation = Simulation(case, plan, seed=seed, days=days)
        with TemporaryDirectory() as folder:
            loop = Loop(simulation, recorder=Recorder(Path(folder), {}))
            times_s.append(least_s(loop.run, 1) / simulation.info.steps)
    return sorted(times_s)[repeats // 2]
