"""A short cut to the integers of a linear problem, most of which has little to do with them."""

import logging
import time
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from dispatch.solvers.building import with_fixed
from dispatch.solvers.choice import solve
from dispatch.solvers.highs import row_prices
from dispatch.solvers.problem import Effort, Problem, Solution, Status
from hcng_base.arrays import Flags, Floats

log = logging.getLogger(__name__)
CORE_SHARE = 0.2  # of the gap; the rest is left for what the short cut misses
_NEAR = 0.2  # of a row's scale


def solve_priced(problem: Problem, remote: Flags, implied: Flags, effort: Effort) -> Solution:
    """Search a small relaxation, then solve the whole problem with the integers that this gives.

    The rows that hold `remote` variables move into the cost, at their prices in the continuous optimum, as in
    Lagrange's relaxation. `implied` variables are eliminated. Only if the gap stays open is the whole problem searched.
    """
    began_s = time.perf_counter()
    start = None
    if relaxed := row_prices(problem, effort.time_limit_s):
        small = _eliminated(_priced(problem, remote, *relaxed), implied, relaxed[0])
        core = solve(small, effort._replace(gap=CORE_SHARE * effort.gap))
        if core.status is Status.INFEASIBLE:
            return core
        if core.x is not None and (whole := _completed(problem, core.x)):
            start = whole[0]
            cost = float(problem.cost @ whole[0]) + problem.constant
            log.debug("Priced: bound %.8g, cost %.8g, and %.8g in full", core.bound, core.cost, cost)
            if cost - core.bound <= effort.gap * abs(cost) or core.status is Status.TIME_LIMIT:
                return core._replace(x=start, cost=cost, time_s=time.perf_counter() - began_s)
    return solve(problem, effort, start)


def _completed(problem: Problem, x: Floats) -> tuple[Floats, Floats] | None:
    """The optimum with the integers of `x`, and its prices."""
    return row_prices(with_fixed(problem, problem.whole, np.round(x[problem.whole])), None)


def _eliminated(problem: Problem, implied: Flags, x: Floats) -> Problem:
    """Without free variables that equations determine, and without those limits on them that are far off at `x`.

    For voltage angles this gives one balance for the grid, and shift factors for the few branches that matter.
    """
    free = np.flatnonzero(implied & (problem.low < problem.high))
    own = problem.matrix[:, free]
    equal = problem.row_low == problem.row_high
    touched = np.diff(own.indptr) > 0
    values = problem.matrix @ x
    near = np.minimum(values - problem.row_low, problem.row_high - values) < _NEAR
    count, group = csgraph.connected_components(abs(own).T @ abs(own))
    row_group = np.full(len(equal), -1)
    row_group[touched] = group[own.indices[own.indptr[:-1][touched]]]
    rest = problem.matrix @ sparse.diags_array(1.0 - np.isin(np.arange(len(x)), free))
    parts = [(rest[~touched], problem.row_low[~touched], problem.row_high[~touched])]
    for g in range(count):
        laws, limits = (np.flatnonzero((row_group == g) & kind) for kind in (equal, ~equal & near))
        in_laws, in_limits = (own[rows][:, group == g].toarray() for rows in (laws, limits))
        balances = linalg.null_space(in_laws.T).T
        through = in_limits @ linalg.pinv(in_laws)
        sums = balances @ problem.row_low[laws]
        offset = through @ problem.row_low[laws]
        parts.append((sparse.csr_array(balances) @ rest[laws], sums, sums))
        shifted = rest[limits] - sparse.csr_array(through) @ rest[laws]
        parts.append((shifted, problem.row_low[limits] - offset, problem.row_high[limits] - offset))
    matrices, lows, highs = zip(*parts, strict=True)
    return replace(
        problem, matrix=sparse.vstack(matrices, "csr"), row_low=np.concatenate(lows), row_high=np.concatenate(highs)
    )


def _priced(problem: Problem, remote: Flags, x: Floats, prices: Floats) -> Problem:
    """At these prices no remote variable gains by leaving `x`, so they all stay there."""
    moved = abs(problem.matrix) @ remote.astype(float) > 0
    slope = problem.matrix[moved].T @ prices[moved]
    core = replace(
        problem,
        cost=problem.cost - slope,
        constant=problem.constant + float(slope @ x),
        matrix=problem.matrix[~moved],
        row_low=problem.row_low[~moved],
        row_high=problem.row_high[~moved],
    )
    return with_fixed(core, remote, x[remote])
