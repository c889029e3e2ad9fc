"""Bounds on every column that no feasible point breaks, by passing intervals through the rows and the atoms."""

from typing import NamedTuple

import numpy as np

from dispatch.conic.lifted import Lifted, Power, Product, SignedSquare
from hcng_base.arrays import Floats, Ints

_PASSES = 20
_OUTWARD = 1e-9  # for rounding errors
_HUGE = 1e4  # times a column's usual size: a bound this far out would only spoil a solver's arithmetic


class Box(NamedTuple):
    """An interval for each column, with interval arithmetic."""

    low: Floats
    high: Floats

    def at(self, columns: Ints) -> "Box":
        """The intervals of those columns."""
        return Box(self.low[columns], self.high[columns])

    def narrow(self, columns: Ints, to: "Box") -> None:
        """NaN, which is what ∞ - ∞ gives, narrows nothing."""
        np.fmax.at(self.low, columns, to.low - _OUTWARD * abs(to.low))
        np.fmin.at(self.high, columns, to.high + _OUTWARD * abs(to.high))

    def times(self, other: "Box") -> "Box":
        """The range of the product, where 0 × ∞ is 0."""
        corners = np.array([np.where((a == 0) | (b == 0), 0, a * b) for a in self for b in other])
        return Box(corners.min(axis=0), corners.max(axis=0))

    def over(self, other: "Box") -> "Box":
        """The range of the quotient, which is unbounded if the divisor may be zero."""
        low, high = self.times(Box(1 / other.high, 1 / other.low))
        safe = (other.low > 0) | (other.high < 0)
        return Box(np.where(safe, low, -np.inf), np.where(safe, high, np.inf))


def implied_box(lifted: Lifted, given: Box | None = None) -> Box:
    """What the programme's own bounds imply, or the `given` ones. If they conflict, those are returned as they are."""
    given = given or Box(lifted.low, lifted.high)
    box = Box(given.low.copy(), given.high.copy())
    products = np.array([(column, *atom) for column, atom in lifted.atoms(Product).items()], int).reshape(-1, 3)
    with np.errstate(all="ignore"):
        for _ in range(_PASSES):
            _through_rows(lifted, box, products[:0])
            _through_rows(lifted, box, products[lifted.fractions[products[:, 1]]])
            _through_products(box, *products.T)
            _through_powers(lifted, box)
            _through_signed_squares(lifted, box)
            if (box.low > box.high + _OUTWARD).any():
                return given
    box = Box(*np.sort(np.where(abs(np.array(box)) < _OUTWARD, 0, box), axis=0))
    return Box(np.where(box.low < -_HUGE, -np.inf, box.low), np.where(box.high > _HUGE, np.inf, box.high))


def _through_rows(lifted: Lifted, box: Box, folded: Ints) -> None:
    """Each term lies within its row's range less the other terms.

    The `folded` products w y count as y with an uncertain weight, so that a y + b w y bounds y as (a + b w) y does.
    """
    entries = lifted.matrix.tocoo()
    width = len(box.low)
    stands_for = np.arange(width)
    factor = Box(np.ones(width), np.ones(width))
    product, fraction, other = folded.T
    stands_for[product] = other
    factor.low[product], factor.high[product] = box.at(fraction)
    places, merged = np.unique(entries.row.astype(np.int64) * width + stands_for[entries.col], return_inverse=True)
    rows, columns = np.divmod(places, width)
    shares = factor.at(entries.col).times(Box(entries.data, entries.data))
    weights = Box(*(np.bincount(merged, end).astype(float) for end in shares))
    least, most = weights.times(box.at(columns))
    room = Box(
        lifted.row_low[rows] - _others(most, rows, np.inf), lifted.row_high[rows] - _others(least, rows, -np.inf)
    )
    box.narrow(columns, room.over(weights))


def _others(terms: Floats, rows: Ints, endless: float) -> Floats:
    """For each term, the sum of the others in its row."""
    unbounded = ~(abs(terms) < _HUGE**2)  # taking a larger term from its row's sum would leave only noise
    finite = np.where(unbounded, 0, terms)
    return np.where(np.bincount(rows, unbounded)[rows] > unbounded, endless, np.bincount(rows, finite)[rows] - finite)


def _through_products(box: Box, product: Ints, first: Ints, second: Ints) -> None:
    box.narrow(product, box.at(first).times(box.at(second)))
    box.narrow(first, box.at(product).over(box.at(second)))
    box.narrow(second, box.at(product).over(box.at(first)))


def _through_powers(lifted: Lifted, box: Box) -> None:
    atoms = lifted.atoms(Power)
    power = np.array(list(atoms), int)
    base = np.array([atom.base for atom in atoms.values()], int)
    exponent = np.array([atom.exponent for atom in atoms.values()])
    np.maximum.at(box.low, np.append(power, base[exponent != 2]), 0)
    low, high = box.at(base)
    sizes = np.array([abs(np.clip(0, low, high)), np.maximum(-low, high)])
    box.narrow(power, Box(*np.sort(sizes**exponent, axis=0)))
    least, most = np.sort(abs(np.array(box.at(power))) ** (1 / exponent), axis=0)
    box.narrow(base, Box(np.where(low >= 0, least, -most), most))


def _through_signed_squares(lifted: Lifted, box: Box) -> None:
    atoms = lifted.atoms(SignedSquare)
    square = np.array(list(atoms), int)
    base = np.array([atom.base for atom in atoms.values()], int)
    rounding = np.array([atom.rounding for atom in atoms.values()])
    half = rounding**2 / 2
    box.narrow(square, Box(*(x * np.hypot(x, rounding) for x in box.at(base))))
    box.narrow(base, Box(*(np.sign(s) * np.sqrt(np.hypot(s, half) - half) for s in box.at(square))))
