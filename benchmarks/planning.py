"""Planning time against the first release, and against the number of periods. It takes about ten minutes.

`python -m benchmarks.planning large` plans a grid of 1,354 buses instead, and needs HCNG_REFERENCE_DATA.
"""

import json
import os
import resource
import subprocess
import sys
import tarfile
import time
from pathlib import Path

from benchmarks import couplings
from benchmarks.common import FOLDER, markdown
from hcng_sim import Case, Plan, build_case, change_case, load_case, make_plan

RELEASE = "9eff8ad"
_HERE = Path(__file__).parents[1]
# Run by either version, in a process of its own. The first plan loads the solver and the kernels.
_TIMED = """
import json, sys, time
from hcng_sim import Simulation, load_case, make_plan
make_plan(load_case("demo"), preset="paper")
case = load_case(sys.argv[1])
Simulation(case).step()
began_s = time.process_time()
plan = make_plan(case)
print(json.dumps([time.process_time() - began_s, plan.cost, plan.certified]))
"""


def against_release(names: tuple[str, ...] = ("belgium118", "rts24", "feeder33")) -> str:
    rows = [["Case", f"{RELEASE}, s", "Now, s", "Times as fast", "Dearer by", "Certified"]]
    for name in names:
        (old_s, old_cost, _), (new_s, cost, certified) = (_timed_in(tree, name) for tree in (_released(), _HERE))
        figures = f"{old_s:.1f}", f"{new_s:.1f}", f"{old_s / new_s:.1f}", f"{cost / old_cost - 1:+.3%}"
        rows.append([f"`{name}`", *figures, "yes" if certified else "no"])
    return markdown(rows)


def _released() -> Path:
    tree = (FOLDER / RELEASE).resolve()
    if not tree.exists():
        command = ["git", "archive", RELEASE]
        with (
            subprocess.Popen(command, cwd=_HERE, stdout=subprocess.PIPE) as git,
            tarfile.open(fileobj=git.stdout, mode="r|") as archive,
        ):
            archive.extractall(tree, filter="data")
    return tree


def _timed_in(tree: Path, name: str) -> tuple[float, float, bool]:
    environment = os.environ | {"PYTHONPATH": str(tree)}
    printed = subprocess.check_output([sys.executable, "-c", _TIMED, name], cwd=tree, env=environment, text=True)
    time_s, cost, certified = json.loads(printed.splitlines()[-1])
    return time_s, cost, certified


def timed_parts(case: Case) -> tuple[float, list[str]]:
    """The processor time of a plan, and the cells that say where it went."""
    began_s, processor_s = time.perf_counter(), time.process_time()
    plan = make_plan(case)
    total_s = time.process_time() - processor_s
    share = total_s / (time.perf_counter() - began_s)  # the plan's own times are wall times
    parts_s = [share * plan.build_time_s, share * plan.solve_time_s]
    return total_s, [*(f"{seconds:.1f}" for seconds in (*parts_s, total_s - sum(parts_s))), _rounds(plan)]


def _rounds(plan: Plan) -> str:
    return f"{plan.certificate.rounds if plan.certificate else 0}{'' if plan.certified else ', not certified'}"


_PARTS = ["Build, s", "Solve, s", "Trials on the plant, s", "Rounds"]


def periods(name: str = "belgium118") -> str:
    rows = [[f"Periods of `{name}`", *_PARTS, "Times 24 periods"]]
    totals_s = []
    for count in (24, 96):
        total_s, parts = timed_parts(change_case(load_case(name), {"time.period_s": 86400 // count}))
        totals_s.append(total_s)
        rows.append([str(count), *parts, f"{total_s / totals_s[0]:.1f}"])
    return markdown(rows)


def large() -> str:
    _, parts = timed_parts(build_case(couplings.large()))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return markdown([["Case", *_PARTS, "Peak memory, GB"], ["case1354pegase with GasLib-40", *parts, f"{peak_gb:.1f}"]])


def main(which: str = "") -> None:
    make_plan(load_case("demo"), preset="paper", certify=True)  # loads the solver and the kernels
    for table in [large] if which == "large" else [against_release, periods]:
        print(table(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
