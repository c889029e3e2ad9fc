"""Time zones, by the names that users and files give them."""

import datetime as dt
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from hcng_base.errors import InputError, suggest

# Abbreviations with one meaning. CST, IST and BST each have several.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10, "AEST": 10}
_PAIRS = {"CET/CEST": "Europe/Brussels", "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Athens"}
_PAIRS |= {"WET/WEST": "Europe/Lisbon", "GMT/BST": "Europe/London"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?")
# As a heading, "CET" is written both for winter time all year and for clocks that change, so it settles nothing.
_IN_HEADING = re.compile(
    rf"(?<![A-Z])({'|'.join(_PAIRS)}|(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?|[EMPH]ST(?!/)|AEST(?!/))(?![A-Z])"
)


def named_zone(label: str) -> dt.tzinfo | None:
    """The zone that a label such as `Z`, `+01:00`, `UTC-7`, `CEST` or `CET/CEST` stands for, if any."""
    label = label.strip("()[] ").upper()
    if label in _PAIRS:
        return ZoneInfo(_PAIRS[label])
    if label in _HOURS:
        return dt.timezone(dt.timedelta(hours=_HOURS[label]))
    if (match := _OFFSET.fullmatch(label)) and int(match[2]) <= 14:
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset)
    return None


def zone_in_heading(heading: str) -> dt.tzinfo | None:
    """The zone that a time column's heading declares, as in `time_utc` or `MTU (CET/CEST)`."""
    if labels := set(_IN_HEADING.findall(heading.upper())):
        return named_zone(labels.pop()) if len(labels) == 1 else None
    names = re.findall(r"[a-z]+/[a-z_]+(?:/[a-z_]+)?", heading.lower())
    return next((ZoneInfo(_iana_names()[name]) for name in names if name in _iana_names()), None)


def chosen_zone(name: str) -> dt.tzinfo:
    """The zone that the user asked for: an IANA name in any letter case, or a fixed offset."""
    if known := _iana_names().get(name.strip().lower()):
        return ZoneInfo(known)
    if zone := named_zone(name):
        return zone
    cities = [known for known in _iana_names().values() if known.lower().endswith("/" + name.lower())]
    remedy = suggest(cities[0] if cities else name, ["Europe/Berlin", "UTC", *sorted(_iana_names().values())])
    raise InputError(f"`timezone` (case key timezone) {name!r} is not a time zone; {remedy}")


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
