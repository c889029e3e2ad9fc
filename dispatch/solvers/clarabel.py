"""Continuous conic problems with Clarabel's interior-point method, and a lower bound worked out from its duals."""

import logging
import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dispatch.solvers.problem import ONE, Effort, Problem, Solution, Status
from dispatch.solvers.watch import Watch
from hcng_base.arrays import Floats, Ints

log = logging.getLogger(__name__)
_STATUSES = {
    "Solved": Status.OPTIMAL,
    "MaxTime": Status.TIME_LIMIT,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
}
_FEASIBLE = 1e-6  # the residual, as Clarabel scales it, at which a solve that ended early still gives a point


class _Block(NamedTuple):
    """edge − matrix @ x lies in the cones."""

    matrix: sparse.csr_array
    edge: Floats
    cones: list[Any]


def solve(problem: Problem, effort: Effort, start: Floats | None) -> Solution:
    """An interior-point method has no use for a start."""
    watch = Watch(problem, effort)
    count = len(problem.cost)
    rows = _ranges(problem.matrix, problem.row_low, problem.row_high)
    rows = _stack(rows, _cones(problem)) if problem.cones else rows
    whole = _stack(rows, _ranges(sparse.eye_array(count, format="csr"), problem.low, problem.high))
    unit = np.abs(problem.cost).max() or 1.0
    given = sparse.csc_array((count, count)), problem.cost / unit, whole.matrix.tocsc(), whole.edge, whole.cones

    def run() -> Any:
        solver = clarabel.DefaultSolver(*given, _settings(watch.left_s))
        solver.set_termination_callback(heed)
        return solver.solve()

    def heed(info: Any) -> bool:
        watch.remark = f"iteration {info.iterations}, residual {max(info.res_primal, info.res_dual):.1e}"
        return watch.stopped

    result = watch.run(run)
    log.debug("Clarabel: %s after %d iterations", result.status, result.iterations)
    status = _STATUSES.get(str(result.status), Status.FAILED)
    x = np.array(result.x)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return watch.solution(status)
    feasible = status is Status.OPTIMAL or result.r_prim <= _FEASIBLE
    duals = unit * np.array(result.z)[: len(rows.edge)]
    bound = _dual_bound(problem, rows, duals, x if feasible and result.r_dual <= _FEASIBLE else None)
    solution = watch.solution(status, x if feasible else None, bound)
    if feasible and solution.cost - bound <= effort.gap * abs(solution.cost):
        return solution._replace(status=Status.OPTIMAL)
    if status is Status.FAILED and not watch.left_s:  # it says "almost solved" of a late time-out
        return solution._replace(status=Status.TIME_LIMIT)
    return solution


def _dual_bound(problem: Problem, rows: _Block, duals: Floats, optimum: Floats | None) -> float:
    """The least of c·x + z·(A x − b) over the variables' ranges.

    By weak duality no feasible point costs less, for any z in the dual cones, where the iterates always are. So the
    bound does not rest on convergence. Only a variable without a range does: its slope, zero but for the tolerance, is
    charged over a step from the optimum as long as its own size, and without an optimum there is no bound.
    """
    slope = problem.cost + rows.matrix.T @ duals
    corner = np.where(slope > 0, problem.low, np.where(slope < 0, problem.high, 0.0))
    if optimum is not None:
        corner = np.where(np.isfinite(corner), corner, optimum - np.sign(slope) * (1 + np.abs(optimum)))
    bound = problem.constant + slope @ corner - rows.edge @ duals
    return float(bound) if math.isfinite(bound) else -math.inf


def _settings(time_limit_s: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = time_limit_s
    return settings


def _stack(*blocks: _Block) -> _Block:
    matrices, edges, cones = zip(*blocks, strict=True)
    return _Block(sparse.vstack(matrices, format="csr"), np.concatenate(edges), [c for some in cones for c in some])


def _ranges(matrix: sparse.csr_array, low: Floats, high: Floats) -> _Block:
    equal = low == high
    above = ~equal & np.isfinite(low)
    below = ~equal & np.isfinite(high)
    return _stack(
        _Block(matrix[equal], high[equal], [clarabel.ZeroConeT(int(equal.sum()))]),
        _Block(-matrix[above], -low[above], [clarabel.NonnegativeConeT(int(above.sum()))]),
        _Block(matrix[below], high[below], [clarabel.NonnegativeConeT(int(below.sum()))]),
    )


def _cones(problem: Problem) -> _Block:
    """Σ m² ≤ a b with a, b ≥ 0 is the same as ‖(a − b, 2 m)‖ ≤ a + b."""
    count = len(problem.cost)
    sizes = [len(cone.members) + 2 for cone in problem.cones]
    heads: Ints = np.cumsum([0, *sizes])[:-1]
    places = np.array([i for members, first, second in problem.cones for i in (first, second, *members)], dtype=int)
    places[places == ONE] = count
    picked = sparse.eye_array(count + 1, format="csr")[places]
    own = np.full(len(places), 2.0)
    beside = np.zeros(len(places) - 1)
    own[heads] = 1
    own[heads + 1] = -1
    beside[heads] = 1
    terms = sparse.diags_array([beside, own, beside], offsets=[-1, 0, 1], format="csr") @ picked
    return _Block(-terms[:, :count], terms[:, [count]].toarray().ravel(), [clarabel.SecondOrderConeT(n) for n in sizes])
