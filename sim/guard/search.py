"""Conclusion a better correction: the linear programme proposes, and the twin decides."""

import numpy as np

from hcng_base.arrays import Floats
from sim.guard.effects import LEAST_PRICE, LeverEffects
from sim.guard.least_change import TRAVEL_PRICE, least_change
from sim.guard.levers import Correction
from sim.guard.look_ahead import LookAhead, Prediction
from sim.guard.watching import RATING, SUPPLY

_KEPT_MIN = 30.0  # for so long the levers' effects are used again
_LEAST_KEPT_MIN = 10.0  # and for so long even if they seem to mislead
_MOST_ROUNDS = 3
_WORTH_A_ROUND_MIN = 0.5
_YIELDING = 0.1  # a rating's severity, when it is tried whether breaking it would save much more


class CorrectionSearch:
    """It keeps the levers' effects from one look to the next, since finding them takes most of the time."""

    def __init__(self, limits: int) -> None:
        self._effects: LeverEffects | None = None
        self.given_up = np.zeros(limits, bool)
        self._unmended = self._broke_then = self.given_up

    def forget(self) -> None:
        """The plant has changed, so the effects must be found anew."""
        self.given_up = np.zeros_like(self.given_up)
        self._effects = None

    def best(self, look: LookAhead, predictions: list[Prediction]) -> Prediction:
        """The least harmful and cheapest of those that are no worse than doing nothing, which always is one."""
        allowed = [prediction for prediction in predictions if look.no_worse(prediction)] or [look.alone]
        return min(allowed, key=lambda prediction: self._merit(look, prediction))

    def improve(self, look: LookAhead, best: Prediction, last: Floats) -> Prediction:
        """`last` holds the set-points of the last step."""
        if self._age_min(look) < _KEPT_MIN:
            best = self._descend(look, best, last)
            unexplained = best.broken & ~self._unmended
            imminent = unexplained[0].any() and not self._broke_then[best.broken[0]].all()
            if not (imminent or (unexplained.any() and self._age_min(look) >= _LEAST_KEPT_MIN)):
                return best
        self._effects = LeverEffects(look, best)
        look.aim(look.engaged, np.zeros_like(look.engaged))
        hopeful = self._descend(look, best, last)
        if (look.unmended(hopeful) & (look.watched.rank != SUPPLY)).any():
            hopeful = self._press_on(look, hopeful, last)
        self._unmended = look.unmended(hopeful)
        self._broke_then = hopeful.broken[0]
        self.given_up = self._unmended & (look.watched.rank != SUPPLY)
        if not self.given_up.any():
            return hopeful
        look.aim(look.engaged, self.given_up)
        return self._descend(look, self.best(look, [best, hopeful]), last)

    def _age_min(self, look: LookAhead) -> float:
        return look.horizon.step_min * (look.last_step - self._effects.made_at) if self._effects else np.inf

    def _descend(self, look: LookAhead, best: Prediction, last: Floats) -> Prediction:
        rated = look.watched.rank == RATING
        for _ in range(_MOST_ROUNDS):
            before = self._merit(look, best)
            best = self._step(look, best, last, look.severity(best))
            if best.broken[:, ~rated & ~look.given_up].any():
                best = self._step(look, best, last, look.severity(best) * np.where(rated, _YIELDING, 1))
            if not best.broken.any() or before - self._merit(look, best) < _WORTH_A_ROUND_MIN:
                break
        return best

    def _press_on(self, look: LookAhead, best: Prediction, last: Floats) -> Prediction:
        """Before a limit is given up: follow the programme's answers even through worse ones, until they settle.

        Held voltages and pressures stay as they are, since a large move of one is far from linear.
        """
        assert self._effects
        tried = best
        for _ in range(_MOST_ROUNDS + 1):
            aim = least_change(look, self._effects, tried, last, look.severity(tried), frozen=look.levers.holding)
            if aim is None:
                break
            before, tried = tried, look.predict(aim)
            best = self.best(look, [best, tried])
            if not best.broken.any() or np.allclose(tried.excess, before.excess, rtol=0.05, atol=0.5):
                break
        return best

    def _step(self, look: LookAhead, start: Prediction, last: Floats, severity: Floats) -> Prediction:
        """The programme's answer. If the twin rejects it: its answer from there, and then a half or a quarter of it."""
        assert self._effects
        aim = least_change(look, self._effects, start, last, severity)
        if aim is None:
            return start
        tried = look.predict(aim)
        if self.best(look, [start, tried]) is tried:
            return tried
        begun = start.correction.at(aim.steps) if start.correction else 0.0
        shorter = [Correction(aim.steps, begun + share * (aim.values - begun)) for share in (0.5, 0.25)]
        for correction in filter(None, [least_change(look, self._effects, tried, last, severity), *shorter]):
            tried = look.predict(correction)
            if self.best(look, [start, tried]) is tried:
                return tried
        return start

    def _merit(self, look: LookAhead, prediction: Prediction) -> float:
        """The harm, and the price of the correction, as in the linear programme."""
        steps = look.last_step + look.horizon.predicted
        levers = look.levers
        anchored = look.anchor.at(steps)
        values = prediction.correction.at(steps) if prediction.correction else 0 * anchored
        moves = ((values - anchored) / levers.width)[:, levers.places]
        effects = self._effects
        raising, lowering = (effects.raising_price, effects.lowering_price) if effects else (LEAST_PRICE,) * 2
        held = look.urgency @ np.maximum(raising * moves, -lowering * moves).sum(axis=1)
        travel = np.abs(np.diff(values, axis=0, prepend=look.added[None], append=0) / levers.width)
        return look.harm(prediction) + float(held + TRAVEL_PRICE * travel[:, levers.places].sum())
