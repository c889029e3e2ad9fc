"""The guard's work in one step: follow the plant, look ahead when that is due, and correct the set-points."""

from typing import NamedTuple

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from plant_models.channels import Channels
from scenarios.schema.case import Case
from sim.engine.forecasts import Forecasts
from sim.engine.observation import Observation
from sim.guard.estimator import Estimator
from sim.guard.levers import Correction, Levers
from sim.guard.look_ahead import LookAhead, Prediction
from sim.guard.search import CorrectionSearch
from sim.guard.twin import Twin
from sim.guard.watching import Watched

_QUIET_LOOK_MIN = 15
_BUSY_LOOK_MIN = 5
_SOON_MIN = 60  # a correction that holds the limits for so long is kept until a quiet look ahead would be due
_CALM_MIN = 15  # with no threat for so long, the limits lose their margins
_DOUBTED_MIN = 30  # for so long, a threat that was not confirmed is not looked into again
_NEWS = 0.03  # a change of a demand or of the controller's wish, as a share, that calls for a look ahead


class Conclusion(NamedTuple):
    """Of one look ahead."""

    look: LookAhead
    threatened: bool
    chosen: Prediction


class SafetyFilter:
    """It is given the model, the plan, the forecasts, and at each step the observation and the breakers' states."""

    def __init__(self, model: Case, plan: Plan | None, forecasts: Forecasts, channels: Channels, *, acts: bool) -> None:
        """`channels` are those of the plant's frames. Unless it `acts`, its corrections are only advice."""
        self.twin = twin = Twin(model, plan, forecasts)
        self.watched = Watched(model, twin.info)
        self.levers = Levers(model)
        self.conclusion: Conclusion | None = None  # of this step, if it looked ahead
        self._acts = acts
        self._estimator = Estimator(model, twin, self.watched, self.levers, channels)
        self._search = CorrectionSearch(len(self.watched.limits))
        self._step_min = twin.info.step_s / 60
        self._last = self.levers.clipped(twin.plant.setpoints)  # the set-points of the last step
        self._last_wish = np.zeros(len(self._last))
        self._beliefs = self._estimator.beliefs  # at the last look ahead
        self._wish = self._last_wish  # likewise
        self._reset()

    def _reset(self) -> None:
        """Drop the correction and all that was predicted."""
        self._correction: Correction | None = None
        self._added = np.zeros(len(self._last))  # in the last step
        self._engaged = np.zeros(len(self.watched.limits), bool)
        self._expected = np.ones(len(self.watched.limits))  # the most excess that is no surprise
        self._doubted = np.zeros(len(self.watched.limits))  # the excess of threats that were not confirmed
        self._due_min = self._searched_min = self._threatened_min = self._doubted_min = -np.inf
        self._search.forget()

    def filter(self, seen: Observation, in_service: Floats, asked: Floats, due_s: float) -> Floats:
        """The set-points for the coming step, given all of the controller's. Raises `LateError` after `due_s`."""
        estimator, levers = self._estimator, self.levers
        self.conclusion = None
        self.twin.due_s = due_s
        estimator.correct(seen.frame, in_service)
        estimator.expect(seen.step, seen.error_mw)
        wish = (levers.clipped(asked) - levers.clipped(seen.setpoints.vector)) * levers.commanded

        due = seen.step * self._step_min >= self._due_min
        news = bool(np.abs(estimator.beliefs - self._beliefs).max(initial=0) > _NEWS)
        restless = bool((np.abs(wish - self._wish) > _NEWS * levers.width).any())
        if not (due or news or restless):
            setpoints = self._corrected(seen.step, asked)
            news = bool((self.watched.excess(estimator.try_step(seen.step, setpoints)) > self._expected).any())
        if due or news or restless:
            self._look_ahead(seen.step, wish, pressing=news, restless=restless)
            self.twin.require_time()
            setpoints = self._corrected(seen.step, asked)
            estimator.try_step(seen.step, setpoints)
        self._keep(asked, setpoints)
        self._last_wish = wish
        return setpoints

    def stand_aside(self, step: int, asked: Floats) -> None:
        """After a failure: follow the plant through a step with the controller's own set-points, and start afresh."""
        self._reset()
        self._beliefs = self._estimator.beliefs
        self._wish = self._last_wish
        self._estimator.try_step(step, asked)
        self._keep(asked, asked)

    def _keep(self, asked: Floats, setpoints: Floats) -> None:
        self._estimator.keep_step()
        self._last = self.levers.clipped(setpoints)
        self._added = self._last - self.levers.clipped(asked)

    def _corrected(self, step: int, asked: Floats) -> Floats:
        if self._correction is None or not self._acts:
            return asked
        return self.levers.corrected(asked, self._correction.at(np.array([step]))[0])

    def _look_ahead(self, step: int, wish: Floats, pressing: bool, restless: bool) -> None:
        now_min = step * self._step_min
        beliefs = self._estimator.beliefs
        if np.abs(beliefs - self._beliefs).max(initial=0) > 0.5:
            self._search.forget()
        look = LookAhead(self.twin, self.watched, self.levers, self._estimator.state, step - 1, wish, self._added)
        threatened = self._threatened(look, now_min)
        if threatened:
            self._threatened_min = now_min
            self._engaged |= look.alone.broken.any(axis=0)
        elif now_min >= self._threatened_min + _CALM_MIN:
            self._engaged[:] = False
        look.aim(self._engaged, self._search.given_up)

        best = look.untouched
        if threatened or self._correction:
            best = self._choose(look, wish, pressing, restless)
        self._correction = best.correction if best.correction and best.correction.values.any() else None
        self._beliefs = beliefs
        self._wish = wish
        self._due_min = now_min + (_BUSY_LOOK_MIN if threatened or self._correction else _QUIET_LOOK_MIN)
        self._expected = self._no_surprise(look, best if self._acts else look.alone)
        self.conclusion = Conclusion(look, threatened, best)

    def _no_surprise(self, look: LookAhead, prediction: Prediction) -> Floats:
        """The most excess that calls for no early look ahead. A limit that is known to break gets some room."""
        soon = look.horizon.predicted * self._step_min <= max(_BUSY_LOOK_MIN, self._step_min)
        worst = prediction.excess[soon].max(axis=0)
        return np.where(self.watched.judged, np.where(worst > 1, 1.2 * worst + 5, 1.0), np.inf)

    def _threatened(self, look: LookAhead, now_min: float) -> bool:
        """A threat is first confirmed step by step, so that a long stride's error never starts a correction."""
        alone = look.alone
        if not alone.broken.any():
            return False
        exact = look.minutes <= max(self._step_min, 1.0)
        if self._engaged.any() or alone.broken[exact].any():
            return True
        worst = (alone.excess * alone.broken).max(axis=0)
        if now_min < self._doubted_min + _DOUBTED_MIN and (worst <= self._doubted).all():
            return False
        self._doubted = 1.5 * worst + 1 * (worst > 0)
        self._doubted_min = now_min
        return look.confirmed()

    def _choose(self, look: LookAhead, wish: Floats, pressing: bool, restless: bool) -> Prediction:
        search = self._search
        now_min = (look.last_step + 1) * self._step_min
        kept = look.predict(self._correction) if self._correction else look.untouched
        if restless:
            best = search.best(look, [look.untouched, kept, *self._refusals(look, wish)])
            look.start_from(best.correction)
            pressing = pressing or bool((best.excess[0] > self._expected).any())
            if not pressing and now_min < self._searched_min + _BUSY_LOOK_MIN:
                return best
        elif not (self._engaged.any() or look.fading.broken.any()):
            return look.fading
        else:
            best = search.best(look, [kept, look.fading, look.untouched])
            soon = look.horizon.predicted * self._step_min <= _SOON_MIN
            if not (pressing or best.broken[soon].any()) and now_min < self._searched_min + _QUIET_LOOK_MIN:
                return best
        self._searched_min = now_min
        return search.improve(look, best, self._last)

    def _refusals(self, look: LookAhead, wish: Floats) -> list[Prediction]:
        """Ways to refuse a new wish: for the departure from the plan that held before, or if that fails, for none."""
        nothing = look.faded(np.zeros(len(wish)))
        as_before = look.predict((self._correction or nothing).plus(self._last_wish - wish))
        return [as_before, look.predict(nothing.plus(-wish))] if as_before.broken.any() else [as_before]
