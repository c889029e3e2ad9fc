"""From the times on a file's clock to UTC."""

import datetime as dt
import logging
from dataclasses import dataclass

import numpy as np

from hcng_base.arrays import Flags, Ints
from hcng_base.errors import InputError
from scenarios.series.body import Body
from scenarios.series.stamps import EPOCH, midnights_s
from scenarios.series.time_columns import TimeColumns
from scenarios.series.zones import zone_in_heading

_PERIOD_S = {24: 3600, 25: 3600, 48: 1800, 50: 1800, 96: 900, 100: 900, 144: 600, 288: 300, 300: 300, 1440: 60}
_ZONE_ADVICE = "give `timezone` (case key timezone), such as Europe/Berlin, UTC or UTC+01:00"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Times:
    """The start of each row's interval. `skipped` marks rows for the hour that clocks leave out in spring."""

    utc_s: Ints
    offset_s: Ints
    skipped: Flags
    zone: dt.tzinfo | None


def to_utc(
    body: Body, time: TimeColumns, *, zone: dt.tzinfo | None, date_order: str | None, any_zone: bool, origin: str
) -> Times:
    """A zone that the file states, in its cells or its heading, wins over the user's `zone`."""
    lines = np.array(body.lines)
    wall_s = midnights_s(body.dates, lines, date_order, time.heading)
    clock_s: Ints = np.array([clock.seconds for clock in body.clocks], np.int64)
    stated = _stated_zones(body)
    if stated and all(isinstance(each, dt.timezone) for each in stated):
        offsets = {each: _offset_s(each, 0) for each in stated}
        offset_s = np.array([offsets[clock.zone] for clock in body.clocks if clock.zone], np.int64)
        utc_s = wall_s + clock_s - offset_s
        return Times(utc_s - _lead_s(utc_s, clock_s, time, origin), offset_s, np.zeros(len(lines), bool), None)

    zone = next(iter(stated), None) or zone_in_heading(time.heading) or zone
    if time.counter is not None:
        counts = _counts(body, lines)
        if not time.counts_hours or counts.max() > 23:
            return _from_periods(wall_s, counts, lines, zone or _assumed_zone(wall_s, lines, time, any_zone))
        clock_s = counts * 3600
        if counts.min() > 0 and not time.marks_ends:
            log.warning("%s: hours taken to count from 0, so that hour 1 starts at 01:00", origin)
    wall_s = wall_s + clock_s
    wall_s = wall_s - _lead_s(wall_s, clock_s, time, origin)
    if zone is None or zone.utcoffset(None) is not None:  # only a fixed zone has an offset without a date
        _check_steady_clock(wall_s, lines, zone)
    return _localised(wall_s, lines, zone or _assumed_zone(wall_s, lines, time, any_zone), origin)


def wall_text(wall_s: int) -> str:
    return str(EPOCH + dt.timedelta(seconds=int(wall_s))).removesuffix(":00")


def _stated_zones(body: Body) -> list[dt.tzinfo]:
    zones = [clock.zone for clock in body.clocks]
    distinct = list(dict.fromkeys(zones))
    kinds = {type(zone) if isinstance(zone, dt.timezone) else zone for zone in distinct}
    if len(kinds) > 1 or len(distinct) > 3:  # many offsets are really the ends of ranges, as in 01:00-02:00
        raise InputError(
            f"lines {body.lines[0]} and {body.lines[zones.index(distinct[1])]} state their time zones differently; "
            "give every row its offset from UTC or none, and write a range as 'start - end'"
        )
    return [zone for zone in distinct if zone]


def _assumed_zone(wall_s: Ints, lines: Ints, time: TimeColumns, any_zone: bool) -> dt.tzinfo:
    if any_zone or (time.calendar and time.counter is not None and not time.counts_hours):  # a model's calendar
        return dt.UTC
    raise InputError(f"line {lines[0]}: {wall_text(wall_s[0])} is a local time of no stated zone; {_ZONE_ADVICE}")


def _lead_s(time_s: Ints, clock_s: Ints, time: TimeColumns, origin: str) -> int:
    """One interval if the stamps mark ends, as the heading may say, or as days that run up to 24:00 show."""
    ends = time.marks_ends or (clock_s.max() == 86400 and clock_s.min() > 0)
    if not ends or not (steps_s := np.diff(np.unique(time_s))).size:
        return 0
    log.info("%s: times mark the ends of intervals", origin)
    return int(np.sort(steps_s)[(len(steps_s) - 1) // 2])


def _counts(body: Body, lines: Ints) -> Ints:
    known = {}
    for cell in dict.fromkeys(body.counts):
        digits = cell.strip().replace(",", ".").partition(".")
        if not (digits[0].isdecimal() and len(digits[0]) < 6) or digits[2].strip("0"):
            raise InputError(
                f"line {lines[body.counts.index(cell)]}: {cell!r} is not a whole period or hour; correct it"
            )
        known[cell] = int(digits[0])
    return np.array([known[cell] for cell in body.counts], np.int64)


def _from_periods(midnight_s: Ints, counts: Ints, lines: Ints, zone: dt.tzinfo) -> Times:
    """Periods count the time since local midnight, so a day on which clocks change has fewer or more of them."""
    first = int(counts.min() > 0)
    most = int(counts.max()) + 1 - first
    if most not in _PERIOD_S:
        raise InputError(
            f"line {lines[counts.argmax()]}: periods run up to {counts.max()}, which does not tell their length; "
            "supply whole days of 24, 48, 96, 144, 288 or 1440 periods, or a column of times"
        )
    offset_s = _offsets_s(zone, midnight_s, 0)
    utc_s = midnight_s - offset_s + (counts - first) * _PERIOD_S[most]
    if (late := utc_s >= midnight_s + 86400 - _offsets_s(zone, midnight_s + 86400, 0)).any():
        row = late.argmax()
        raise InputError(
            f"line {lines[row]}: {wall_text(midnight_s[row])[:10]} has no period {counts[row]} in {zone}; "
            f"{_ZONE_ADVICE} (a fixed offset if every day has the same length)"
        )
    return Times(utc_s, offset_s, np.zeros(len(lines), bool), zone)


def _check_steady_clock(wall_s: Ints, lines: Ints, zone: dt.tzinfo | None) -> None:
    """Refuse an hour repeated or left out on a Sunday night in spring or autumn: those clocks do change."""
    distinct_s, first, repeats = np.unique(wall_s, return_index=True, return_counts=True)
    if len(distinct_s) < 3:
        return
    steps_s = np.diff(distinct_s, append=distinct_s[-1])
    step_s = np.median(steps_s[:-1])
    month = distinct_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    sunday_night = (distinct_s // 86400 % 7 == 3) & (distinct_s % 86400 < 4 * 3600)
    repeated = sunday_night & (repeats == 2) & np.isin(month, (4, 10, 11)) & (repeats.mean() < 1.9)
    left_out = sunday_night & (steps_s == step_s + 3600) & ((distinct_s + step_s) % 3600 == 0) & (month == 3)
    # With a fixed offset chosen, one missing hour may just be a gap.
    if (changed := repeated | (left_out & (zone is None))).any():
        at = changed.argmax()
        never = f", which those of {zone} never do" if zone else ""
        raise InputError(
            f"line {lines[first[at]]}: the clocks change near {wall_text(distinct_s[at])}{never}; "
            "give `timezone` (case key timezone) the zone of the file's times, such as Europe/Berlin"
        )


def _localised(wall_s: Ints, lines: Ints, zone: dt.tzinfo, origin: str) -> Times:
    """In the hour that comes twice, the order of the rows tells the first pass from the second."""
    before_s, after_s = _offsets_s(zone, wall_s, 0), _offsets_s(zone, wall_s, 1)
    offset_s = before_s.copy()
    twice = np.flatnonzero(before_s > after_s)
    direction = -1 if np.sign(np.diff(wall_s)).sum() < 0 else 1
    for day in np.unique(wall_s[twice] // 86400):
        rows = twice[wall_s[twice] // 86400 == day][::direction]
        steps_s = np.diff(wall_s[rows])
        turns = np.flatnonzero(steps_s <= 0)
        if len(turns) == 1:
            second = rows[turns[0] + 1 :]
        else:  # the hour is there once only, or the rows were sorted by their local times
            second = np.delete(rows, np.unique(wall_s[rows], return_index=True)[1])
            log.warning(
                "%s: line %d: %s comes twice in %s; the first row with each time is taken as summer time",
                *(origin, lines[rows[0]], wall_text(wall_s[rows[0]]), zone),
            )
        offset_s[second] = after_s[second]
    return Times(wall_s - offset_s, offset_s, before_s < after_s, zone)


def _offsets_s(zone: dt.tzinfo, wall_s: Ints, fold: int) -> Ints:
    """Clocks change on a quarter hour, so each quarter is looked up once."""
    if isinstance(zone, dt.timezone):
        return np.full(len(wall_s), _offset_s(zone, 0))
    quarters, inverse = np.unique(wall_s // 900, return_inverse=True)
    return np.array([_offset_s(zone, quarter * 900, fold) for quarter in quarters.tolist()])[inverse]


def _offset_s(zone: dt.tzinfo, wall_s: int, fold: int = 0) -> int:
    offset = zone.utcoffset((EPOCH + dt.timedelta(seconds=wall_s)).replace(fold=fold))
    return int(offset.total_seconds()) if offset else 0
