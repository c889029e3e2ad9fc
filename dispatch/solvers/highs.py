"""Linear and mixed-integer linear problems with HiGHS."""

import logging
import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from dispatch.solvers.building import continuous
from dispatch.solvers.problem import Effort, Problem, Solution, Status
from dispatch.solvers.watch import Watch
from hcng_base.arrays import Floats

log = logging.getLogger(__name__)
_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kTimeLimit": Status.TIME_LIMIT,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
}


def solve(problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    """Solve a linear problem, with or without integers, with HiGHS."""
    return _run(highspy.Highs(), problem, effort, start)


def row_prices(problem: Problem, time_limit_s: float | None) -> tuple[Floats, Floats] | None:
    """The optimum without integers, and what raising each row's bound by 1 would add to its cost."""
    highs = highspy.Highs()
    highs.setOptionValue("solver", "ipm")  # several times faster on a problem that is long in time
    found = _run(highs, continuous(problem), Effort("highs", time_limit_s), None)
    if found.status is not Status.OPTIMAL or found.x is None:
        return None
    return found.x, _cost_unit(problem) * np.array(highs.getSolution().row_dual)


def _run(highs: Any, problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    watch = Watch(problem, effort)
    mixed = problem.whole.any()
    unit = _cost_unit(problem)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", float(effort.gap))
    scaled = replace(problem, cost=problem.cost / unit, constant=problem.constant / unit)
    if _load(highs, scaled) == highspy.HighsStatus.kError:
        return watch.solution(Status.FAILED)
    if start is not None and mixed:
        known = np.flatnonzero(np.isfinite(start)).astype(np.int32)
        highs.setSolution(len(known), known, start[known])

    def heed(event: Any) -> None:
        if mixed:
            watch.cost, watch.bound = unit * event.data_out.mip_primal_bound, unit * event.data_out.mip_dual_bound
        event.interrupt(watch.stopped)

    for callback in [highs.cbMipInterrupt] if mixed else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]:
        callback.subscribe(heed)
    highs.setOptionValue("time_limit", watch.left_s)
    watch.run(highs.run)
    if not mixed and highs.getModelStatus().name not in _STATUSES:  # simplex can lose its way in stiff pipe equations
        highs.clearSolver()
        highs.setOptionValue("solver", "ipm")
        watch.run(highs.run)
    word = highs.getModelStatus().name
    log.debug("HiGHS: %s", word)
    status = _STATUSES.get(word, Status.FAILED)
    info = highs.getInfo()
    found = status is Status.OPTIMAL or info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else None
    if mixed and status is not Status.FAILED:
        return watch.solution(status, x, unit * info.mip_dual_bound)
    return watch.solution(status, x, unit * info.objective_function_value if status is Status.OPTIMAL else -math.inf)


def _cost_unit(problem: Problem) -> float:
    """Costs in the hundreds of thousands make multipliers so large that the simplex method fails."""
    return max(float(np.abs(problem.cost).max()) / 100, 1.0)


def _load(highs: Any, problem: Problem) -> Any:
    matrix = problem.matrix
    rows, columns = problem.matrix.shape
    return highs.passModel(
        *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(problem.constant, problem.cost, problem.low, problem.high, problem.row_low, problem.row_high),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, problem.whole.astype(np.int32)),
    )
