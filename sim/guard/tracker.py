"""Following a quantity through sensors whose faults are not known."""

import numpy as np

from hcng_base.arrays import Floats, Records, records
from plant_models.compiled import bind, kernel

_JUMP = 3.0  # times the noise: a larger change is taken to be real
_SMOOTHING = 0.1  # the share of a smaller change that one reading adds
_NOISE_GROWTH = 1.25
_FORGETTING = 0.03  # in a step, of what a frozen sensor last said
_LEAST_NOISE = 1e-6  # of the reading


class Tracker:
    """Estimates a slowly moving value for each of some sensors, each from its own readings.

    The noise is the running median of the values' second differences, which a ramp or a single jump leaves alone. If a
    reading repeats the last one exactly while it is expected to move, the sensor is lost or stuck. Its estimate then
    fades back to `usual`.
    """

    def __init__(self, count: int, usual: float) -> None:
        self._table = records(count, "reading expected value change noise")
        self._table["reading"] = np.nan
        self._table["value"] = usual
        self.estimates = np.full(count, usual)
        self._update = bind(_update, self._table, self.estimates, usual)

    def update(self, readings: Floats, expected: Floats, values: Floats) -> None:
        """Take in what the sensors read, what was expected of them, and the values that this implies."""
        self._update(readings, expected, values)


@kernel
def _update(
    table: Records, estimates: Floats, usual: float, readings: Floats, expected: Floats, values: Floats
) -> None:
    for k in range(len(table)):
        last = table[k]
        if readings[k] == last.reading and abs(expected[k] - last.expected) > _LEAST_NOISE * abs(expected[k]):
            estimates[k] += _FORGETTING * (usual - estimates[k])
        elif np.isfinite(values[k]):
            change = values[k] - last.value
            last.noise *= _NOISE_GROWTH if abs(change - last.change) > last.noise else 1 / _NOISE_GROWTH
            last.noise = max(last.noise, _LEAST_NOISE * max(abs(values[k]), usual, _LEAST_NOISE))
            surprise = values[k] - estimates[k]
            estimates[k] += surprise if abs(surprise) > _JUMP * last.noise else _SMOOTHING * surprise
            last.value = values[k]
            last.change = change
        last.reading = readings[k]
        last.expected = expected[k]
