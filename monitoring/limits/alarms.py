"""An operator's alarm list: a warning before a limit, a violation beyond it, a deadband, and acknowledgement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import field
from hcng_base.atmosphere import ATMOSPHERE_BAR
from monitoring.frames import LOWER, UPPER, Frame, Limit, RunInfo
from plant_models.channels import Channel
from scenarios.schema.registry import KINDS

NORMAL, WARNING, VIOLATION = range(3)
BAND = "band"  # the kind of the warning that the forecast error nears the edge of what the plan covers
_URGENT = ("unserved", "solver", "pressure", "hvf", "branch")
_MARGINS = {"pressure": 1.0, "voltage": 0.005}  # bar, pu
_PRESSURE_MARGIN_TOLERANCES, _PRESSURE_MARGIN_SHARE = 20, 0.2  # at low pressure; the share is of the gauge bound
_MARGIN_SHARES = {"hvf": 0.1, "branch": 0.05, "flow": 0.05, "quality": 0.01, BAND: 0.1}  # of the bound
_RUN_AT_LIMITS = {kind.name for kind in KINDS if kind.runs_at_limits}
_DEADBAND_SHARE = 0.25  # of the way from the warning to the violation
_RETURN_SHARE = 0.1  # of the tolerance: a device that rests on its limit must count as back within it
_BAND_TOLERANCE_MW = 0.01


class Alarm(NamedTuple):
    """Listed until it has both returned to normal and been acknowledged."""

    id: int  # new whenever the alarm is raised or gets worse, so that an acknowledgement covers only what was seen
    row: int  # in `Alarms.limits`
    level: int  # the present one, or once inactive the worst since the last acknowledgement
    since_s: int
    active: bool = True
    acknowledged: bool = False
    worst: int = WARNING


def priority(kind: str, level: int) -> int:
    """From 1, which harms customers or plant, to 3, which harms nothing yet."""
    if level == WARNING:
        return 3
    return 1 if kind in _URGENT else 2


def watched_limits(info: RunInfo) -> list[Limit]:
    """The run's limits, and under a plan the two edges of its band."""
    error = Channel("system", "renewables", "error_mw")
    edges = ((LOWER, Channel("system", "plan", "band_low_mw")), (UPPER, Channel("system", "plan", "band_high_mw")))
    band = [Limit(BAND, error, side, 0.0, _BAND_TOLERANCE_MW, edge) for side, edge in edges]
    return [*info.limits, *(limit for limit in band if limit.reach and limit.reach.name in info.channels.places)]


def bound_at(limit: Limit, frame: Frame) -> float:
    """A limit's bound in this frame, moved outwards by its `reach` channel if it has one."""
    return limit.bound + (limit.side * abs(frame[limit.reach.name]) if limit.reach else 0.0)


class Alarms:
    """Show it every frame. `listed` is all of its state, and never changes in place: keep it to `restore` later."""

    def __init__(self, info: RunInfo) -> None:
        self.limits = limits = watched_limits(info)
        places = info.channels.places

        def place(channel: Channel | None) -> int:
            return places.get(channel.name, -1) if channel else -1

        self._place = np.array([place(limit.channel) for limit in limits], int)
        self._reach = np.array([place(limit.reach) for limit in limits], int)
        self._planned = np.array([place(_planned(limit.channel)) for limit in limits], int)
        self._side = field(limits, "side")
        self._bound = field(limits, "bound")
        self._tolerance = field(limits, "tolerance")
        passive = np.array([limit.channel.kind not in _RUN_AT_LIMITS for limit in limits], bool)
        self._margin = passive * np.array([_margin(limit) for limit in limits])
        self._margin_share = passive * np.array([_MARGIN_SHARES.get(limit.kind, 0.0) for limit in limits])
        self._warns = self._margin + self._margin_share > 0
        self._at_bound = np.array([(limit.kind, limit.side) == ("voltage", UPPER) for limit in limits], bool)
        self._violates = np.array([limit.kind != BAND for limit in limits], bool)
        self._levels = np.zeros(len(limits), int)
        self._last_id = 0
        self.listed: tuple[Alarm, ...] = ()

    def observe(self, frame: Frame, width: int | None = None) -> None:
        """Raise, worsen or clear the alarm of each limit whose level has changed in this frame.

        With a `width`, only so many leading channels were recorded, and the others raise no alarm.
        """
        levels = self._levels_of(frame)
        if width is not None:
            levels[np.maximum(self._place, self._reach) >= width] = NORMAL
        changed = np.flatnonzero(levels != self._levels)
        if not len(changed):
            return
        listed = {alarm.row: alarm for alarm in self.listed}
        for row in changed.tolist():
            level = int(levels[row])
            alarm = listed.get(row)
            if alarm is None or level > self._levels[row]:
                self._last_id += 1
                worst = max(level, alarm.worst) if alarm and not alarm.acknowledged else level
                listed[row] = Alarm(self._last_id, row, level, frame.time_s, worst=worst)
            else:
                listed[row] = alarm._replace(level=level or alarm.worst, active=level > NORMAL)
        self._levels = levels
        self._list(iter(listed.values()))

    def acknowledge(self, alarm_id: int | None = None) -> list[Alarm]:
        """One alarm, or all. Returns those that were waiting for it."""
        waiting = [alarm for alarm in self.listed if alarm_id in (None, alarm.id) and not alarm.acknowledged]
        ids = {alarm.id for alarm in waiting}
        self._list(alarm._replace(acknowledged=True) if alarm.id in ids else alarm for alarm in self.listed)
        return waiting

    def restore(self, listed: tuple[Alarm, ...]) -> None:
        """Go back to an earlier `listed`, as a rewind does."""
        self.listed = listed
        self._levels[:] = NORMAL
        for alarm in listed:
            self._levels[alarm.row] = alarm.level if alarm.active else NORMAL

    def _list(self, alarms: Iterator[Alarm]) -> None:
        def urgency(alarm: Alarm) -> tuple[int, ...]:
            return not alarm.active, priority(self.limits[alarm.row].kind, alarm.level), -alarm.id

        self.listed = tuple(sorted((alarm for alarm in alarms if alarm.active or not alarm.acknowledged), key=urgency))

    def _levels_of(self, frame: Frame) -> np.ndarray:
        """Distances are counted outwards from the bound, so one rule serves upper and lower limits."""
        vector = frame.vector
        side = self._side
        tolerance = self._tolerance
        edge = side * self._bound + np.where(self._reach >= 0, np.abs(vector[self._reach]), 0.0)
        excess = side * vector[self._place] - edge
        warn_at = -(self._margin + self._margin_share * np.abs(edge))
        warn_at = np.where(warn_at < -tolerance, warn_at, tolerance)  # as for a band that closes at night
        # Where the plan itself comes close, warn halfway between it and a violation.
        planned = np.where(self._planned >= 0, np.minimum(side * vector[self._planned] - edge, 0.0), -np.inf)
        planned[self._at_bound] = 0.0  # plans hold voltages at their highest, which cuts losses
        warn_at = np.maximum(warn_at, (planned + tolerance) / 2)
        # An alarm that stands must come back further than where it was raised.
        warn_at -= np.where(self._levels >= WARNING, _DEADBAND_SHARE * (tolerance - warn_at), 0.0)
        violate_at = tolerance * np.where(self._levels == VIOLATION, _RETURN_SHARE, 1.0)
        violated = self._violates & ~(excess <= violate_at)  # this way round, NaN passes no limit
        return np.where(violated, VIOLATION, np.where(self._warns & (excess > warn_at), WARNING, NORMAL))


def _margin(limit: Limit) -> float:
    """How far inside its bound a warning comes. That for a pressure shrinks with the pressure level."""
    margin = _MARGINS.get(limit.kind, 0.0)
    if limit.kind != "pressure":
        return margin
    by_bound_bar = _PRESSURE_MARGIN_SHARE * (limit.bound - ATMOSPHERE_BAR)
    return min(margin, max(_PRESSURE_MARGIN_TOLERANCES * limit.tolerance, by_bound_bar))


def _planned(channel: Channel) -> Channel:
    return channel._replace(quantity=f"planned_{channel.quantity}")
