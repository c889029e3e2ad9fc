"""The spellings of numbers: decimal and thousands marks, signs, and markers of a missing value."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from math import nan

import numpy as np

from hcng_base.arrays import Floats, Ints
from hcng_base.errors import InputError
from scenarios.series.files import Typed

_MISSING = {"", "-", "--", "---", "?", ".", "..", "...", "n/e", "n/a", "n.a.", "na", "nan", "-nan", "null", "none"}
_MISSING |= {"#n/a", "#na", "#nv", "<na>", "\\n", "missing", "no data", "k.a.", "n.v.", "nil"}
_SENTINELS = (-999, -999.9, -7999, -9999, -9999.9, -99999)
_TIDY = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("\u00a0\u202f\u2009’'", " "))
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?: [0-9]{{3}})+|(?:,[0-9]{{2}})+,[0-9]{{3}}(?=[.]))"
        rf"(?:[{mark}][0-9]*)?)"
    )
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(.*[0-9]) ?([kKMG]?Wh?|%|[€$£]|EUR|W/m[2²]|m/s|°C|bar|kg/s)|([€$£]) ?(.*)")

log = logging.getLogger(__name__)


def is_number(cell: str) -> bool:
    return any(_read(_split(cell)[0], mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    return _tidy(cell).lower() in _MISSING


def parse_numbers(
    cells: Sequence[str], lines: Ints, decimal: str | None, fallback: Callable[[], str | None]
) -> tuple[Floats, str]:
    """A column's values, and the unit that its cells carry, if any.

    The decimal mark is `decimal`, or else the one that the column's unambiguous cells show, or else `fallback()`.
    """

    def place(cell: str) -> str:
        return f"line {lines[cells.index(cell)]}: {cell.strip()[:40]!r}"

    parts = {cell: _split(cell) for cell in dict.fromkeys(cell for cell in cells if not isinstance(cell, Typed))}
    units = {unit: cell for cell, (_, unit) in parts.items() if unit}
    if len(units) > 1:
        raise InputError(f"{' and '.join(map(place, list(units.values())[:2]))} differ in unit; use one throughout")
    mark = decimal or decimal_mark(text for text, _ in parts.values())
    if not mark and (unclear := next((cell for cell, (text, _) in parts.items() if _is_unclear(text)), None)):
        mark = fallback()
        if not mark:
            raise InputError(
                f"{place(unclear)} could have a decimal mark or a thousands mark, and no other number settles it; "
                'give `decimal="."` or `decimal=","` (case key decimal)'
            )
    known = {}
    for cell, (text, _) in parts.items():
        known[cell] = nan if text.lower() in _MISSING else _read(text, mark or ".")
        if known[cell] is None and is_number(cell):
            source = "`decimal` gives" if decimal else "other rows have"
            raise InputError(f"{place(cell)} does not fit the decimal mark {mark!r} that {source}; correct one of them")
        if known[cell] is None:
            raise InputError(f"{place(cell)} is not a number; correct it, or leave it empty if it is missing")
    values = np.array([float(cell or nan) if isinstance(cell, Typed) else known[cell] for cell in cells], float)
    if np.isinf(values).any():
        raise InputError(f"{place(cells[np.isinf(values).argmax()])} is infinite; correct it or leave it empty")
    return values, next(iter(units), "")


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that the first few hundred unambiguous numbers agree on most."""
    votes = []
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in ".," if _SPELLINGS[mark].fullmatch(text)]
            if len(marks) == 1:
                votes += marks
            if len(votes) > 500:
                break
    return max(votes[:1] + list(".,"), key=votes.count) if votes else None


def without_sentinels(values: Floats, origin: str) -> Floats:
    """Loggers write -9999 and the like for a missing value. They count as that if no other value comes near."""
    marked = np.isin(values, _SENTINELS)
    marked &= values < 2 * np.nanmin(values[~marked], initial=0)
    if marked.any():
        log.warning("%s: %d value(s) such as %g taken as missing", origin, marked.sum(), values[marked][0])
    return np.where(marked, nan, values)


def _tidy(cell: str) -> str:
    return (cell.replace("'", " ") if cell.isascii() else cell.translate(_TIDY)).strip()


def _split(cell: str) -> tuple[str, str]:
    """The number with its sign in front, and any unit written with it."""
    text = _tidy(cell)
    unit = ""
    if text[-1:].isdigit() and text[0] not in "€$£":
        return text, unit
    sign = ""
    if text.startswith("(") and text.endswith(")"):
        sign = "-"
        text = text[1:-1]
    if match := _WITH_UNIT.fullmatch(text):
        text, unit = match[1] or match[4], match[2] or match[3]
    if text.endswith("-") and text[0].isdigit():
        sign = sign + "-"
        text = text[:-1]
    return sign + text, unit


def _read(text: str, mark: str) -> float | None:
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))


def _is_unclear(text: str) -> bool:
    return ("." in text or "," in text) and None not in (_read(text, "."), _read(text, ","))
