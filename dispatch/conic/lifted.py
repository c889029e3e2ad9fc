"""A programme in factorable form: linear rows over its variables and over new ones, which a few atoms define."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from hcng_base.arrays import Flags, Floats, Ints


class Affine(NamedTuple):
    """Σ weight × column + constant."""

    terms: dict[int, float]
    constant: float = 0.0

    def times(self, factor: float) -> "Affine":
        """factor × self."""
        terms = {column: factor * weight for column, weight in self.terms.items()} if factor else {}
        return Affine(terms, factor * self.constant)

    def plus(self, other: "Affine", factor: float = 1.0) -> "Affine":
        """self + factor × other, without the terms that cancel."""
        terms = dict(self.terms)
        for column, weight in other.terms.items():
            if total := terms.pop(column, 0.0) + factor * weight:
                terms[column] = total
        return Affine(terms, self.constant + factor * other.constant)

    def value(self, z: Floats) -> float:
        """constant + Σ weight × z[column]."""
        return self.constant + sum(weight * z[column] for column, weight in self.terms.items())


class Quotient(NamedTuple):
    """A linear row ties it down: quotient × denominator = numerator."""

    numerator: Affine
    denominator: Affine

    def value(self, z: Floats) -> float:
        """The numerator over the denominator, at the point `z`."""
        return self.numerator.value(z) / self.denominator.value(z)


class Product(NamedTuple):
    """If either factor is a mole fraction, the first is."""

    first: int
    second: int

    def value(self, z: Floats) -> float:
        """z[first] × z[second]."""
        return z[self.first] * z[self.second]


@dataclass(frozen=True)
class Power:
    """A square, or a fractional power of a column that is not negative."""

    base: int
    exponent: float

    def value(self, z: Floats) -> float:
        """z[base] to the exponent. Except for a square, the base is kept above zero."""
        return (z[self.base] if self.exponent == 2 else max(z[self.base], 1e-12)) ** self.exponent


@dataclass(frozen=True)
class SignedSquare:
    """x √(x² + rounding²), which lies within rounding² / 2 of x |x|."""

    base: int
    rounding: float

    def value(self, z: Floats) -> float:
        """x √(x² + rounding²), for x = z[base]."""
        return z[self.base] * np.hypot(z[self.base], self.rounding)


Definition = Affine | Quotient | Product | Power | SignedSquare
Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Lifted:
    """Minimise cost · z + constant within the bounds and the rows, with each new column equal to its definition.

    The programme's own variables come first, each over its `scale`.
    """

    scale: Floats
    definitions: dict[int, Definition]
    fractions: Flags
    low: Floats
    high: Floats
    matrix: sparse.csr_array
    row_low: Floats
    row_high: Floats
    pipe_laws: Ints  # rows
    cost: Floats
    constant: float

    def atoms(self, kind: type[Kind]) -> dict[int, Kind]:
        """The definitions of one kind, by the column that each defines."""
        return {column: atom for column, atom in self.definitions.items() if isinstance(atom, kind)}

    def complete(self, x: Floats, *, rounded: bool = True) -> Floats:
        """Every column, from the programme's own variables. Unless `rounded`, signed squares are x |x| itself."""
        z = np.append(x[: len(self.scale)], np.zeros(len(self.definitions)))
        for column, atom in self.definitions.items():
            sharp = isinstance(atom, SignedSquare) and not rounded
            z[column] = (SignedSquare(atom.base, 0.0) if sharp else atom).value(z)  # type: ignore[union-attr]
        return z

    def violations(self, z: Floats) -> Floats:
        """How far each row lies outside its range, in its own scale."""
        values = self.matrix @ z
        return np.maximum(np.maximum(self.row_low - values, values - self.row_high), 0)

    def pressure_squares(self) -> dict[int, Power]:
        """The squared pressures at the ends of the pipes."""
        used = set(self.matrix[self.pipe_laws].indices)
        return {c: atom for c, atom in self.atoms(Power).items() if c in used and atom.base < len(self.scale)}

    def pipe_law_residual_bar(self, x: Floats) -> float:
        """The most that the higher end pressure of any pipe must move for its law to hold, with q |q| unrounded."""
        z = self.complete(x, rounded=False)
        per_bar = np.zeros(len(self.cost))
        for column, square in self.pressure_squares().items():
            per_bar[column] = 2 * z[square.base] / self.scale[square.base]
        if not per_bar.any():
            return 0.0
        slopes = (abs(self.matrix[self.pipe_laws]) * per_bar).max(axis=1).toarray()
        return float((self.violations(z)[self.pipe_laws][slopes > 0] / slopes[slopes > 0]).max())
