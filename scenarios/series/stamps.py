"""The spellings of dates and times. A series repeats few dates and few clock times, so each is parsed once."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Ints
from hcng_base.errors import InputError
from scenarios.series.zones import named_zone

EPOCH = dt.datetime(1970, 1, 1)

# English, German, French and Dutch, by their first letters.
_MONTH_NAMES = (
    "jan|jän feb|fév mar|mär|mrz|maa|mrt apr|avr may|mai|mei jun|juin jul|juil aug|aoû sep oct|okt nov dec|dez|déc"
)
_MONTHS = [re.compile(names) for names in _MONTH_NAMES.split()]
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +")
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-./ ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_CLOCK = re.compile(r"(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))? ?(?:([AP])\.?M\b\.?|UHR|H\b)? ?(.*)")
_RANGE = re.compile(r" - | ?[–—] ?| TO | BIS ")
_COMPACT = re.compile(r"((?:19|20)\d{6})([Tt:_ ]?)(\d\d)(\d\d)?(\d\d)?(\D.*)?")
_NO_COLON = re.compile(r"(.{6,}?[ Tt])(\d\d?)(?:[.h](\d\d))?(?:\.(\d\d))?( ?[AaPp][Mm]|Z)?")


class Date(NamedTuple):
    """`order` says what `first` and `second` are: "ymd" for certain, "dmy" by custom (dots), or "" if not known."""

    year: int
    first: int
    second: int
    order: str
    text: str


class TimeOfDay(NamedTuple):
    seconds: int
    zone: dt.tzinfo | None


Stamp = tuple[Date, TimeOfDay]


def parse_stamp(text: str) -> Stamp | None:
    """A date with or without a time of day, or None. Of a range, `start - end`, the start."""
    colon = text.find(":")
    if colon < 0 or (colon == 8 and text[:8].isdigit()):
        if date := parse_date(text):
            return date, TimeOfDay(0, None)
        text = _with_colon(text)
        colon = text.find(":")
    if colon < 2:
        return None
    cut = colon - 2 if text[colon - 2].isdigit() else colon - 1
    date = parse_date(text[:cut])
    clock = parse_clock(text[cut:]) if date else None
    return (date, clock) if date and clock else None


def _with_colon(text: str) -> str:
    if match := _COMPACT.fullmatch(text):
        zone = match[6] or ("Z" if match[2] == ":" else "")  # 20160101:0010 is PVGIS's spelling, and always UTC
        return f"{match[1]} {match[3]}:{match[4] or 0}:{match[5] or 0}{zone}"
    if match := _NO_COLON.fullmatch(text):
        return f"{match[1]}{match[2]}:{match[3] or 0}:{match[4] or 0}{match[5] or ''}"
    return ""


@lru_cache(maxsize=1 << 14)
def parse_date(text: str) -> Date | None:
    if len(text) > 50:
        return None
    text = " ".join(text.split()).removesuffix(" at").lstrip("'").rstrip("Tt,_- ")
    plain = _WEEKDAY.sub("", text.lower())
    if match := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)", plain):
        return Date(int(match[1]), int(match[2]), int(match[3]), "ymd", text)
    if match := _NUMERIC_DATE.fullmatch(re.sub("[年月]", "-", plain).removesuffix("日")):
        first, mark, second, last = match.groups()
        if len(first) == 4:
            return Date(int(first), int(second), int(last), "ymd", text)
        if len(last) > 1 and mark != " ":
            return Date(_year(last), int(first), int(second), "dmy" if mark == "." else "", text)
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain)
    words = re.findall(r"[^\W\d_]+", plain)
    digits = re.findall(r"\d+", plain)
    if len(words) == 1 and len(digits) == 2:
        month = next((number for number, names in enumerate(_MONTHS, 1) if names.match(words[0])), None)
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        if month and len(year) in (2, 4):
            return Date(_year(year), month, int(day), "ymd", text)
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)  # as POSIX does


@lru_cache(maxsize=1 << 17)
def parse_clock(text: str) -> TimeOfDay | None:
    start, *ends = _RANGE.split(" ".join(text.upper().split()))
    if not (match := _CLOCK.fullmatch(start)):
        return None
    hour = int(match[1])
    minute = int(match[2])
    second = float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4] == "P")
    seconds = hour * 3600 + minute * 60 + round(second)
    label = match[5]
    if ends and not label and (trailing := re.search(r"\(.*\)$|(?<= )[A-Z/]{3,}$", ends[-1])):
        label = "" if trailing[0] == "UHR" else trailing[0]
    zone = named_zone(label) if label else None
    if minute > 59 or second > 60 or seconds > 86400 or (label and not zone):
        return None
    return TimeOfDay(seconds, zone)


def midnights_s(dates: Sequence[Date], lines: Ints, date_order: str | None, heading: str) -> Ints:
    """Each date's midnight, in seconds since 1970 on the file's own clock."""
    distinct = list(dict.fromkeys(dates))
    order = date_order or _date_order([date for date in distinct if date.order != "ymd"], heading)
    known = {}
    for date in distinct:
        month = date.first
        day = date.second
        if date.order != "ymd" and order == "dmy":
            month, day = day, month
        if not order and date.order != "ymd" and month != day:
            raise InputError(
                f"line {lines[dates.index(date)]}: {date.text!r} could have the day or the month first, and no other "
                'date settles it; give `date_order="dmy"` or `date_order="mdy"` (case key date_order)'
            )
        try:
            if not 1900 <= date.year <= 2200:
                raise ValueError
            known[date] = (dt.datetime(date.year, month, day) - EPOCH).days * 86400
        except ValueError:
            remedy = "" if date.order == "ymd" else f" when read as {order or 'dmy'}; check `date_order`, or else"
            raise InputError(
                f"line {lines[dates.index(date)]}: {date.text!r} is not a date from 1900 to 2200{remedy or ';'} "
                "correct it"
            ) from None
    return np.array([known[date] for date in dates], np.int64)


def _date_order(dates: list[Date], heading: str) -> str:
    if hint := re.search(r"\b(?:(dd?|tt|jj)[-./]mm?|mm?[-./]dd?)[-./][yja]{2}", heading.lower()):
        return "dmy" if hint[1] else "mdy"
    if len(dates) == 1 and re.fullmatch(r"\d\d-\d\d-\d\d", dates[0].text):
        raise InputError(f"{dates[0].text!r} could have the year first; write it in full, or give `date_order`")
    day_first, month_first = sum(date.first > 12 for date in dates), sum(date.second > 12 for date in dates)
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    return "dmy" if all(date.order == "dmy" for date in dates) else ""
