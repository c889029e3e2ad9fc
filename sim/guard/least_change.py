"""The linear programme for the least, cheapest correction that holds the limits.

    minimise    Σ_jk  minutes_k price_j |c_jk - anchor_jk|  +  Σ_jk  travel |c_jk - c_j,k-1|
              + Σ_ti  minutes_t severity_i s_ti
    subject to  excess_ti + Σ_jk effect_tijk (c_jk - c⁰_jk)  ≤  target_ti + s_ti,      s_ti ≥ 0
                each lever within its range and its ramp

c is the correction of lever j at knot k, as a share of its range, and c⁰ the one that gave the `excess` of limit i at
time t. The anchor is the present correction, fading away. Few of the rows bind, so they are added as they are broken.
"""

import highspy
import numpy as np

from hcng_base.arrays import Flags, Floats, Ints
from sim.guard.effects import LeverEffects
from sim.guard.levers import Correction, blending
from sim.guard.look_ahead import LookAhead, Prediction

TRAVEL_PRICE = 0.3  # minutes of violation that taking a lever once through its range is worth
_MOST_ROUNDS = 8
_ROWS_A_ROUND = 150
_SLIGHT = 1e-5  # of a lever's range
_SMALL_ENTRY = 1e-4  # of its row's largest


def least_change(
    look: LookAhead,
    effects: LeverEffects,
    start: Prediction,
    last: Floats,
    severity: Floats,
    frozen: Flags | None = None,
) -> Correction | None:
    """`last` holds the set-points of the last step. Those that are `frozen` stay as in `start`. None if it fails."""
    programme = _Programme(look, effects, start, last, severity)
    if frozen is not None:
        programme.freeze(frozen)
    return programme.solve()


class _Programme:
    def __init__(
        self, look: LookAhead, effects: LeverEffects, start: Prediction, last: Floats, severity: Floats
    ) -> None:
        self._look = look
        self._effects = effects
        self._severity = severity
        levers, horizon = look.levers, look.horizon
        self._places = places = levers.places
        self._width = width = levers.width[places][:, None]
        self._steps = look.last_step + horizon.knots
        self._beyond = start.excess - look.target
        self._times = blending(horizon.predicted, effects.horizon.probed)
        self._knots = blending(effects.horizon.knots, horizon.knots)  # they differ near the run's end

        anchored = look.anchor.at(self._steps)
        self._start = start.correction.at(self._steps) if start.correction else 0 * anchored
        self._anchor = anchored[:, places].T / width
        self._from_start = self._anchor - self._start[:, places].T / width
        wished = levers.clipped(look.wished(look.part(horizon.knots)))
        self._resting = resting = (wished + anchored)[:, places].T  # the set-points at the anchor
        begun = (wished + self._start)[:, places].T
        to_knots = blending(horizon.knots, effects.horizon.knots)
        least, most = ((to_knots @ ends[:, places]).T for ends in (effects.least, effects.most))
        self._lowest = (np.minimum(least, np.minimum(resting, begun)) - resting) / width
        self._highest = (np.maximum(most, np.maximum(resting, begun)) - resting) / width
        self._last = last[places]

    def freeze(self, setpoints: Flags) -> None:
        levers = setpoints[self._places]
        self._lowest[levers] = self._highest[levers] = -self._from_start[levers]

    def solve(self) -> Correction | None:
        included = np.zeros(self._beyond.shape, bool)
        wanted = self._worst(self._beyond, included)
        highs = self._without_limits()
        for _ in range(_MOST_ROUNDS):
            self._add_limits(highs, wanted)
            included |= wanted
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            raised, lowered = np.array(highs.getSolution().col_value[: 2 * self._anchor.size]).reshape(2, -1)
            moves = (raised - lowered).reshape(self._anchor.shape)
            moves[np.abs(moves) < _SLIGHT] = 0
            refined = self._effects.refine(np.abs(moves).max(axis=1))
            change = self._times @ self._effects.of((moves + self._from_start) @ self._knots.T)
            wanted = self._worst(self._beyond + change, included)
            if refined:
                highs = self._without_limits()
                wanted |= included
            elif not wanted.any():
                break
        values = self._start.copy()
        values[:, self._places] = ((self._anchor + moves) * self._width).T
        return Correction(self._steps, values)

    def _worst(self, beyond: Floats, included: Flags) -> Flags:
        """The rows that are broken and not yet in the programme, or the most harmful of them."""
        harm = np.where(included | (beyond < 0.05), 0.0, beyond * self._severity)
        least = np.partition(harm, -_ROWS_A_ROUND, axis=None)[-_ROWS_A_ROUND] if harm.size > _ROWS_A_ROUND else 0.0
        return (harm >= least) & (harm > 0)

    def _without_limits(self) -> highspy.Highs:
        """It begins with a column for raising and one for lowering each lever at each knot."""
        look, effects = self._look, self._effects
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("presolve", "off")
        minutes = look.urgency @ blending(look.horizon.predicted, look.horizon.knots)
        prices = np.concatenate(
            [np.outer(price, minutes).ravel() for price in (effects.raising_price, effects.lowering_price)]
        )
        guessed = np.ones(self._anchor.shape, bool)
        guessed[effects.refined] = False
        prices += TRAVEL_PRICE * np.tile(guessed.ravel(), 2)  # in place of the rows of their travel
        most = np.concatenate([self._highest.ravel(), -self._lowest.ravel()]).clip(min=0)
        least = np.concatenate([self._lowest.ravel(), -self._highest.ravel()]).clip(min=0)
        _add_columns(highs, prices, most, least)

        self._add_ramps(highs)
        self._add_travel(highs, effects.refined)
        return highs

    def _rises(self, levers: Ints, knots: Ints) -> Floats:
        """For each lever and knot given: its move there, less that at the knot before. Beyond the ends is zero."""
        rows = np.zeros((len(levers), len(self._anchor), self._anchor.shape[1] + 2))
        each = np.arange(len(levers))
        rows[each, levers, knots + 1] = 1
        rows[each, levers, knots] = -1
        rows = rows[:, :, 1:-1].reshape(len(levers), self._anchor.size)
        return np.hstack([rows, -rows])

    def _add_ramps(self, highs: highspy.Highs) -> None:
        """What the controller itself asks beyond a ramp is not the guard's to mend."""
        levers, horizon = self._look.levers, self._look.horizon
        gaps_min = horizon.step_min * np.diff(horizon.knots, prepend=0)
        resting_rise = np.diff(self._resting, prepend=self._last[:, None])
        least, most = (
            (np.outer(per_min[self._places], gaps_min) - resting_rise) / self._width
            for per_min in (levers.falling_per_min, levers.rising_per_min)
        )
        binding = (least > -1) | (most < 1)
        _add_rows(highs, self._rises(*np.nonzero(binding)), np.minimum(least[binding], 0), np.maximum(most[binding], 0))

    def _add_travel(self, highs: highspy.Highs, levers: Ints) -> None:
        """Each rise and fall of these levers, from the last step's correction through the knots and back to zero."""
        added = self._look.added[self._places, None] / self._width
        anchors_rises = np.diff(self._anchor, prepend=added, append=0)[levers]
        chosen, knots = np.indices(anchors_rises.shape).reshape(2, -1)
        _add_columns(highs, np.full(2 * len(knots), TRAVEL_PRICE), np.full(2 * len(knots), np.inf))
        each = np.eye(len(knots))
        rows = np.hstack([self._rises(levers[chosen], knots), -each, each])
        _add_rows(highs, rows, -anchors_rises.ravel(), -anchors_rises.ravel())

    def _add_limits(self, highs: highspy.Highs, wanted: Flags) -> None:
        """Each row is scaled to a largest entry of 1, and has a column of its own for what it leaves unmended."""
        times, limits = np.nonzero(wanted)
        rows = self._effects.rows(self._look.horizon.predicted[times], limits) @ self._knots
        rows = rows.reshape(len(times), self._anchor.size)
        largest = np.abs(rows).max(axis=1, initial=0)
        some = largest > 0
        times, limits, largest = times[some], limits[some], largest[some]
        rows = rows[some] / largest[:, None]
        rows[np.abs(rows) < _SMALL_ENTRY] = 0
        most = -self._beyond[times, limits] / largest - rows @ self._from_start.ravel()

        earlier = highs.getNumCol() - 2 * self._anchor.size
        harm = self._look.urgency[times] * self._severity[limits] * largest
        _add_columns(highs, np.minimum(harm, 1e6), np.full(len(rows), np.inf))
        unmended = -np.eye(len(rows), earlier + len(rows), earlier)
        _add_rows(highs, np.hstack([rows, -rows, unmended]), np.full(len(rows), -np.inf), most)


def _add_columns(highs: highspy.Highs, costs: Floats, most: Floats, least: Floats | float = 0.0) -> None:
    none = np.zeros(0, np.int32)
    highs.addCols(len(costs), costs, np.zeros(len(costs)) + least, most, 0, none, none, np.zeros(0))


def _add_rows(highs: highspy.Highs, rows: Floats, least: Floats, most: Floats) -> None:
    row, column = np.nonzero(rows)
    starts = np.searchsorted(row, np.arange(len(rows))).astype(np.int32)
    highs.addRows(len(rows), least, most, len(row), starts, column.astype(np.int32), rows[row, column])
