"""A programme's first-order expansion, for the solvers that take integers but no curves."""

import casadi
import numpy as np
from scipy import sparse

from dispatch.model.core.program import Program
from dispatch.model.core.rows import Rows
from dispatch.solvers.building import with_amounts, with_rows
from dispatch.solvers.problem import Problem
from hcng_base.arrays import Floats

_TANGENTS = np.linspace(-1, 1, 25)  # where a square is met exactly, in its variable's scale
_NEGLIGIBLE = 1e-9


def linearise(program: Program, x: Floats) -> Problem:
    """Every law, limit and cost expanded about `x`, so what is linear already stays exact.

    The pipe laws become Yan's (20) and (21), with each pipe's velocity taken from `x`. A cost that curves upward in
    one variable is followed by tangents. The programme's variables come first, in their own order and scale.
    Preferences and penalties are left out, and a waivable limit gives way as far as it does at `x`.
    """
    symbols = program.symbols
    rows = Rows(program)
    equations = program.residuals
    cost = program.cost
    values = casadi.vertcat(equations, rows.cells)
    hessian, gradient = casadi.hessian(cost, symbols)
    terms = [values, casadi.jacobian(values, symbols), cost, gradient, hessian]
    at_x, jacobian, cost_at_x, slope, curvature = casadi.Function("expansion", [symbols], terms)(x)

    matrix = sparse.csr_array(jacobian.sparse())
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    offset = at_x.full().ravel() - matrix @ x
    zeros = np.zeros(equations.numel())
    edges = rows.edges + np.where(rows.waivable, np.maximum(rows.excess(x), 0), 0)
    row_low = np.append(zeros, -edges[0]) - offset
    row_high = np.append(zeros, edges[1]) - offset
    bounded = np.isfinite(row_low) | np.isfinite(row_high)
    scale = program.flat("scale")
    slope = slope.full().ravel()
    problem = Problem(
        cost=slope,
        constant=float(cost_at_x) - slope @ x,
        low=program.flat("low") / scale,
        high=program.flat("high") / scale,
        whole=program.flat("whole") > 0,
        matrix=matrix[bounded],
        row_low=row_low[bounded],
        row_high=row_high[bounded],
    )
    return _with_squares(problem, x, curvature.sparse().diagonal() / 2)


def _with_squares(problem: Problem, x: Floats, weights: Floats) -> Problem:
    """Add weight × (variable - x)² to the cost, as a new variable that lies above each tangent of the square."""
    curved = np.flatnonzero(weights > _NEGLIGIBLE)
    squares = len(problem.cost) + np.arange(len(curved))
    places = np.repeat(np.column_stack([curved, squares]), len(_TANGENTS), axis=0)
    touch = np.tile(_TANGENTS, len(curved))
    gap = touch - x[places[:, 0]]
    slopes = np.column_stack([-2 * gap, np.ones(len(gap))])
    return with_rows(with_amounts(problem, weights[curved]), places, slopes, low=gap**2 - 2 * gap * touch)
