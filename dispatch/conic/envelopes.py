"""The convex set that holds every atom of a lifted programme within a box, as a problem for the conic back ends."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy import sparse

from dispatch.conic.intervals import Box
from dispatch.conic.lifted import Lifted, Power, Product, SignedSquare
from dispatch.conic.lifting import Row, matrix_of
from dispatch.solvers.choice import solve
from dispatch.solvers.problem import Cone, Effort, Problem, Solution

_TANGENTS = 4
_STEEPEST = 1e4


def solve_convex(problem: Problem, time_limit_s: float | None) -> Solution:
    """With the open solver for continuous problems, which is what `solver="ipopt"` stands for in a matrix form."""
    return solve(problem, Effort("ipopt", time_limit_s))


class Relaxation:
    """As it stands, it holds every point of the programme that lies in the box. Subclasses restrict it."""

    def __init__(self, lifted: Lifted, box: Box) -> None:
        self.lifted = lifted
        self.low = box.low.tolist()
        self.high = box.high.tolist()
        self.cost_scale = float(abs(lifted.cost).max(initial=0)) or 1.0
        self.cost = (lifted.cost / self.cost_scale).tolist()
        self.whole = [False] * len(lifted.cost)
        self.rows: list[Row] = []
        self.cones: list[Cone] = []

    def problem(self) -> Problem:
        """Its costs are in units of `cost_scale`."""
        lifted = self.lifted
        for column, atom in lifted.definitions.items():
            match atom:
                case Product(first, second):
                    self.add_product(column, first, second)
                case Power(base, 2):
                    self.add_square(column, base)
                case Power(base, exponent):
                    self.add_power(column, base, exponent)
                case SignedSquare(base, rounding):
                    self.add_signed_square(column, base, rounding)
        matrix, row_low, row_high = matrix_of(self.rows, len(self.cost))
        own = lifted.matrix.copy()
        own.resize((own.shape[0], len(self.cost)))
        return Problem(
            cost=np.array(self.cost),
            low=np.array(self.low),
            high=np.array(self.high),
            whole=np.array(self.whole),
            matrix=sparse.vstack([own, matrix], format="csr"),
            row_low=np.append(lifted.row_low, row_low),
            row_high=np.append(lifted.row_high, row_high),
            constant=lifted.constant / self.cost_scale,
            cones=tuple(self.cones),
        )

    def column(self, low: float, high: float, *, cost: float = 0.0, whole: bool = False) -> int:
        """Add a variable, and return its column."""
        self.low.append(low)
        self.high.append(high)
        self.cost.append(cost)
        self.whole.append(whole)
        return len(self.cost) - 1

    def row(self, terms: Mapping[int, float], low: float = -np.inf, high: float = np.inf) -> None:
        """Add the constraint low ≤ Σ weight × variable ≤ high, with the weights given by column."""
        self.rows.append(({column: weight for column, weight in terms.items() if weight}, low, high))

    def add_product(self, z: int, x: int, y: int) -> None:
        """McCormick's envelope: (x - a) (y - b) has a known sign at each corner (a, b) of the box."""
        sides = [((self.low[c], 1), (self.high[c], -1)) for c in (x, y)]
        for (a, x_side), (b, y_side) in product(*sides):
            if np.isfinite(a) and np.isfinite(b):
                sign = x_side * y_side
                self.row({z: sign, x: -sign * b, y: -sign * a}, low=-sign * a * b)

    def add_square(self, z: int, x: int) -> None:
        """A cone below, and the chord above."""
        self.cones.append(Cone(np.array([x]), z))
        low, high = self.low[x], self.high[x]
        if np.isfinite(high - low):
            self.row({z: 1, x: -low - high}, high=-low * high)

    def add_power(self, z: int, x: int, exponent: float) -> None:
        """Tangents on one side, and the chord on the other."""
        low, high = max(self.low[x], 0.0), self.high[x]
        sign = -1 if 0 < exponent < 1 else 1  # sign × power is convex
        for at in np.linspace(low, high if np.isfinite(high) else low + 2, _TANGENTS):
            if at > 0 and abs(slope := exponent * at ** (exponent - 1)) < _STEEPEST:
                self.row({z: sign, x: -sign * slope}, low=sign * (at**exponent - slope * at))
        if 1e-7 < high - low < np.inf and (low > 0 or exponent > 0):
            slope = (high**exponent - low**exponent) / (high - low)
            if abs(slope) < _STEEPEST:
                self.row({z: sign, x: -sign * slope}, high=sign * (low**exponent - slope * low))

    def add_signed_square(self, z: int, x: int, rounding: float) -> None:
        """x = forward - backward, of which one is zero, and z = forward² - backward², give or take the rounding."""
        reach = {sign: end for sign, end in ((1, self.high[x]), (-1, -self.low[x])) if end > 0}
        nearest = {1: max(self.low[x], 0), -1: max(-self.high[x], 0)}
        parts = {sign: self.column(nearest[sign], end) for sign, end in reach.items()}
        squares = {sign: self.add_part(x, sign, part) for sign, part in parts.items()}
        self.row({x: -1} | {part: sign for sign, part in parts.items()}, 0, 0)
        self.row({z: -1} | {square: sign for sign, square in squares.items()}, -(rounding**2) / 2, rounding**2 / 2)
        if len(parts) == 2 and np.isfinite(reach[1] + reach[-1]):
            forward = self.add_direction(x)
            self.row({parts[1]: 1, forward: -reach[1]}, high=0)
            self.row({parts[-1]: 1, forward: reach[-1]}, high=reach[-1])

    def add_part(self, x: int, sign: int, part: int) -> int:
        """Returns the square of `part`, which is max(sign × x, 0)."""
        square = self.column(0, np.inf)
        self.add_square(square, part)
        return square

    def add_direction(self, x: int) -> int:
        """Returns a column that is 1 where x is positive, and 0 where it is negative."""
        return self.column(0, 1)
