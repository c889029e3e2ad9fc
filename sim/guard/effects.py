"""What each lever does to each limit, by finite differences on the twin."""

import numpy as np

from hcng_base.arrays import Floats, Ints
from plant_models.state import PlantState
from sim.guard.levers import blending
from sim.guard.look_ahead import LookAhead, Prediction

_NUDGE = 0.02  # of a lever's range
_MOST_REFINED = 14  # levers
_NEGLIGIBLE = 0.02  # tolerances, for a lever's whole range: rounding, not an effect
LEAST_PRICE = 0.01  # minutes of violation that moving a lever through its range is worth, for each minute
_MOST_ADDED_PRICE = 0.15
_PRICE_OF_COST = 2.0  # likewise for doubling the cost of running the plant


class LeverEffects:
    """The change of each limit's excess at each probed time, for a correction of a lever's whole range at one knot.

    One roll-out for each lever, held moved throughout, gives its lasting effect. That is first taken to follow the
    lever at once. `refine` replaces this guess with a roll-out for each knot, for the few levers that are used.
    """

    def __init__(self, look: LookAhead, around: Prediction) -> None:
        self._look = look
        self.made_at = look.last_step
        self.horizon = horizon = look.horizon
        levers = look.levers
        self._prospect = prospect = look.part(horizon.probed)
        self._setpoints = look.setpoints(prospect, around.correction)
        within = levers.clipped(self._setpoints)
        # While the balance of power cuts something, a small move only changes the cut. That matters for load alone.
        self._uncut = not around.broken[:, look.watched.unserved].any()
        self._states: list[PlantState] = [look.state]
        readings = look.twin.roll_out(look.state, prospect, self._setpoints, passed=self._states, uncut=self._uncut)
        self._offsets = look.watched.offsets.copy()
        self._excess = look.watched.excess(readings)
        self._cost_per_h = look.watched.cost_per_h(readings)
        self._hats = blending(horizon.probed, horizon.knots)

        least, most = levers.reach(look.twin.info.channels, readings)
        self._knot_rows = np.searchsorted(horizon.probed, horizon.knots)
        self.least = least[self._knot_rows]
        self.most = most[self._knot_rows]
        size = np.where(levers.whole, 1.0, _NUDGE * levers.width)
        self._nudges = np.where(most - within >= size, size, -size)
        steady = (within - least >= size).all(axis=0) & (self._nudges < 0).any(axis=0)
        self._nudges[:, steady] = -size[steady]

        count = len(levers.places)
        self.lasting = np.zeros((len(horizon.probed), len(look.watched.limits), count), np.float32)
        self._exact: dict[int, Floats] = {}  # by lever: time, limit, knot
        marginal = np.zeros(count)
        for lever, place in enumerate(levers.places.tolist()):
            nudge = self._nudges[:, place]
            excess, cost_per_h = self._changes(place, nudge, first=0)
            self.lasting[:, :, lever] = excess * (levers.width[place] / nudge)[:, None]
            marginal[lever] = np.mean(cost_per_h * levers.width[place] / nudge)
        self.lasting[np.abs(self.lasting) < _NEGLIGIBLE] = 0
        dearer = _PRICE_OF_COST * marginal / max(float(np.abs(self._cost_per_h).mean()), 1e-9)
        self.raising_price = _price(dearer)
        self.lowering_price = _price(-dearer)

    def _changes(self, place: int, nudge: Floats, first: int) -> tuple[Floats, Floats]:
        """Of the excesses and the cost from row `first` on, if one set-point is nudged."""
        look = self._look
        nudges = np.zeros(self._setpoints.shape)
        nudges[:, place] = nudge
        setpoints = look.levers.corrected(self._setpoints, nudges)
        readings = look.twin.roll_out(self._states[first], self._prospect, setpoints, first, uncut=self._uncut)
        excess = look.watched.excess(readings, self._offsets)
        return excess - self._excess[first:], look.watched.cost_per_h(readings) - self._cost_per_h[first:]

    def refine(self, sizes: Floats) -> bool:
        """The levers that are moved furthest, given how far each is. Returns whether any had only been guessed at."""
        levers = self._look.levers
        used = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        new = [lever for lever in used.tolist() if lever not in self._exact][: _MOST_REFINED - len(self._exact)]
        for lever in new:
            place = levers.places[lever]
            exact = np.zeros((*self._excess.shape, self._hats.shape[1]), np.float32)
            for knot, hat in enumerate(self._hats.T):
                first = int(np.flatnonzero(hat)[0])
                nudge = self._nudges[self._knot_rows[knot], place]
                excess, _ = self._changes(place, nudge * hat, first)
                exact[first:, :, knot] = excess * levers.width[place] / nudge
            exact[np.abs(exact) < _NEGLIGIBLE] = 0
            self._exact[lever] = exact
        return bool(new)

    @property
    def refined(self) -> Ints:
        """The levers whose effects are no guess."""
        return np.array(sorted(self._exact), int)

    def rows(self, leads: Ints, limits: Ints) -> Floats:
        """For some limits, each at its own lead, between the probed ones: limit, lever, knot."""
        place = np.interp(leads, self.horizon.probed, np.arange(len(self.horizon.probed)))
        rows = np.zeros((len(limits), self.lasting.shape[2], self._hats.shape[1]))
        for probe, weight in ((np.floor(place), 1 - place % 1), (np.ceil(place), place % 1)):
            probe = probe.astype(int)
            part = self.lasting[probe, limits][:, :, None] * self._hats[probe][:, None, :]
            for lever, exact in self._exact.items():
                part[:, lever] = exact[probe, limits]
            rows += weight[:, None, None] * part
        return rows

    def of(self, moves: Floats) -> Floats:
        """At each probed time and for each limit, given a move for each lever and knot."""
        change = np.zeros(self._excess.shape)
        for lever in np.flatnonzero(moves.any(axis=1)).tolist():
            if lever in self._exact:
                change += self._exact[lever] @ moves[lever]
            else:
                change += self.lasting[:, :, lever] * (self._hats @ moves[lever])[:, None]
        return change


def _price(dearer: Floats) -> Floats:
    """It rises with the cost, but stays far below that of a violation. A saving is no reason to move a lever."""
    dearer = np.maximum(dearer, 0.0)
    return LEAST_PRICE + _MOST_ADDED_PRICE * dearer / (_MOST_ADDED_PRICE + dearer)
