"""Planning time against the number of periods, and what each tuning of the solver is worth.

`python -m benchmarks.planning belgium118` takes about a quarter of an hour.
"""

import sys
import time
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from benchmarks.common import markdown
from dispatch.model.grid import ac
from dispatch.solvers import ipopt
from hcng_sim import Case, NoPlanError, Plan, load_case, make_plan

_MOST_ITERATIONS = 150

WITHOUT: dict[str, AbstractContextManager[Any]] = {
    "METIS ordering": patch.dict(ipopt._OPTIONS, mumps_pivot_order=7),
    "The monotone barrier update": patch.dict(ipopt._OPTIONS, mu_strategy="adaptive"),
    "Looser pivoting": patch.dict(ipopt._OPTIONS, mumps_pivtol=1e-6),
    "Leaving out limits that are far away": patch.object(ipopt, "_NEAR", 1e9),
    "Warm starts": patch.multiple(ipopt, _MOVED=ipopt._COLD, _NUDGED=ipopt._COLD),
    "The penalty on burning surplus": patch.object(ac, "_WASTE_WEIGHT", 0.0),
}


def timed_plan(case: Case, **settings: Any) -> tuple[Plan, float]:
    """The plan, and the factor that turns its wall times into processor times."""
    began_s, processor_s = time.perf_counter(), time.process_time()
    plan = make_plan(case, **settings)
    return plan, (time.process_time() - processor_s) / (time.perf_counter() - began_s)


def periods(name: str) -> str:
    case, totals_s = load_case(name), []
    rows = [[f"Periods of `{name}`", "Build, s", "Solve, s", "Trials on the plant, s", "Rounds", "Times 24 periods"]]
    for count in (24, 96):
        finer = case.model_copy(update={"time": case.time.model_copy(update={"period_s": 86400 // count})})
        began_s = time.process_time()
        plan, share = timed_plan(finer)
        totals_s.append(time.process_time() - began_s)
        parts_s = [share * plan.build_time_s, share * plan.solve_time_s]
        times = [f"{seconds:.1f}" for seconds in (*parts_s, totals_s[-1] - sum(parts_s))]
        rounds = f"{plan.certificate.rounds if plan.certificate else 0}{'' if plan.certified else ', not certified'}"
        rows.append([str(count), *times, rounds, f"{totals_s[-1] / totals_s[0]:.1f}"])
    return markdown(rows)


def tunings(name: str) -> str:
    def solve_s() -> float:
        plan, share = timed_plan(load_case(name))
        return share * plan.solve_time_s

    rows, tuned_s = [["Without", f"Solve time of `{name}`, times the tuned"]], solve_s()
    for label, change in WITHOUT.items():
        with change, patch.dict(ipopt._OPTIONS, max_iter=_MOST_ITERATIONS):
            try:
                rows.append([label, f"{solve_s() / tuned_s:.2f}"])
            except NoPlanError:
                rows.append([label, f"not solved in {_MOST_ITERATIONS} iterations"])
    return markdown(rows)


def main(name: str = "demo") -> None:
    make_plan(load_case("demo"), preset="paper", certify=True)  # loads the solver and the kernels
    print(periods(name), flush=True)
    print(tunings(name))


if __name__ == "__main__":
    main(*sys.argv[1:])
