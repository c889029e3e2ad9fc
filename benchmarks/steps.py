"""A whole step of `belgium118` against a loop of pandapower and pandapipes, and where the step's time goes."""

import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import belgium, markdown, step_s
from hcng_sim import Simulation
from monitoring.records.recorder import Recorder
from scenarios.loading import find_case
from sim.runs.loop import Loop

_BASELINE = Path(".venv-baseline")
_BASELINE_PACKAGES = ("pandapipes==0.16.0", "numba", "simpy")
_BASELINE_STEPS = 100
_ROUNDS = 5


def baseline_python() -> Path:
    """That of an environment with pandapipes, which is made on first use."""
    python, ready = _BASELINE / "bin/python", _BASELINE / ".installed"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", _BASELINE], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_BASELINE_PACKAGES], check=True)
        ready.touch()
    return python


def baselines_s() -> list[dict[str, float]]:
    script = Path(__file__).with_name("pandapipes_loop.py")
    command = [baseline_python(), script, find_case("belgium118"), str(_BASELINE_STEPS)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def shares() -> dict[str, float]:
    """Each part's share of a day, by timing its calls."""
    simulation, spent = Simulation(*belgium()), Counter[str]()

    def timed(label: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began_s = time.thread_time()
            result = call(*arguments)
            spent[label] += time.thread_time() - began_s
            return result

        return wrapper

    with TemporaryDirectory() as folder:
        recorder, plant = Recorder(Path(folder), {}), simulation._parts.plant
        for label, owner, name in (
            ("AC power flow", plant._grid, "step"),
            ("gas network", plant._gas, "step"),
            ("weather and policy", simulation, "_prepare"),
            ("frame and limit checks", simulation._parts, "read"),
            ("recording", recorder, "start"),
            ("recording", recorder, "observe"),
            ("packing as Parquet", recorder, "close_files"),
        ):
            setattr(owner, name, timed(label, getattr(owner, name)))
        timed("all", Loop(simulation, recorder=recorder).run)()
    total_s = spent.pop("all")
    spent["devices, SimPy and the rest"] = total_s - spent.total()
    return {label: seconds / total_s for label, seconds in spent.most_common()}


def _first_ratio(baselines: list[dict[str, float]], ours_s: float) -> float:
    return sum(baselines[0].values()) / ours_s


def main() -> None:
    case, plan = belgium()
    rounds = [(baselines_s(), step_s(case, plan, repeats=5)) for _ in range(_ROUNDS)]  # a shared machine's pace drifts
    rounds.sort(key=lambda timed: _first_ratio(*timed))
    baselines, ours_s = rounds[_ROUNDS // 2]
    rows = [["Step of `belgium118`", "Grid, ms", "Gas, ms", "Whole, ms", "Times ours"]]
    for label, spent in zip(("`runpp` with `recycle`", "`runpp` with reactive limits"), baselines, strict=True):
        whole_s = sum(spent.values())
        times = [f"{1e3 * seconds:.1f}" for seconds in (*spent.values(), whole_s)]
        rows.append([f"{label}, and `pipeflow`", *times, f"{whole_s / ours_s:.0f}"])
    print(markdown([*rows, ["hcng-sim", "", "", f"{1e3 * ours_s:.3f}", "1"]]))
    ratios = ", ".join(f"{_first_ratio(*timed):.0f}" for timed in rounds)
    print(f"That is the median of {_ROUNDS} rounds, whose first ratios were {ratios}.\n")
    print(markdown([["Part of our step", "Share"], *([label, f"{share:.0%}"] for label, share in shares().items())]))


if __name__ == "__main__":
    main()
