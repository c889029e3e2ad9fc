"""Series cut down to what a chart can show, in memory that does not grow with their length."""

from collections.abc import Iterable, Sequence

import numpy as np

from hcng_base.arrays import Floats
from plant_models.channels import Channel

MOST_POINTS = 3000


class Curves:
    """`groups` yields `frames` rows in all, with a column per channel.

    Up to MOST_POINTS frames are kept as they are. More are cut into equal stretches, each shown by two points.
    """

    def __init__(self, channels: Sequence[Channel], groups: Iterable[Floats], frames: int) -> None:
        self._places = {channel: k for k, channel in enumerate(channels)}
        self.thinned = frames > MOST_POINTS
        self.points = min(frames, MOST_POINTS)
        self.stretches = MOST_POINTS // 2 if self.thinned else frames
        shape = (self.stretches, len(channels))
        self._low = self._high = self._mean = np.full(shape, np.nan)
        if self.thinned:
            self._high = self._low.copy()
            self._mean = np.zeros(shape)
        self._sums = np.zeros(len(channels))
        first = 0
        for group in groups:
            if len(rows := group[: frames - first]):  # a run that is still going may have more by now
                self._add(np.where(np.isfinite(rows), rows, np.nan), first, frames)
                first += len(rows)

    def _add(self, rows: Floats, first: int, frames: int) -> None:
        self._sums += np.nansum(rows[0 if first else 1 :], axis=0)
        if not self.thinned:
            self._mean[first : first + len(rows)] = rows
            return
        at, starts = np.unique(np.arange(first, first + len(rows)) * self.stretches // frames, return_index=True)
        sizes = -at * frames // self.stretches - -(at + 1) * frames // self.stretches
        self._low[at] = np.fmin(self._low[at], np.fmin.reduceat(rows, starts))
        self._high[at] = np.fmax(self._high[at], np.fmax.reduceat(rows, starts))
        self._mean[at] += np.add.reduceat(rows, starts) / sizes[:, None]

    def __contains__(self, channel: Channel) -> bool:
        return channel in self._places

    def __getitem__(self, channel: Channel) -> Floats:
        """The curve with its extremes: each stretch's lowest and highest values, in the order of its trend."""
        k = self._places[channel]
        if not self.thinned:
            return self._mean[:, k]
        pairs = np.column_stack([self._low[:, k], self._high[:, k]])
        return np.where(np.gradient(self._mean[:, k])[:, None] < 0, pairs[:, ::-1], pairs).ravel()

    def mean(self, channel: Channel) -> Floats:
        """Means add up where extremes do not, so these are the curves to stack."""
        return self._spread(self._mean, channel)

    def floor(self, channel: Channel) -> Floats:
        return self._spread(self._low, channel)

    def ceiling(self, channel: Channel) -> Floats:
        return self._spread(self._high, channel)

    def _spread(self, table: Floats, channel: Channel) -> Floats:
        return np.repeat(table[:, self._places[channel]], 2 if self.thinned else 1)

    def extremes(self, channel: Channel) -> tuple[float, float]:
        """The lowest and highest readings; NaN if there were none."""
        k = self._places[channel]
        low, high = np.fmin.reduce(self._low[:, k], initial=np.nan), np.fmax.reduce(self._high[:, k], initial=np.nan)
        return float(low), float(high)

    def sum(self, channel: Channel) -> float:
        """Over all steps, which leaves out frame 0."""
        return float(self._sums[self._places[channel]])
