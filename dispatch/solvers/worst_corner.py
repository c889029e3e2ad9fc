"""The corner of a box at which a linear programme costs most: Yan's (58) to (62)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dispatch.solvers.choice import solve
from dispatch.solvers.highs import row_prices
from dispatch.solvers.problem import Effort, Problem, Status
from hcng_base.arrays import Flags, Floats, Ints
from hcng_base.errors import NoPlanError

_GAIN = 1e-6


class UncertaintyBox(NamedTuple):
    """Lower bounds that may lie anywhere from `least` to `most`. Those variables cost only what they exceed them by.

    Raising such a bound by 1 must add no more than `steepest` to the cost.
    """

    places: Ints
    least: Floats
    most: Floats
    steepest: Floats

    def corner(self, raised: Flags) -> Floats:
        """The bounds with the `raised` ones at their most, and the others at their least."""
        return np.where(raised, self.most, self.least)


class Worst(NamedTuple):
    """The dearest corner that was found, and its cost."""

    corner: Floats
    cost: float
    bound: float  # no point of the box costs more


def worst_corner(problem: Problem, box: UncertaintyBox, effort: Effort, enough: float = np.inf) -> Worst:
    """The cost is convex in the bounds, so it peaks at a corner. By duality, max-min is then one maximisation.

    That is slow to solve, so a climb comes first, and is all that is done if it finds a cost above `enough`.
    """
    even = np.arange(len(box.places)) % 2 == 0
    cost, raised = max((_climb(problem, box, start) for start in (even & False, even, ~even)), key=lambda top: top[0])
    if cost > enough:
        return Worst(box.corner(raised), cost, np.inf)
    dual = _dual(problem, box)
    found = solve(
        dual, effort, np.append(np.full(len(dual.cost) - len(raised), np.nan), raised & (box.most > box.least))
    )
    if found.x is not None and -found.cost > cost:
        cost, raised = _climb(problem, box, found.x[-len(raised) :] > 0.5)
    proved = found.status in (Status.OPTIMAL, Status.TIME_LIMIT)
    return Worst(box.corner(raised), cost, max(cost, -found.bound) if proved else np.inf)


def _climb(problem: Problem, box: UncertaintyBox, raised: Flags) -> tuple[float, Flags]:
    """Move each bound the way that its multiplier says adds cost, until that adds none."""
    best = (-np.inf, raised)
    low = problem.low.copy()
    while True:
        low[box.places] = box.corner(raised)
        if not (optimum := row_prices(replace(problem, low=low), None)):
            raise NoPlanError(
                "the second stage has no solution at a corner of the box of errors; plan with `robust=False`"
            )
        x, prices = optimum
        cost = float(problem.cost @ x - problem.cost[box.places] @ low[box.places]) + problem.constant
        if cost <= best[0] + _GAIN:
            return best
        slope = np.maximum(-(problem.matrix.T @ prices), -problem.cost)[box.places]
        best = (cost, raised)
        raised = np.where(abs(slope) > _GAIN, slope > 0, raised)
        if (raised == best[1]).all():
            return best


def _dual(problem: Problem, box: UncertaintyBox) -> Problem:
    """Maximise Σ edge × multiplier, where the multipliers of all rows and bounds add up to the cost.

    An uncertain bound is `least` + z (`most` - `least`), with z binary. Its multiplier μ is at most M = cost +
    `steepest`, so p ≤ μ and p ≤ M z make p their product. The variables are the certain multipliers, μ, p and z.
    """
    size = len(problem.cost)
    count = len(box.places)
    rows = sparse.csr_array(sparse.vstack([problem.matrix, sparse.eye_array(size)]))
    low = np.append(problem.row_low, problem.low)
    high = np.append(problem.row_high, problem.high)
    low[len(problem.row_low) + box.places] = -np.inf
    lower = np.flatnonzero(np.isfinite(low))
    upper = np.flatnonzero(np.isfinite(high) & (low != high))
    uncertain = rows[len(problem.row_low) + box.places]
    multipliers = sparse.vstack([rows[lower], -rows[upper]]).T
    own = problem.cost[box.places]
    width = box.most - box.least
    one = sparse.eye_array(count)
    most = own + box.steepest
    free = np.append(low[lower] == high[lower], np.zeros(len(upper), bool))
    matrix = sparse.block_array(
        [[multipliers, uncertain.T, None, None], [None, -one, one, None], [None, None, one, -sparse.diags_array(most)]]
    )
    return Problem(
        cost=-np.concatenate([low[lower], -high[upper], box.least, width, -own * width]),
        constant=float(own @ box.least) - problem.constant,
        low=np.append(np.where(free, -np.inf, 0), np.zeros(3 * count)),
        high=np.concatenate([np.full(len(free), np.inf), most, most, width > 0]),
        whole=np.arange(len(free) + 3 * count) >= len(free) + 2 * count,
        matrix=sparse.csr_array(matrix),
        row_low=np.append(problem.cost, np.full(2 * count, -np.inf)),
        row_high=np.append(problem.cost, np.zeros(2 * count)),
    )
