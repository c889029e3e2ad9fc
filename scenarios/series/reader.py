"""From FILE#COLUMN to a series."""

import datetime as dt
import logging
import os
import re
from itertools import islice
from pathlib import Path

import numpy as np

from hcng_base.arrays import Floats
from hcng_base.errors import InputError
from scenarios.series.body import read_body
from scenarios.series.clocks import Times, to_utc, wall_text
from scenarios.series.files import Row, Typed, open_tables
from scenarios.series.headings import SeriesUnit, choose_column, split_heading
from scenarios.series.layout import SeriesLayout, find_layouts
from scenarios.series.numbers import decimal_mark, parse_numbers, without_sentinels
from scenarios.series.regular import regularised
from scenarios.series.series import Series
from scenarios.series.zones import chosen_zone

_UNIT_WORD = r"(?:units?|einheit(?:en)?|unité|eenheid)"
_METER_WORD = re.compile(r"accumul|cumul|kumul|zählerstand|meter reading", re.IGNORECASE)

log = logging.getLogger(__name__)


def read_series(
    spec: str,
    *,
    timezone: str | None = None,
    base: Path | str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    any_zone: bool = False,
) -> Series:
    """Read `FILE#COLUMN`, or `FILE` if it has one column of values. A relative FILE is looked for in `base`.

    `timezone`, `date_order` ("dmy" or "mdy") and `decimal` ("." or ",") settle what the file leaves open.
    `any_zone` is for callers that use only the time since the first row: local times then need no zone, unless the
    clocks change among them.
    """
    file, column = _split_spec(spec, Path(base or ""))
    try:
        if date_order not in (None, "dmy", "mdy"):
            raise InputError(f"`date_order` (case key date_order) is {date_order!r}; expected dmy or mdy")
        if decimal not in (None, ".", ","):
            raise InputError(f"`decimal` (case key decimal) is {decimal!r}; expected '.' or ','")
        zone = None if timezone is None else chosen_zone(str(timezone))
        layout, index = _choose(find_layouts(open_tables(Path(base or "") / os.path.expanduser(file))), column)  # noqa: PTH111
        return _read(layout, index, spec, zone=zone, date_order=date_order, decimal=decimal, any_zone=any_zone)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read(
    layout: SeriesLayout,
    column: int,
    origin: str,
    *,
    zone: dt.tzinfo | None,
    date_order: str | None,
    decimal: str | None,
    any_zone: bool,
) -> Series:
    body = read_body(layout, column, origin)
    lines = np.array(body.lines)
    times = to_utc(body, layout.time, zone=zone, date_order=date_order, any_zone=any_zone, origin=origin)
    value, cell_unit = parse_numbers(body.cells, lines, decimal, lambda: _file_decimal(layout, column))
    value = without_sentinels(value, origin)
    if (impossible := times.skipped & ~np.isnan(value)).any():
        row = impossible.argmax()
        raise InputError(
            f"line {lines[row]}: {wall_text(times.utc_s[row] + times.offset_s[row])} does not exist in {times.zone}, "
            "as the clocks went forward; if the file's clock never changes, give `timezone` an offset such as UTC+01:00"
        )
    kept = ~times.skipped
    start_s, interval_s, value = regularised(times.utc_s[kept], value[kept], lines[kept], origin)
    unit = SeriesUnit.parse(cell_unit) if cell_unit else _unit(layout, column, body.footers)
    if unit.energy:
        _check_not_cumulative(layout.headings[column], value, origin)
    if unit.mw:
        value = value * (unit.mw * 3600 / interval_s if unit.energy else unit.mw)
    elif "/" not in unit.text:
        _warn_of_unread_unit(layout, column, origin)
    zone = zone or times.zone
    return Series(origin, start_s, interval_s, value, "MW" if unit.mw else unit.text, zone, _offsets(times))


def _split_spec(spec: str, base: Path) -> tuple[str, str]:
    """Both the file's name and the heading may contain a #."""
    cuts = [match.start() for match in re.finditer("#|$", spec)]
    cut = next((cut for cut in cuts if os.path.isfile(base / spec[:cut])), cuts[0])  # noqa: PTH113 (never raises)
    return spec[:cut], spec[cut + 1 :]


def _choose(layouts: list[SeriesLayout], wanted: str) -> tuple[SeriesLayout, int]:
    """Where several sheets hold series, their columns go by `SHEET!HEADING` as well."""
    several = len(layouts) > 1
    by_sheet = [layout for layout in layouts if wanted.lower().startswith(layout.table.sheet.lower() + "!")]
    if by_sheet and by_sheet[0].table.sheet:
        return _choose(by_sheet[:1], wanted[len(by_sheet[0].table.sheet) + 1 :])
    columns = [
        (layout, index, heading)
        for layout in layouts
        for index, heading in (layout.value_headings if wanted.strip() else layout.numeric_headings).items()
    ]
    try:
        return columns[choose_column(wanted, {i: heading for i, (_, _, heading) in enumerate(columns)})][:2]
    except InputError as error:
        if not several:
            raise
        sheets = ", ".join(repr(layout.table.sheet) for layout in layouts)
        raise InputError(f"{error}\nTo pick one of the sheets {sheets}, write FILE#SHEET!COLUMN") from None


def _file_decimal(layout: SeriesLayout, column: int) -> str | None:
    """The decimal mark that the other columns show. Failing that, a point between commas is a decimal point."""
    columns = list(layout.value_headings)
    rows = [row for line, row in islice(layout.table.rows(), 20_000) if line >= layout.first_line]
    cells = (row[index] for row in rows for index in columns if index < len(row))
    if mark := decimal_mark(cell.strip() for cell in cells if not isinstance(cell, Typed)):
        return mark
    no_commas = not any("," in row[column] for row in rows if column < len(row))
    return "." if layout.table.separator == "," and no_commas else None


def _unit(layout: SeriesLayout, column: int, footers: list[Row]) -> SeriesUnit:
    """From the heading; or else a column of units, a legend (`P: power (W)`) or a title (`Unit: kW`)."""
    heading = layout.headings[column]
    if (unit := split_heading(heading)[1]).mw or "[" in heading or "/" in unit.text:
        return unit
    for index, other in layout.value_headings.items():
        if re.fullmatch(_UNIT_WORD, other.lower()) and len(layout.numeric_headings) == 1:
            rows = (row for line, row in layout.table.rows() if line >= layout.first_line and index < len(row))
            stated = sorted({row[index].strip() for row in rows} - {"", other})
            if len(stated) > 1:
                raise InputError(f"column {other!r} has both {stated[0]!r} and {stated[1]!r}; use one unit throughout")
            return SeriesUnit.parse(stated[0]) if stated else unit
    for row in (*footers, *layout.titles):
        note = " ".join(cell.strip() for cell in row).strip("# ")
        if heading and note.lower().startswith(heading.lower() + ":"):
            return split_heading(note)[1]
        if match := re.search(rf"(?:^{_UNIT_WORD}:? |\b{_UNIT_WORD} ?[:=]|values in |werte in ) *(\S+)", note, re.I):
            return unit if unit.text else SeriesUnit.parse(match[1].strip("[]().,;"))
    return unit


def _warn_of_unread_unit(layout: SeriesLayout, column: int, origin: str) -> None:
    """In `Inverter 1 kW`, or in a title, kW may be the unit or part of a rating."""
    text = " ".join([layout.headings[column], *(cell for row in layout.titles for cell in row)])
    if match := re.search(r"(?<![a-z/])[kg]wh?(?![a-z/])", text, re.IGNORECASE):
        log.warning("%s: values are not scaled; if they are in %s, end the heading with [%s]", origin, *[match[0]] * 2)


def _check_not_cumulative(heading: str, value: Floats, origin: str) -> None:
    known = value[~np.isnan(value)]
    if _METER_WORD.search(heading):
        raise InputError(f"{heading!r} is a running total; choose a column of power, or of energy per interval")
    if len(known) > 24 and (np.diff(known) >= 0).all() and known[-1] > known[0]:
        log.warning("%s: never falls, like a meter's total, but is read as energy per interval", origin)


def _offsets(times: Times) -> tuple[tuple[int, int], ...]:
    if times.zone:
        return ()
    order = np.argsort(times.utc_s)
    changes = order[np.flatnonzero(np.diff(times.offset_s[order], prepend=1))]
    return tuple(zip(times.utc_s[changes].tolist(), times.offset_s[changes].tolist(), strict=True))
