"""A programme's limits as one flat list of rows, each in its own scale."""

from collections.abc import Iterable, Mapping

import casadi
import numpy as np

from dispatch.model.core.program import Program
from hcng_base.arrays import Flags, Floats

# An amount for each knot, by channel and side (1 for the upper bound, -1 for the lower).
Margins = Mapping[tuple[str, int], Floats]
SIDES = np.array([[-1], [1]])


class Rows:
    """Arrays of two rows have one for each side, lower then upper. A row is kept while side × value ≤ `edges`."""

    def __init__(self, program: Program) -> None:
        self.limits = limits = program.limits
        self.tables = [limit.values / limit.scale for limit in limits]
        self.cells = casadi.vertcat(casadi.MX(0, 1), *(table.cells for table in self.tables))
        self.scale = joined(limit.scale for limit in limits)
        self.edges = SIDES * np.array([joined(getattr(x, key) for x in limits) for key in ("low", "high")]) / self.scale
        self.rarely_binds, self.physical, self.waivable = (
            joined(np.full(limit.scale.shape, getattr(limit, flag)) for limit in limits) > 0
            for flag in ("rarely_binds", "physical", "waivable")
        )
        places = (np.full(x.scale.shape, -1) if x.values.places is None else x.values.places for x in limits)
        self.places = joined(places).astype(int)  # of the variable that a row bounds directly, or -1
        self._evaluate = casadi.Function("rows", [program.symbols], [self.cells])

    def excess(self, x: Floats) -> Floats:
        """How far each row lies beyond each of its edges; negative within them."""
        return SIDES * self._evaluate(x).full().ravel() - self.edges

    def narrow(self, low: Floats, high: Floats, chosen: Flags) -> None:
        """Bring the variables' bounds within the chosen rows, each of which must bound a variable directly."""
        np.maximum.at(low, self.places[chosen], -(self.edges[0] * self.scale)[chosen])
        np.minimum.at(high, self.places[chosen], (self.edges[1] * self.scale)[chosen])

    def by_limit(self, flat: Floats) -> list[Floats]:
        """A value for each row, cut back into one table for each of the programme's limits."""
        parts = np.split(flat, np.cumsum([limit.scale.size for limit in self.limits]))
        return [part.reshape(limit.scale.shape) for part, limit in zip(parts, self.limits, strict=False)]

    def whole_days(self, chosen: Flags) -> Flags:
        """Every knot of each element that is chosen at any."""
        parts = self.by_limit(chosen.astype(float))
        return joined(np.broadcast_to(part.any(axis=1, keepdims=True), part.shape) for part in parts) > 0

    def spread(self, margins: Margins) -> Floats:
        """Each row's margin on each side."""
        flat = np.zeros(self.edges.shape)
        for side, row in zip((-1, 1), flat, strict=True):
            for limit, table in zip(self.limits, self.by_limit(row), strict=True):
                for channel, cells in zip(limit.channels, table, strict=True):
                    if (channel, side) in margins:
                        cells[:] = margins[channel, side][limit.knots]
        return flat / self.scale

    def headroom(self, x: Floats, knots: int) -> Margins:
        """How far the worst path stays inside each limit at each knot; infinite where there is no bound."""
        found: dict[tuple[str, int], Floats] = {}
        for side, gaps in zip((-1, 1), -self.excess(x) * self.scale, strict=True):
            for limit, table in zip(self.limits, self.by_limit(gaps), strict=True):
                for channel, gap in zip(limit.channels, table, strict=True):
                    np.minimum.at(found.setdefault((channel, side), np.full(knots, np.inf)), limit.knots, gap)
        return found


def joined(arrays: Iterable[np.ndarray]) -> Floats:
    """The arrays flattened and put end to end."""
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
