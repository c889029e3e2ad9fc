"""One mixed-integer conic problem of Liu's method: his (28) to (36), with the penalty of Qiu's (65)."""

from typing import NamedTuple

import numpy as np

from dispatch.conic.envelopes import Relaxation
from dispatch.conic.intervals import Box
from dispatch.conic.lifted import Lifted
from hcng_base.arrays import Floats, Ints


class Levels(NamedTuple):
    """The values that each expanded column may take: lowest + step × (0, 1, … 2^bits - 1)."""

    columns: Ints
    lowest: Floats
    step: Floats
    bits: int


class Reference(NamedTuple):
    """Where the concave side of the pipe law is linearised, and the price of breaking it, over `cost_scale`."""

    z: Floats
    penalty: float


class Expansion(Relaxation):
    """Without a reference, the pipe law keeps only its cones and chords."""

    def __init__(self, lifted: Lifted, box: Box, levels: Levels, reference: Reference | None) -> None:
        super().__init__(lifted, box)
        self.levels = levels
        self.reference = reference
        self._pressure_squares = lifted.pressure_squares()
        self._directions: dict[int, int] = {}
        self._digits: dict[int, tuple[float, dict[int, float]]] = {}
        for w, lowest, step in zip(levels.columns.tolist(), levels.lowest, levels.step, strict=True):
            digits = {self.column(0, 1, whole=True): step * 2**k for k in range(levels.bits)}
            self.row({w: -1} | digits, -lowest, -lowest)  # (28)
            self._digits[w] = lowest, digits

    def add_product(self, z: int, x: int, y: int) -> None:
        """(29): the envelope of a binary digit times y is exact, and is Liu's big M at its least."""
        if x not in self._digits:
            super().add_product(z, x, y)
            return
        lowest, digits = self._digits[x]
        terms = {z: -1.0, y: lowest}
        for digit, weight in digits.items():
            part = self.column(min(self.low[y], 0), max(self.high[y], 0))
            super().add_product(part, digit, y)
            terms[part] = weight
        self.row(terms, 0, 0)

    def add_square(self, z: int, x: int) -> None:
        """z ≥ x². For a pressure, add the penalised concave side about the reference as well."""
        super().add_square(z, x)
        if self.reference and z in self._pressure_squares:
            self._add_concave_side(z, x, self.reference.z[x], self.reference.penalty)

    def add_signed_square(self, z: int, x: int, rounding: float) -> None:
        """Directions are decided, so the law needs no rounding."""
        super().add_signed_square(z, x, 0.0)

    def add_part(self, x: int, sign: int, part: int) -> int:
        """As in the relaxation, with the penalised concave side of the part's square about the reference."""
        square = super().add_part(x, sign, part)
        if self.reference:
            self._add_concave_side(square, part, max(sign * self.reference.z[x], 0), self.reference.penalty)
        return square

    def add_direction(self, x: int) -> int:
        """A binary variable for the direction of the flow `x`."""
        self._directions[x] = self.column(0, 1, whole=True)
        return self._directions[x]

    def _add_concave_side(self, z: int, x: int, at: float, penalty: float) -> None:
        """z ≤ x², with x² replaced by its tangent, and a slack that is paid for."""
        self.row({z: 1, x: -2 * at, self.column(0, np.inf, cost=penalty): -1}, high=-(at**2))

    def nearest_integers(self, hvf: Floats, z: Floats) -> dict[int, int]:
        """The digits of the levels nearest to `hvf`, and the directions of the flows in `z`."""
        levels = self.levels
        counts = np.clip(np.rint((hvf - levels.lowest) / levels.step), 0, 2**levels.bits - 1).astype(int)
        chosen = {column: int(z[x] >= 0) for x, column in self._directions.items()}
        for (_, digits), count in zip(self._digits.values(), counts, strict=True):
            chosen |= {digit: count >> k & 1 for k, digit in enumerate(digits)}
        return chosen
