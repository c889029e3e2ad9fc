"""Making one problem out of others. Variables already there keep their places."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dispatch.solvers.problem import Problem
from hcng_base.arrays import Flags, Floats, Ints


def with_amounts(problem: Problem, cost: Floats) -> Problem:
    """Further variables, from zero up."""
    count = len(cost)
    return replace(
        problem,
        cost=np.append(problem.cost, cost),
        low=np.append(problem.low, np.zeros(count)),
        high=np.append(problem.high, np.full(count, np.inf)),
        whole=np.append(problem.whole, np.zeros(count, bool)),
        matrix=sparse.hstack([problem.matrix, sparse.csr_array((len(problem.row_low), count))], "csr"),
    )


def with_rows(problem: Problem, places: Ints, weights: Any, low: Any = -np.inf, high: Any = np.inf) -> Problem:
    """A further row for each row of `places`: the weighted sum of those variables."""
    count, width = places.shape
    entries = np.broadcast_to(weights, places.shape).ravel(), (np.repeat(np.arange(count), width), places.ravel())
    return replace(
        problem,
        matrix=sparse.vstack([problem.matrix, sparse.csr_array(entries, (count, len(problem.cost)), float)], "csr"),
        row_low=np.append(problem.row_low, np.broadcast_to(low, count)),
        row_high=np.append(problem.row_high, np.broadcast_to(high, count)),
    )


def with_stage(problem: Problem, stage: Problem, shared: Ints, stage_shared: Ints) -> Problem:
    """Also ask that `stage` be feasible, at no cost, with its `stage_shared` variables equal to the `shared` ones."""
    both = replace(
        problem,
        cost=np.append(problem.cost, 0 * stage.cost),
        whole=np.append(problem.whole, np.zeros(len(stage.cost), bool)),
        matrix=sparse.block_diag([problem.matrix, stage.matrix], "csr"),
        low=np.append(problem.low, stage.low),
        high=np.append(problem.high, stage.high),
        row_low=np.append(problem.row_low, stage.row_low),
        row_high=np.append(problem.row_high, stage.row_high),
    )
    return with_rows(both, np.column_stack([shared, len(problem.cost) + stage_shared]), [1, -1], 0, 0)


def with_fixed(problem: Problem, places: Ints | Flags, values: Any) -> Problem:
    """The problem with those variables held at `values`."""
    low, high = problem.low.copy(), problem.high.copy()
    low[places] = high[places] = values
    return replace(problem, low=low, high=high)


def continuous(problem: Problem) -> Problem:
    """The relaxation in which no variable need be whole."""
    return replace(problem, whole=np.zeros_like(problem.whole))
