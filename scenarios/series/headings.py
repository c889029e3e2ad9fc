"""What a column's heading says: its name and its unit."""

import re
import unicodedata
from dataclasses import dataclass

from hcng_base.errors import InputError, suggest

_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3, "tw": 1e6}
_PER_HOURS = {"h": 1.0, "d": 24.0, "day": 24.0, "15min": 0.25, "30min": 0.5}
_SPELT_OUT = {"kilo": "k", "mega": "m", "giga": "g", "watts": "w", "watt": "w", "hours": "h", "hour": "h", "hr": "h"}
_POWER = re.compile(rf"([kmgt]?w)(h)?(?:/({'|'.join(_PER_HOURS)}))?,?(?:el?|th|ac|dc|avg|mean|net)?")
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_WATTS = r"(?:[kmgt]?w(?:h|hr|e|el|th|ac|dc)?|(?:kilo|mega|giga)?watts?(?:[ -]?hours?)?)"
_MONEY = r"(?:eur|euro|usd|gbp|chf|dkk|nok|sek|pln|cny|ct|cents?|[€$£]|per)"
_OTHER_UNIT = (
    rf"{_MONEY}[_ /]+(?:per[_ ])?{_WATTS}|{_WATTS}[_ /]*(?:per[_ ])?(?:m\^?-?[23²³]|sqm|kwp|kg)|[km]?g[_/][sh]|m[_/]s"
)
_PRICE = re.compile(r"(?:price|preis|cost|tariff)s?[\W_]*$", re.IGNORECASE)  # price_mwh is not an energy
_BARE_UNIT = re.compile(
    rf"(?<![^\W_])(?<!\d )(?:in[_ ])?({_OTHER_UNIT}|{_WATTS}(?:(?:/|[_ ]per[_ ])\w+)?)(?![^\W_])", re.IGNORECASE
)


@dataclass(frozen=True)
class SeriesUnit:
    """`mw` is the size of the unit in MW, or in MWh if it is an `energy`; None for any other quantity."""

    text: str
    mw: float | None = None
    energy: bool = False

    @classmethod
    def parse(cls, text: str) -> "SeriesUnit":
        text = text.strip().removeprefix("in ")
        plain = re.sub(r"[ _·*-]", "", re.sub(r"[ _]per[ _]", "/", text.lower()))
        for word, symbol in _SPELT_OUT.items():
            plain = plain.replace(word, symbol)
        if not (match := _POWER.fullmatch(plain.removesuffix("/interval"))) or (match[3] and not match[2]):
            return cls(text)
        return cls(text, _MW[match[1]] / _PER_HOURS.get(match[3], 1), bool(match[2] and not match[3]))


def split_heading(heading: str) -> tuple[str, SeriesUnit]:
    """The name before the unit, and the unit: from `PV [kW] measured`, `PV (kW)`, `PV in kW` or `pv_kw`."""
    brackets = [(match.start(), SeriesUnit.parse(match[1] or match[2] or "")) for match in _BRACKETED.finditer(heading)]
    # A bracket that is left now is a remark, as in `PV kW (10 kW system)`, or a unit that needs no conversion.
    outside = _BRACKETED.sub(lambda match: " " * len(match[0]), heading)
    bare = [
        (match.start(), SeriesUnit.parse(match[1]))
        for match in _BARE_UNIT.finditer(outside)
        if match[1].lower() != "w" or not outside[match.end() :].strip()
    ]
    if joined := re.search(r"(?<=[a-z])[kKMG]Wh?$", heading):
        bare.append((joined.start(), SeriesUnit.parse(joined[0])))
    units = [(at, unit) for at, unit in brackets if unit.mw or heading[at] == "[" or "/" in unit.text]
    others = [(at, unit) for at, unit in brackets if heading[at - 1] == " "]
    for found in ([pair for pair in brackets if pair[1].mw], units, bare, others):
        if found:
            at, unit = found[-1]
            return heading[:at].strip(" _,/-"), SeriesUnit(unit.text) if _PRICE.search(heading[:at]) else unit
    return heading, SeriesUnit("")


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units under the headings."""
    return bool(_BRACKETED.fullmatch(cell) or _BARE_UNIT.fullmatch(cell)) or cell in ("%", "°C", "bar", "-")


def choose_column(wanted: str, headings: dict[int, str]) -> int:
    """The heading that equals `wanted`, or equals it units aside, or else the only one that contains it."""
    key = _folded(wanted)
    if not key and len(headings) == 1:
        return next(iter(headings))
    if not key:
        raise InputError(f"has {len(headings)} value columns; name one as FILE#COLUMN:{_listed(headings)}")
    for matches in (
        lambda heading: heading == wanted,
        lambda heading: _folded(heading) == key,
        lambda heading: key in (_folded(split_heading(heading)[0]), _folded(_BRACKETED.sub(" ", heading))),
        lambda heading: key in _folded(heading),
    ):
        found = {index: heading for index, heading in headings.items() if matches(heading)}
        if len(found) > 1 and len(named := _named_exactly(key, found)) == 1:
            found = named
        if len(found) == 1:
            return next(iter(found))
        if found:
            remedy = "give more of the heading" if len(set(found.values())) > 1 else "rename all but one"
            raise InputError(f"{wanted!r} matches {len(found)} columns; {remedy}:{_listed(found)}")
    names = [split_heading(heading)[0] or heading for heading in headings.values()]
    raise InputError(f"no value column matches {wanted!r}; {suggest(wanted, names)}")


def _named_exactly(key: str, headings: dict[int, str]) -> dict[int, str]:
    return {index: heading for index, heading in headings.items() if _folded(split_heading(heading)[0]) == key}


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def _listed(headings: dict[int, str]) -> str:
    names = [f"\n  - {heading}" for heading in headings.values()]
    return "".join(names[:40]) + ("\n  - ..." if len(names) > 40 else "")
