"""A programme's constraints as a few layers of cell-by-cell operations, joined by constant sparse matrices.

Call w the variables x, followed by the results y of each layer. Then

    u = A w + a,   y = φ(u)        in each layer, where A reads only x and the earlier layers
    g = C w + c                    for the constraints
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from dispatch.model.core.algebra import Expression, Origin
from hcng_base.arrays import Flags, Ints


class Layers:
    """Of the cells of some tables, put end to end, as functions of `size` variables."""

    def __init__(self, tables: Sequence[Expression], size: int) -> None:
        self.size = size
        ordered = list(_operands_first(tables))
        self.layers = _by_depth(ordered)
        self.places: dict[Expression, Ints] = {}  # in w, of each layer's tables
        self.width = size
        for table in chain(*self.layers):
            self.places[table] = self.width + np.arange(table.cells.numel())
            self.width += table.cells.numel()
        self.gradients: dict[Expression, Any] = {}  # of each table, by w
        for table in ordered:
            self.gradients[table] = self._gradient(table)
        self.outputs = self.stacked([self.gradients[table] for table in tables])  # C

    def needed_for(self, outputs: Any) -> Flags:
        """The entries of w that these rows of C depend on."""
        needed = np.zeros(self.width, bool)
        needed[outputs.indices] = True
        for table in chain(*reversed(self.layers)):
            for operand in origin_of(table).operands:
                gradient = self.gradients[operand]
                of_needed_cells = np.repeat(needed[self.places[table]], np.diff(gradient.indptr))
                needed[gradient.indices[of_needed_cells]] = True
        return needed

    def stacked(self, gradients: list[Any]) -> Any:
        """The rows of these matrices, in one."""
        return sparse.vstack([sparse.csr_array((0, self.width)), *gradients], format="csr")

    def _gradient(self, table: Expression) -> Any:
        count = table.cells.numel()
        if table.origin and table.origin.linear:
            return table.origin.operation(*(self.gradients[operand] for operand in table.origin.operands))
        places = self.places.get(table) if table.origin else table.places
        if places is None:
            return sparse.csr_array((count, self.width))
        return sparse.csr_array((np.ones(count), places.ravel(), np.arange(count + 1)), (count, self.width))


def origin_of(table: Expression) -> Origin:
    """Of a table that is in a layer."""
    assert table.origin
    return table.origin


def _operands_first(tables: Sequence[Expression]) -> Iterator[Expression]:
    """Every table that these were made from, once, and after its own operands."""
    seen: set[Expression] = set()
    waiting = [(table, False) for table in tables]
    while waiting:
        table, ready = waiting.pop()
        if ready:
            yield table
        elif table not in seen:
            seen.add(table)
            waiting.append((table, True))
            waiting += [(operand, False) for operand in (table.origin.operands if table.origin else ())]


def _by_depth(ordered: list[Expression]) -> list[list[Expression]]:
    """The nonlinear tables that are not empty, grouped by how many such lie between each and the variables."""
    depths: dict[Expression, int] = {}
    layers: dict[int, list[Expression]] = {}
    for table in ordered:
        origin = table.origin
        depths[table] = max(depths[operand] for operand in origin.operands) if origin else 0
        if origin and not origin.linear and table.cells.numel():
            depths[table] += 1
            layers.setdefault(depths[table], []).append(table)
    return [layers[depth] for depth in sorted(layers)]
