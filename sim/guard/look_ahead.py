"""One look ahead from the present: trying corrections on the twin, and comparing what they lead to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Flags, Floats, Ints
from plant_models.state import PlantState
from sim.guard.horizon import Horizon
from sim.guard.levers import Correction, Levers
from sim.guard.twin import Prospect, Twin
from sim.guard.watching import Watched

_DOUBT_PER_STRIDE_MIN = 0.1  # tolerances: a longer stride is less exact, so a slight excess in it is no violation yet
_WEIGHT = np.array([3.0, 3.0, 1.0])  # by rank: the harm of a minute beyond a limit
_HALF_AS_URGENT_MIN = 90.0  # what lies further ahead is less sure, and will be looked at again
_SEVERITY = np.array([6.0, 1.5, 0.3])  # by rank: the harm of a limit's usual excess, beside that of its being broken
_SPARE_MIN = 2.0
_SPARE_SHARE = 0.1


class Prediction(NamedTuple):
    """What a correction leads to. Tables have a row for each predicted time."""

    correction: Correction | None
    readings: Floats
    excess: Floats  # a column for each limit, in its tolerances
    broken: Flags


class LookAhead:
    """The controller is taken to keep its `wish`: its present departure from the plan.

    `added` is what the guard added to the set-points of the last step.
    """

    def __init__(
        self,
        twin: Twin,
        watched: Watched,
        levers: Levers,
        state: PlantState,
        last_step: int,
        wish: Floats,
        added: Floats,
    ) -> None:
        self.twin = twin
        self.watched = watched
        self.levers = levers
        self.state = state
        self.last_step = last_step
        self._wish = wish
        self.horizon = horizon = Horizon.of(twin.info.step_s, twin.info.steps - last_step)
        self.prospect = twin.prospect(last_step, horizon.predicted)
        self.minutes = horizon.strides_min
        self.urgency = self.minutes / (1 + horizon.step_min * horizon.predicted / _HALF_AS_URGENT_MIN)
        one_step_min = max(horizon.step_min, 1.0)
        self.threshold = 1 + _DOUBT_PER_STRIDE_MIN * np.maximum(self.minutes - one_step_min, 0)[:, None]
        self.added = added
        self.anchor = self.faded(added)  # a correction is priced by how far it departs from this
        self.untouched = self.predict(None)
        self.fading = self.predict(self.anchor) if added.any() else self.untouched
        # If the guard does nothing more: its last correction fades, unless dropping it at once is better.
        self.alone = min(self.fading, self.untouched, key=lambda it: self.minutes @ it.broken.sum(axis=1))

    def wished(self, prospect: Prospect) -> Floats:
        """The controller's set-points along a prospect."""
        return self.levers.corrected(prospect.planned, self._wish)

    def setpoints(self, prospect: Prospect, correction: Correction | None) -> Floats:
        """The same, corrected."""
        wished = self.wished(prospect)
        return self.levers.corrected(wished, correction.at(self.last_step + prospect.leads)) if correction else wished

    def part(self, leads: Ints) -> Prospect:
        """The prospect at some of its times."""
        rows = np.searchsorted(self.prospect.leads, leads)
        return Prospect(leads, self.prospect.conditions[rows], self.prospect.planned[rows])

    def predict(self, correction: Correction | None) -> Prediction:
        """Roll the twin ahead."""
        readings = self.twin.roll_out(self.state, self.prospect, self.setpoints(self.prospect, correction))
        excess = self.watched.excess(readings)
        return Prediction(correction, readings, excess, (excess > self.threshold) & self.watched.judged)

    def faded(self, added: Floats) -> Correction:
        """A correction that is handed back at an even pace."""
        knots = self.horizon.knots
        return Correction(self.last_step + knots, self.levers.faded(added, self.horizon.step_min * knots.astype(float)))

    def start_from(self, correction: Correction | None) -> None:
        """The controller's wish has jumped, so a correction's size now says more than the last step's did."""
        self.added = correction.at(self.anchor.steps[:1])[0] if correction else np.zeros(len(self.added))
        self.anchor = self.faded(self.added)

    def unmended(self, prediction: Prediction) -> Flags:
        """The limits that it leaves broken for nearly as long as doing nothing does."""
        alone_min = self.minutes @ self.alone.broken
        return (alone_min > 0) & (self.minutes @ prediction.broken >= 0.9 * alone_min)

    def confirmed(self) -> bool:
        """Whether a limit also breaks, with nothing done, when no step is skipped."""
        last_row = np.flatnonzero(self.alone.broken.any(axis=1))[-1]
        stride = max(round(1 / self.horizon.step_min), 1)
        prospect = self.twin.prospect(self.last_step, np.arange(1, self.prospect.leads[last_row] + 1, stride))
        readings = self.twin.roll_out(self.state, prospect, self.setpoints(prospect, self.alone.correction))
        return bool(self.watched.broken(readings).any())

    def aim(self, engaged: Flags, given_up: Flags) -> None:
        """Set the `target`: the excess that each limit should keep below, at each time.

        An `engaged` limit has been threatened, and is kept with a margin. Any other may stay where the plan runs it.
        One that is `given_up` cannot be mended, and must only not get worse.
        """
        alone = self.alone.excess
        self.engaged = engaged
        self.given_up = given_up
        allowed = np.clip(alone, self.threshold - 0.5, self.threshold)
        allowed = np.where(self.watched.sheer, np.clip(alone, -1.0, allowed), allowed)
        target = np.where(engaged, -self.watched.margin, allowed)
        self.target = np.where(given_up, np.maximum(1.01 * alone, allowed), target)

    def severity(self, prediction: Prediction) -> Floats:
        """The harm of an excess of one tolerance. It is less for a limit that is far beyond, so few stay broken."""
        minutes = self.minutes @ prediction.broken
        usual = self.minutes @ (prediction.excess * prediction.broken) / np.maximum(minutes, 1e-9)
        return _SEVERITY[self.watched.rank] / np.maximum(usual, 2.0)

    @cached_property
    def _usual_severity(self) -> Floats:
        return self.severity(self.alone)

    def harm(self, prediction: Prediction) -> float:
        """harm = Σ_t urgency_t Σ_i (weight_i [broken] + ln(1 + severity_i depth_ti)), depth being beyond the target."""
        depth = np.log1p(np.maximum(prediction.excess - self.target, 0.0) * self._usual_severity).sum(axis=1)
        return float(self.urgency @ (prediction.broken @ _WEIGHT[self.watched.rank] + depth))

    def no_worse(self, prediction: Prediction) -> bool:
        """Than doing nothing, in minutes beyond limits and in unserved energy, up to every time ahead.

        So it holds too if what is amiss now should end early.
        """
        added_min = np.cumsum(self.minutes * (prediction.broken.sum(axis=1) - self.alone.broken.sum(axis=1)))
        unserved = np.cumsum(self.minutes * self._unserved_mw(prediction))
        allowed = np.cumsum(self.minutes * self._unserved_mw(self.alone))
        spare_min = min(_SPARE_MIN, -_SPARE_SHARE * added_min[-1])
        return bool(added_min.max() <= max(spare_min, 0) and (unserved <= 1.001 * allowed).all())

    def _unserved_mw(self, prediction: Prediction) -> Floats:
        return (prediction.excess * prediction.broken) @ (self.watched.tolerance * self.watched.unserved)
