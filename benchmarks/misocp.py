"""The smooth planner against Liu's mixed-integer method on SCIP, for `demo` with the paper's modelling choices.

`python -m benchmarks.misocp` takes up to about 25 minutes; docs/misocp.md has the results.
"""

import logging
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.common import markdown
from dispatch.conic.lifting import lift
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import build_day_ahead
from dispatch.solvers.ipopt import IpoptSolver
from hcng_sim import Case, NoPlanError, Plan, load_case, make_plan

_GAPS = (0.005, 0.02)  # Liu's; and one so wide that rounding meets it, which shows the method without its search
_CAP_S, _SHORT_CAP_S, _SHORT_PERIOD_S = 1200.0, 15.0, 43200


class Timed(NamedTuple):
    wall_s: float
    processor_s: float
    plan: Plan | NoPlanError

    def times(self, smooth: "Timed") -> list[str]:
        return [f"{self.wall_s:,.1f}", f"{self.processor_s:,.1f}", f"{self.processor_s / smooth.processor_s:,.0f}"]


def _timed(case: Case, **settings: Any) -> Timed:
    began_s, processor_s = time.perf_counter(), time.process_time()
    try:
        plan: Plan | NoPlanError = make_plan(case, preset="paper", **settings)
    except NoPlanError as error:
        plan = error
    return Timed(time.perf_counter() - began_s, time.process_time() - processor_s, plan)


def _smooth_residual_bar(case: Case, plan: Plan) -> float:
    """A plan does not keep its flows, so the same programme is solved once more."""
    solver = IpoptSolver(build_day_ahead(Day(case, plan.outlook, plan.band, plan.settings)).program)
    assert solver.solve().solved
    return lift(solver.program).pipe_law_residual_bar(solver.x)


def rows(short: bool = False) -> Iterator[list[str]]:
    """Times are those of the whole of `make_plan`, once the libraries are loaded."""
    case = load_case("demo")
    if short:
        case = case.model_copy(update={"time": case.time.model_copy(update={"period_s": _SHORT_PERIOD_S})})
    plan = make_plan(case, preset="paper", lower_bound=True)
    bound = plan.lower_bound
    assert bound
    smooth = sorted((_timed(case) for _ in range(3)), key=lambda run: run.processor_s)[1]

    def costs(cost: float) -> list[str]:
        return [f"{cost:,.0f}", f"{(cost - bound.cost) / cost:.2%}"]

    yield [
        *("Method", "Wall, s", "Processor, s", "Times the smooth", "Ending"),
        *("Cost as solved", "Pipe-law residual, bar", "Cost, laws restored", "Above the bound"),
    ]
    residual = f"{_smooth_residual_bar(case, plan):.1g}"
    yield ["Smooth", *smooth.times(smooth), "local optimum", f"{plan.cost:,.0f}", residual, *costs(plan.cost)]
    for gap in _GAPS:
        run = _timed(case, method="misocp", solver="scip", gap=gap, time_limit_s=_SHORT_CAP_S if short else _CAP_S)
        if isinstance(run.plan, NoPlanError):
            outcome = ["no plan, so these times are lower bounds", "", "", "", ""]
        else:
            found = run.plan.misocp
            assert found
            solved = f"{found.conic_cost:,.0f}", f"{found.conic_pipe_law_residual_bar:.1g}"
            ending = f"{found.ending}; {found.rounds} rounds, {found.rounds_cut_short} cut short"
            outcome = [ending, *solved, *costs(run.plan.cost)]
        yield [f"MISOCP, gap {gap:.1%}", *run.times(smooth), *outcome]
    yield ["Lower bound", f"{bound.time_s:.1f}", "", "", "", f"{bound.cost:,.0f}", "", "", ""]


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    print(markdown(rows()))
