"""The times at which the guard looks ahead: close together at first, and further apart as they recede."""

from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints

HORIZON_MIN = 360
_PREDICTED_MIN = np.r_[1:10, 10:60:5, 60:120:10, 120:240:15, 240 : HORIZON_MIN + 1 : 30]
_PROBED_MIN = np.array([1, 2, 5, 15, 30, 45, 80, 120, 180, 240, HORIZON_MIN])
_KNOTS_MIN = np.array([1, 5, 15, 45, 120, 240, HORIZON_MIN])


class Horizon(NamedTuple):
    """Leads in steps, where the coming step is 1. Each list holds the next one's."""

    predicted: Ints  # of a roll-out
    probed: Ints  # of the cheaper roll-outs that find a lever's effect
    knots: Ints  # of a correction
    step_min: float

    @classmethod
    def of(cls, step_s: int, steps_left: int) -> "Horizon":
        """It stops at the run's end."""

        def leads(minutes: Ints) -> Ints:
            return np.unique(np.clip(np.r_[1, np.round(60 * minutes / step_s)], 1, steps_left).astype(int))

        return cls(leads(_PREDICTED_MIN), leads(_PROBED_MIN), leads(_KNOTS_MIN), step_s / 60)

    @property
    def strides_min(self) -> Floats:
        """The time that each predicted lead stands for."""
        return self.step_min * np.diff(self.predicted, prepend=0)
