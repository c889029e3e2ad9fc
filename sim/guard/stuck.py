"""Conclusion devices that do not follow their commands."""

from collections.abc import Callable, Collection

import numpy as np

from hcng_base.arrays import Floats
from plant_models.channels import Channels
from sim.guard.levers import Levers

_APART = 0.02  # of a set-point's range: a reading this far from the twin's is not rounding or noise
_STEADY = 0.01  # likewise: a reading that moves less stands still


class StuckFinder:
    """A device is suspected if its own reading has stood still for `steps`, while the twin's is elsewhere.

    Its sensor might be stuck instead. So the twin takes the step again with the device held there, and the suspicion
    stands only if all the other measurements then fit better. It ends when the reading moves.
    """

    def __init__(self, levers: Levers, measured: Collection[str], plant: Channels, twin: Channels, steps: int) -> None:
        names = levers.channels.names
        self._places = np.array([place for place in levers.places.tolist() if names[place] in measured], int)
        self._width = levers.width[self._places]
        self._in_frame = np.array([plant.place(names[place]) for place in self._places], int)
        self._in_twin = np.array([twin.place(names[place]) for place in self._places], int)
        others = sorted(measured)
        self._all_in_frame = np.array([plant.place(name) for name in others], int)
        self._all_in_twin = np.array([twin.place(name) for name in others], int)
        self._steps = steps
        self._last_frame = np.zeros(len(plant))
        self._apart_steps = np.zeros(len(self._places), int)
        self._first_read = np.zeros(len(self._places))  # since it has been apart, or held
        self.held: dict[int, float] = {}  # by its place among the set-points: where each stuck device stands

    def update(self, frame: Floats, readings: Floats, step_again: Callable[[], Floats]) -> None:
        """Given a step's measurements and the twin's readings. `step_again` repeats the step with what is `held`."""
        last_frame, self._last_frame = self._last_frame, frame
        read = frame[self._in_frame]
        apart = np.abs(read - readings[self._in_twin]) > _APART * self._width
        if not (self.held or apart.any() or self._apart_steps.any()):
            return
        moved = np.abs(read - self._first_read) > _STEADY * self._width
        self._apart_steps = np.where(apart, np.where(moved, 1, self._apart_steps + 1), 0)
        self._first_read = np.where(moved, read, self._first_read)
        released = [place for place in self._places[moved].tolist() if place in self.held]
        for place in released:
            del self.held[place]
        if released:
            readings = step_again()
        for k in np.flatnonzero(apart & (self._apart_steps % self._steps == 0)):
            place = int(self._places[k])
            self.held[place] = float(read[k])
            tried = step_again()
            if self._fits_better(frame, last_frame, tried, readings, self._in_twin[k]):
                readings = tried
            else:
                del self.held[place]
                step_again()

    def _fits_better(self, frame: Floats, last_frame: Floats, tried: Floats, before: Floats, suspect: int) -> bool:
        """Whether most of the other measured channels that the suspicion changes come nearer to their readings.

        A reading that has not moved since the last step may be stuck too, so it is no witness.
        """
        read, tried, before = frame[self._all_in_frame], tried[self._all_in_twin], before[self._all_in_twin]
        changed = (np.abs(tried - before) > 1e-4 * np.abs(before) + 1e-9) & (self._all_in_twin != suspect)
        changed &= read != last_frame[self._all_in_frame]
        nearer = np.abs(tried - read) < np.abs(before - read)
        return bool(2 * np.count_nonzero(nearer & changed) > np.count_nonzero(changed))
