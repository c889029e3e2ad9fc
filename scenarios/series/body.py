"""The rows of data: each one's time stamp and its cell in the chosen column."""

import logging
import re
from dataclasses import dataclass, field

from hcng_base.errors import InputError
from scenarios.series.files import Row
from scenarios.series.layout import SeriesLayout
from scenarios.series.numbers import is_number
from scenarios.series.stamps import Date, TimeOfDay, parse_stamp

log = logging.getLogger(__name__)


@dataclass
class Body:
    lines: list[int] = field(default_factory=list)
    dates: list[Date] = field(default_factory=list)
    clocks: list[TimeOfDay] = field(default_factory=list)
    counts: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    footers: list[Row] = field(default_factory=list)


def read_body(layout: SeriesLayout, column: int, origin: str) -> Body:
    """Notes and repeated headings are skipped, and so are totals at the end. Any other row must have a time."""
    body = Body()
    time = layout.time
    width = len(layout.headings)
    stray = ""
    short = []
    for line, row in layout.table.rows():
        if line < layout.first_line:
            continue
        length = len(row)
        if length < width:
            row += [""] * (width - length)
        text = time.text(row)
        if not (stamp := parse_stamp(text)):
            if _is_data(row, column, layout):
                fault = f"line {line}: {text[:60]!r} is not a time; write it as in the other rows, or remove the row"
                if re.match(r"\W*\d", text):
                    raise InputError(fault)
                stray = stray or fault  # harmless as a footer, such as a total
            if len(body.footers) < 1000:
                body.footers.append(row)
            continue
        if stray:
            raise InputError(stray)
        if length > width and "".join(row[width:]).strip():
            raise InputError(
                f"line {line}: has {length} cells under {width} headings; quote any number or text that contains the "
                f"separator {layout.table.separator!r}, or add the missing heading"
            )
        if length < min(width, layout.usual_cells) and layout.table.separator:
            short.append(line)
        body.lines.append(line)
        body.dates.append(stamp[0])
        body.clocks.append(stamp[1])
        body.cells.append(row[column])
        if time.counter is not None:
            body.counts.append(row[time.counter])
    if short:
        log.warning(
            "%s: %d row(s) end early, first line %d; their last cells are missing", origin, len(short), short[0]
        )
    return body


def _is_data(row: Row, column: int, layout: SeriesLayout) -> bool:
    if row[0].lstrip().startswith("#") and not row[0].startswith("##"):  # a narrow spreadsheet column shows ####
        return False
    if not "".join(row[1:]).strip():  # a note, unless it is a row written with another separator
        return bool(re.match(r"\d[-\d./]{5,}.*[;,\t] ?-?\d", row[0]))
    return is_number(row[column]) and row[column].strip() != layout.headings[column]
