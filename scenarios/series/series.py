"""A regular time series, and its values at any time."""

import datetime as dt
import logging
from dataclasses import dataclass
from functools import cached_property
from math import inf, isnan

import numpy as np
from numpy.typing import ArrayLike

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError

LONGEST_FILLED_GAP_S = 3600

log = logging.getLogger(__name__)


def utc_text(time_s: float) -> str:
    """Epoch seconds as `2024-10-27T00:15:00Z`."""
    return f"{np.datetime64(int(time_s), 's')}Z"


@dataclass(frozen=True, eq=False)
class Series:
    """A mean value for each of a run of equal intervals. Times are seconds since 1970 in UTC; NaN is missing.

    Local days follow `zone` if there is one, or else `offsets`: pairs of a time and the offset from UTC that the file
    uses from then on. With neither, days are UTC's.
    """

    origin: str
    start_s: Ints
    interval_s: int
    value: Floats
    unit: str = ""
    zone: dt.tzinfo | None = None
    offsets: tuple[tuple[int, int], ...] = ()

    def day_bounds_s(self, day: dt.date) -> tuple[int, int]:
        """When a local day starts and ends. Where the clocks change it has 23 or 25 hours."""
        if day in (dt.date.min, dt.date.max):
            raise InputError(f"{self.origin}: has no values for {day}; {self._coverage()}")
        return self._midnight_s(day), self._midnight_s(day + dt.timedelta(days=1))

    def at(self, time_s: ArrayLike) -> Floats:
        """Values at times of any shape. Each mean sits at its interval's middle, and values are linear in between.

        Gaps of up to an hour are bridged. At the series' ends and beside longer gaps, the last mean holds to the edge
        of its interval, and beyond that the result is NaN.
        """
        times_s = np.asarray(time_s, dtype=float)
        if not self._stretches_s.size:
            return np.full(times_s.shape, np.nan)
        begin_s, end_s = self._stretches_s
        stretch = np.maximum(np.searchsorted(begin_s, times_s, side="right") - 1, 0)
        begin_s = begin_s[stretch]
        end_s = end_s[stretch]
        half_s = self.interval_s / 2
        value = np.interp(np.clip(times_s, begin_s + half_s, end_s - half_s), *self._knots)
        return np.where((times_s >= begin_s) & (times_s <= end_s), value, np.nan)

    def require(self, start_s: float, end_s: float) -> None:
        """Refuse unless `at` has a value throughout these times, and warn of the gaps that it will bridge."""
        begins_s, ends_s = self._stretches_s
        wanted = f"{utc_text(start_s)} to {utc_text(end_s)}"
        if not begins_s.size or start_s < begins_s[0] or end_s > ends_s[-1]:
            raise InputError(
                f"{self.origin}: values are needed from {wanted}, but {self._coverage()}; "
                "choose other times or supply a longer series"
            )
        if (long := np.flatnonzero((ends_s[:-1] < end_s) & (begins_s[1:] > start_s))).size:
            raise InputError(
                f"{self.origin}: values are needed from {wanted}, but there are none from {utc_text(ends_s[long[0]])} "
                f"to {utc_text(begins_s[long[0] + 1])}, and only gaps of up to an hour are filled "
                f"({self._coverage()}); fill the gap or choose other times"
            )
        missing = np.isnan(self.value) & (self.start_s < end_s) & (self.start_s + self.interval_s > start_s)
        if missing.any():
            first = utc_text(self.start_s[missing][0])
            log.warning("%s: %d missing value(s) filled linearly, the first at %s", self.origin, missing.sum(), first)

    def to_csv(self) -> str:
        """`time,value` rows: interval starts in UTC, and an empty field for a missing value."""
        times = np.datetime_as_string(self.start_s.astype("datetime64[s]")).tolist()
        # Fifteen digits give back the file's own decimals, without the last bit's noise from a change of unit.
        values = ("" if isnan(value) else repr(float(f"{value + 0.0:.15g}")) for value in self.value.tolist())
        return "time,value\n" + "".join(f"{time}Z,{value}\n" for time, value in zip(times, values, strict=True))

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        known = ~np.isnan(self.value)
        return self.start_s[known].astype(float) + self.interval_s / 2, self.value[known]

    @cached_property
    def _stretches_s(self) -> Floats:
        """A row of beginnings and a row of ends, of the stretches that have no long gap."""
        middles_s = self._knots[0]
        half_s = self.interval_s / 2
        reach_s = self.interval_s + LONGEST_FILLED_GAP_S
        begins = np.diff(middles_s, prepend=-inf) > reach_s
        ends = np.diff(middles_s, append=inf) > reach_s
        return np.array([middles_s[begins] - half_s, middles_s[ends] + half_s])

    def _coverage(self) -> str:
        begins_s, ends_s = self._stretches_s
        if not begins_s.size:
            return "every value in the column is missing"
        return f"the file covers {utc_text(begins_s[0])} to {utc_text(ends_s[-1])}"

    def _midnight_s(self, day: dt.date) -> int:
        wall_s = int(dt.datetime.combine(day, dt.time(), self.zone or dt.UTC).timestamp())
        if self.zone or not self.offsets:
            return wall_s
        since_s = [-inf, *(time_s for time_s, _ in self.offsets[1:]), inf]
        firsts_s = (max(wall_s - offset_s, since_s[i]) for i, (_, offset_s) in enumerate(self.offsets))
        return int(next(first_s for i, first_s in enumerate(firsts_s) if first_s < since_s[i + 1]))
