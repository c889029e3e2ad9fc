"""Tables of symbolic expressions that index and broadcast as numpy's arrays do."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from hcng_base.arrays import Floats, Ints


class Origin(NamedTuple):
    """The operation that made a table from others, which is what the chain rule needs to know.

    A `linear` operation maps the operands' gradients, as sparse matrices with a row for each cell, to the table's.
    Any other maps their cells to the table's, one by one.
    """

    operands: tuple["Expression", ...]
    operation: Callable[..., Any]
    linear: bool = True


class Expression:
    """A table of symbolic values, with a row per element and a column per knot.

    One CasADi operation covers the whole table, which keeps building fast. A table that is a plain selection of
    variables knows their `places`, so that limits on it can become bounds. One without an `origin` is a constant,
    or else the solver's own variables at those places.
    """

    __array_ufunc__ = None  # so that `array * table` comes here

    def __init__(
        self, cells: Any, shape: tuple[int, ...], places: Ints | None = None, origin: Origin | None = None
    ) -> None:
        self.cells = cells  # one column, row after row
        self.shape = shape
        self.places = places
        self.origin = origin

    @classmethod
    def of(cls, values: Any) -> "Expression":
        """Numbers as a constant expression. An expression is returned as it is."""
        if isinstance(values, Expression):
            return values
        array = np.atleast_2d(np.asarray(values, float))
        return cls(casadi.MX(casadi.DM(array.ravel())) if array.size else casadi.MX(0, 1), array.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def _gather(self, index: Ints) -> "Expression":
        cells = self.cells[index.ravel().tolist(), 0] if index.size else casadi.MX(0, 1)
        places = None if self.places is None else self.places.ravel()[index]
        return Expression(cells, index.shape, places, Origin((self,), lambda gradient: gradient[index.ravel()]))

    @property
    def _index(self) -> Ints:
        return np.arange(self.cells.numel()).reshape(self.shape)

    def __getitem__(self, key: Any) -> "Expression":
        return self._gather(np.atleast_2d(self._index[key]))

    def spread(self, shape: tuple[int, ...]) -> "Expression":
        """As `numpy.broadcast_to`."""
        return self if shape == self.shape else self._gather(np.broadcast_to(self._index, shape))

    def _with(self, other: Any, combine: Callable[[Any, Any], Any]) -> "Expression":
        """Add, subtract, multiply or divide, with broadcasting."""
        shape = np.broadcast_shapes(self.shape, getattr(other, "shape", ()))
        own = self.spread(shape)
        adds = combine in (operator.add, operator.sub)
        if isinstance(other, Expression):
            other = other.spread(shape)
            return Expression(combine(own.cells, other.cells), shape, origin=Origin((own, other), combine, adds))
        numbers = float(other) if np.isscalar(other) else np.broadcast_to(other, shape).ravel()  # type: ignore[arg-type]
        cells = combine(own.cells, numbers if np.isscalar(numbers) else Expression.of(numbers).cells)
        origin = Origin((own,), lambda gradient: gradient if adds else _scaled_rows(gradient, combine(1.0, numbers)))
        return Expression(cells, shape, origin=origin)

    def __add__(self, other: Any) -> "Expression":
        return self._with(other, operator.add)

    def __sub__(self, other: Any) -> "Expression":
        return self._with(other, operator.sub)

    def __mul__(self, other: Any) -> "Expression":
        return self._with(other, operator.mul)

    def __truediv__(self, other: Any) -> "Expression":
        return self._with(other, operator.truediv)

    def __pow__(self, power: float) -> "Expression":
        return self.apply(lambda cells: cells ** float(power))

    def __neg__(self) -> "Expression":
        return Expression(-self.cells, self.shape, origin=Origin((self,), operator.neg))

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Expression":
        return self**-1 * other

    __radd__, __rmul__ = __add__, __mul__

    def apply(self, function: Callable[[Any], Any]) -> "Expression":
        """An element-wise function that CasADi knows, such as `casadi.cos`."""
        return Expression(function(self.cells), self.shape, origin=Origin((self,), function, linear=False))

    def combine(self, matrix: Any) -> "Expression":
        """`matrix @ table`: each new row is a weighted sum of the rows."""
        weights = sparse.csc_matrix(sparse.kron(sparse.csr_array(matrix), sparse.eye_array(self.shape[1])))
        weights.eliminate_zeros()
        shape = (matrix.shape[0], self.shape[1])
        if not weights.nnz:
            return Expression.of(np.zeros(shape))
        cells = casadi.densify(casadi.mtimes(casadi.DM(weights), self.cells))
        return Expression(cells, shape, origin=Origin((self,), lambda gradient: weights.tocsr() @ gradient))

    def at(self, rows: Any, count: int) -> "Expression":
        """Add each row into the given one of `count` rows, as devices add up at their nodes. Row -1 is nowhere."""
        rows = np.asarray(rows, int)
        kept = np.flatnonzero(rows >= 0)
        return self.combine(sparse.csr_array((np.ones(len(kept)), (rows[kept], kept)), (count, len(self))))

    def total(self) -> "Expression":
        """The sum of the rows."""
        return self.combine(np.ones((1, len(self))))


def stack(tables: Sequence[Any], axis: int = 0) -> Expression:
    """As `numpy.concatenate`."""
    parts = [Expression.of(table) for table in tables]
    firsts = np.cumsum([0, *(part.cells.numel() for part in parts)])
    index = np.concatenate([first + part._index for first, part in zip(firsts, parts, strict=False)], axis)
    origin = Origin(tuple(parts), lambda *gradients: sparse.vstack(gradients, format="csr"))
    joined = Expression(casadi.vertcat(*(part.cells for part in parts)), (1, int(firsts[-1])), origin=origin)
    return joined._gather(index)


def _scaled_rows(gradient: Any, factors: Floats | float) -> Any:
    scaled = gradient.copy()
    scaled.data *= np.repeat(np.broadcast_to(factors, gradient.shape[0]), np.diff(gradient.indptr))
    scaled.eliminate_zeros()
    return scaled


def magnitude(table: Expression, rounding: Floats | float) -> Expression:
    """|x|, with its corner rounded off."""
    return (table**2 + rounding**2) ** 0.5


def signed_square(table: Expression, rounding: Floats | float) -> Expression:
    """x |x|, rounded off near zero. The conic translation knows a pipe law by this form."""
    return table * magnitude(table, rounding)


def positive_part(table: Expression, rounding: Floats | float) -> Expression:
    """max(x, 0), with its corner rounded off. The positive parts of x and -x still differ by exactly x."""
    return (table + magnitude(table, rounding)) / 2
