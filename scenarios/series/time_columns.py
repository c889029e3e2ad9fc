"""Which columns of a table give the time."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

from scenarios.series.files import Row
from scenarios.series.stamps import EPOCH, parse_clock, parse_stamp
from scenarios.series.zones import named_zone, zone_in_heading

_PARTS = {
    "year": "year|yr|jahr",
    "month": "month|mo|monat",
    "day": "day|dy|tag",
    "hour": "hours?|hr|stunde|hour ?ending|he",
    "minute": "minute|minuten",
    "second": "second|sekunde",
    "period": "(?:settlement ?)?periode?",
}
_TIME_WORD = re.compile(r"time|date|datum|zeit|epoch|unix|stamp|^mtu", re.IGNORECASE)
_END_WORD = re.compile(r"(?<![a-z])(?:end|ende|ending|bis|to|until)(?![a-z])|end(?:time|date|zeit)|(?:time|period)end")
_START_WORD = re.compile(r"start|begin|from|von|anfang")
_ELAPSED = re.compile(r"(?:time|t|elapsed)[ _]*[\[( _](s|min|h)[\])]?", re.IGNORECASE)
_SECONDS = {"s": 1, "min": 60, "h": 3600}


@dataclass(frozen=True)
class TimeColumns:
    """`text` joins a row's time cells into one stamp; `counter` is a column that counts periods or hours of the day."""

    text: Callable[[Row], str]
    columns: frozenset[int]  # every column that is about time, used or not
    heading: str
    counter: int | None = None
    counts_hours: bool = False
    calendar: bool = False  # from Year, Month and Day columns

    @property
    def marks_ends(self) -> bool:
        return _marks_ends(self.heading)


def names_time(heading: str) -> bool:
    return bool(_TIME_WORD.search(heading))


def from_headings(headings: Row, sample: list[Row]) -> TimeColumns | None:
    """Times written as plain numbers, which only their headings identify."""
    parts = _parts(headings)
    if parts.keys() >= {"year", "month", "day"}:
        date = itemgetter(parts["year"], parts["month"], parts["day"])

        def date_text(row: Row) -> str:
            return "-".join(map(_whole, date(row)))

        return _with_time_of_day(date_text, set(parts.values()), "", headings, sample, calendar=True)
    for index, heading in enumerate(headings):
        if sample and names_time(heading) and (text := _counted_time(index, heading, sample[0])):
            return _with_time_of_day(text, {index}, heading, headings, sample)
    return None


def from_dates(headings: Row, sample: list[Row]) -> TimeColumns:
    """Of several columns of dates, prefer one of starts, then the one that varies most, then one with a zone."""
    dated = [index for index in range(len(headings)) if _mostly(parse_stamp, index, sample)]
    dated = dated or [index for index, cell in enumerate(sample[0]) if parse_stamp(cell.strip())]

    def merit(index: int) -> tuple[bool, bool, bool]:
        stamp = parse_stamp(sample[0][index].strip())
        zoned = bool(zone_in_heading(headings[index]) or (stamp and stamp[1].zone))
        varies = len({row[index] for row in sample}) > len(sample) / 2
        return not _marks_ends(headings[index]), varies, zoned

    best = max(dated, key=merit)
    return _with_time_of_day(lambda row: row[best].strip(), set(dated), headings[best], headings, sample)


def _with_time_of_day(
    date: Callable[[Row], str],
    columns: set[int],
    heading: str,
    headings: Row,
    sample: list[Row],
    calendar: bool = False,
) -> TimeColumns:
    """Add the columns that complete a date: a clock time, or hours and minutes, or a count of periods; and a zone."""
    parts = _parts(headings)
    indices = range(len(headings))
    clocks = [index for index in indices if _mostly(lambda cell: parse_clock(_clock_cell(cell)), index, sample)]
    zones = [index for index in indices if _mostly(_is_zone, index, sample)]
    used = frozenset({*columns, *clocks, *zones, *parts.values()})
    stamps = [stamp for row in sample if (stamp := parse_stamp(date(row)))]
    text = date
    if not any(clock.seconds for _, clock in stamps):

        def day(row: Row) -> str:  # spreadsheets add a midnight to a date
            return date(row).removesuffix(" 00:00:00")

        if clocks:
            clock = min(clocks, key=lambda index: _marks_ends(headings[index]))
            heading = f"{heading} {headings[clock]}"
            text = lambda row: f"{day(row)} {_clock_cell(row[clock])}"  # noqa: E731
        elif parts.keys() >= {"hour", "minute"}:
            units = [parts[name] for name in ("hour", "minute", "second") if name in parts]
            heading += " " + headings[parts["hour"]]
            text = lambda row: f"{day(row)} {':'.join(_whole(row[index]) for index in units)}"  # noqa: E731
        elif (counter := parts.get("period", parts.get("hour"))) is not None:
            heading += " " + headings[counter]
            return TimeColumns(date, used, heading, counter, "period" not in parts, calendar)
    if zones and not any(clock.zone for _, clock in stamps):
        return TimeColumns(lambda row: f"{text(row)} {row[zones[0]].strip()}", used, heading, calendar=calendar)
    return TimeColumns(text, used, heading, calendar=calendar)


def _counted_time(index: int, heading: str, first: Row) -> Callable[[Row], str] | None:
    """Elapsed time under a heading such as `time_s`, Unix time, or a spreadsheet's count of days."""
    try:
        size = float(first[index].replace(",", "."))
    except ValueError:
        return None
    if parse_stamp(first[index].strip()):
        return None
    if elapsed := _ELAPSED.fullmatch(heading):
        step_s = float(_SECONDS[elapsed[1].lower()])
        zero_s = 0
        zone = "Z"
    elif 20_000 < size < 80_000:
        step_s = 86400.0
        zero_s = -25569 * 86400
        zone = ""
    elif steps_s := [step_s for step_s in (1, 1e-3, 1e-6, 1e-9) if 3e8 < size * step_s < 5e9]:
        step_s = steps_s[0]
        zero_s = 0
        zone = "Z"
    else:
        return None

    def text(row: Row) -> str:
        try:
            return f"{EPOCH + dt.timedelta(seconds=round(float(row[index].replace(',', '.')) * step_s + zero_s))}{zone}"
        except (ValueError, OverflowError):
            return row[index]

    return text


def _parts(headings: Row) -> dict[str, int]:
    names = [re.sub(r"[\[(].*|\butc\b", "", heading.lower().replace("_", " ")).strip() for heading in headings]
    return {part: i for i, name in enumerate(names) for part, words in _PARTS.items() if re.fullmatch(words, name)}


def _whole(cell: str) -> str:
    return cell.strip().removesuffix(".0").removesuffix(",0")


def _clock_cell(cell: str) -> str:
    """In a column of clock times alone, `00:00-00:15` is a range and not a time with an offset."""
    cell = cell.strip()
    return cell[:5] if len(cell) == 11 and cell[5] == "-" else cell


def _is_zone(cell: str) -> bool:
    return (":" in cell or (len(cell) > 2 and cell[0].isupper() and cell.isupper())) and bool(named_zone(cell))


def _mostly(test: Callable[[str], object], index: int, sample: list[Row]) -> bool:
    return sum(bool(test(row[index].strip())) for row in sample[:9]) > len(sample[:9]) / 2


def _marks_ends(heading: str) -> bool:
    return bool(_END_WORD.search(heading.lower())) and not _START_WORD.search(heading.lower())
