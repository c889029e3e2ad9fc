"""The constraints' Jacobian and Hessian, by the chain rule through the layers of `layers.py`.

    U = A G,   and G = ∂w/∂x grows by φ' U        in each layer, from G = I
    J = C G
    H = Σ Uᵀ (μ φ'') U                            over the layers, where μ = ∂(λᵀg)/∂y comes from the last layer back

CasADi gives φ' and φ''. Left to itself it would sweep the whole model once for each of dozens of colours. Here every
pattern of nonzeros is worked out once, and an evaluation is a few products of a constant matrix with a vector.
"""

from itertools import product
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from dispatch.model.core.algebra import Expression
from dispatch.solvers.layers import Layers, origin_of
from hcng_base.arrays import Flags, Floats, Ints


class _Rows(NamedTuple):
    """The pattern of a sparse matrix by rows: where each row's nonzeros start, and their columns."""

    starts: Ints
    columns: Ints

    def entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """For each nonzero of the given rows in turn: which of those rows it is in, and its place."""
        counts = self.starts[rows + 1] - self.starts[rows]
        which = np.repeat(np.arange(len(rows)), counts)
        return which, np.arange(len(which)) + (self.starts[rows] - (np.cumsum(counts) - counts))[which]


class _Layer(NamedTuple):
    """The operands u of one layer, and what turns their gradients into those of its results."""

    reads: Any  # A
    result: Ints  # the place in w of the result that each operand goes into
    from_g: Any  # the nonzeros of U from those of G
    operand: Ints  # the row of each nonzero of U
    to_g: Any  # the new nonzeros of G from those of U, each times its operand's slope
    bent: Ints  # the place in w of the result of each second derivative
    pairs: Ints  # for each term of H, three rows: its second derivative, and its two nonzeros of U


class Derivatives:
    """Of the constraints whose rows of C are `outputs`. Nonzeros come column after column, as CasADi keeps them."""

    def __init__(self, model: Layers, outputs: Any, symbols: Any) -> None:
        self._size = size = model.size
        self._outputs = outputs
        needed = model.needed_for(outputs)
        g = _Rows(np.arange(size + 1), np.arange(size))
        self._layers: list[_Layer] = []
        local: list[Any] = []
        h_rows, h_columns = [np.zeros(0, int)], [np.zeros(0, int)]
        for tables in model.layers:
            layer = _LocalDerivatives(model, tables, needed)
            local += layer.in_variables()
            u, from_g = _constant_product(layer.reads, g, size)
            operand = np.repeat(np.arange(len(layer.result)), np.diff(u.starts))
            first, end = model.places[tables[0]][0], model.places[tables[-1]][-1] + 1
            y, to_g = _summed(layer.result[operand] - first, u.columns, (end - first, size))
            g = _Rows(np.append(g.starts, g.starts[-1] + y.starts[1:]), np.append(g.columns, y.columns))
            pairs = _upper_pairs(u, layer.one, layer.other)
            h_rows.append(u.columns[pairs[1]])
            h_columns.append(u.columns[pairs[2]])
            bent = layer.result[layer.one]
            self._layers.append(_Layer(layer.reads, layer.result, from_g, operand, to_g, bent, pairs))
        self._g_count = len(g.columns)

        j, from_g = _constant_product(outputs, g, size)
        j_rows = np.repeat(np.arange(outputs.shape[0]), np.diff(j.starts))
        j_by_column, reorder = _summed(j.columns, j_rows, (size, outputs.shape[0]))
        self._to_jacobian = (reorder @ from_g).tocsr()
        self.jacobian_pattern = casadi.Sparsity(outputs.shape[0], size, *(part.tolist() for part in j_by_column))
        h_by_column, self._to_hessian = _summed(np.concatenate(h_columns), np.concatenate(h_rows), (size, size))
        self.hessian_pattern = casadi.Sparsity(size, size, *(part.tolist() for part in h_by_column))

        self._x = np.full(size, np.nan)
        self._local = [np.zeros(part.numel()) for part in local]  # φ' and φ'' of each layer in turn
        self._buffer, self._evaluate_local = casadi.Function("local", [symbols], local).buffer()
        self._buffer.set_arg(0, self._x.data)
        for place, values in enumerate(self._local):
            self._buffer.set_res(place, values.data)
        self._g = np.ones(self._g_count)
        self._u: list[Floats] = []

    def jacobian(self, x: Floats) -> Floats:
        """The nonzeros of J."""
        self._move_to(x)
        return self._to_jacobian @ self._g

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The nonzeros of the upper triangle of H, for the multipliers λ."""
        self._move_to(x)
        adjoint = multipliers @ self._outputs
        terms = [np.zeros(0)]
        for layer, u, slope, curvature in reversed(
            list(zip(self._layers, self._u, self._local[::2], self._local[1::2], strict=True))
        ):
            derivative, one, other = layer.pairs
            terms.insert(0, (adjoint[layer.bent] * curvature)[derivative] * u[one] * u[other])
            adjoint += (adjoint[layer.result] * slope) @ layer.reads
        return self._to_hessian @ np.concatenate(terms)

    def _move_to(self, x: Floats) -> None:
        if np.array_equal(x, self._x):
            return
        self._x[:] = x
        self._evaluate_local()
        self._u = []
        for layer, slope in zip(self._layers, self._local[::2], strict=True):
            known = layer.from_g.shape[1]
            u = layer.from_g @ self._g[:known]
            self._g[known : known + layer.to_g.shape[0]] = layer.to_g @ (slope[layer.operand] * u)
            self._u.append(u)


class _LocalDerivatives:
    """φ' by each operand of a layer's needed cells, and φ'' by each pair (`one`, `other`) where it is not zero."""

    def __init__(self, model: Layers, tables: list[Expression], needed: Flags) -> None:
        self._symbols: list[Any] = []
        self._operands: list[Any] = []
        self._slopes: list[Any] = []
        self._curvatures: list[Any] = []
        reads, result, one, other = [], [], [], []
        count = 0
        for table in tables:
            origin = origin_of(table)
            kept = np.flatnonzero(needed[model.places[table]])
            if not len(kept):
                continue
            whole = len(kept) == table.cells.numel()
            rows = []
            for operand in origin.operands:
                reads.append(model.gradients[operand] if whole else model.gradients[operand][kept])
                self._operands.append(operand.cells if whole else operand.cells[kept.tolist(), 0])
                result.append(model.places[table][kept])
                rows.append(count + np.arange(len(kept)))
                count += len(kept)
            for i, j in self._differentiate(origin.operation, len(origin.operands), len(kept)):
                one.append(rows[i])
                other.append(rows[j])
        self.reads = model.stacked(reads)
        self.result, self.one, self.other = (np.concatenate([np.zeros(0, int), *rows]) for rows in (result, one, other))

    def in_variables(self) -> list[Any]:
        """Two columns, φ' and φ'', as expressions of the programme's variables."""
        columns = [casadi.vertcat(casadi.MX(0, 1), *parts) for parts in (self._slopes, self._curvatures)]
        return casadi.substitute(columns, self._symbols, self._operands)

    def _differentiate(self, operation: Any, operands: int, cells: int) -> list[tuple[int, int]]:
        """Add one table's derivatives. Returns the pairs of operands whose second derivative is not zero."""
        symbols = [casadi.MX.sym("u", cells) for _ in range(operands)]
        slopes = [_by_cell(operation(*symbols), symbol) for symbol in symbols]
        second = {(i, j): _by_cell(slopes[i], symbols[j]) for i, j in product(range(operands), repeat=2)}
        second = {pair: curvature for pair, curvature in second.items() if not curvature.is_zero()}
        self._symbols += symbols
        self._slopes += slopes
        self._curvatures += second.values()
        return list(second)


def _by_cell(results: Any, symbol: Any) -> Any:
    """The derivative of each result by its own cell of the symbol."""
    return casadi.densify(casadi.jtimes(results, symbol, casadi.MX.ones(symbol.numel())))


def _summed(rows: Ints, columns: Ints, shape: tuple[int, int]) -> tuple[_Rows, Any]:
    """The pattern of a sum of terms at these rows and columns, and the matrix that takes the terms to its nonzeros."""
    keys, places = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
    pattern = _Rows(np.searchsorted(keys, np.arange(shape[0] + 1) * shape[1]), keys % shape[1])
    return pattern, sparse.csc_array((np.ones(len(rows)), places, np.arange(len(rows) + 1)), (len(keys), len(rows)))


def _constant_product(constant: Any, g: _Rows, size: int) -> tuple[_Rows, Any]:
    """The pattern of `constant @ G`, and the matrix that takes the nonzeros of G to those of the product."""
    entry, place = g.entries(constant.indices)
    rows = np.repeat(np.arange(constant.shape[0]), np.diff(constant.indptr))
    pattern, total = _summed(rows[entry], g.columns[place], (constant.shape[0], size))
    return pattern, sparse.csr_array((constant.data[entry], (total.indices, place)), (total.shape[0], len(g.columns)))


def _upper_pairs(u: _Rows, one: Ints, other: Ints) -> Ints:
    """Each nonzero of row `one` with each of row `other`, as far as they meet in the upper triangle."""
    derivative, first = u.entries(one)
    which, second = u.entries(other[derivative])
    pairs = np.array([derivative[which], first[which], second])
    return pairs[:, u.columns[pairs[1]] <= u.columns[pairs[2]]]
