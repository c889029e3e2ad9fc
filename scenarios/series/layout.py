"""Where a table lies in its file: title rows, headings, a row of units, and the first row of data."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from hcng_base.errors import InputError
from scenarios.series.files import RawTable, Row
from scenarios.series.headings import is_unit
from scenarios.series.numbers import is_missing, is_number
from scenarios.series.stamps import parse_stamp
from scenarios.series.time_columns import TimeColumns, from_dates, from_headings, names_time

_HEAD_ROWS = 200
_STATISTICS = {"avg", "smp", "min", "max", "tot", "std"}  # the last heading row of Campbell loggers


@dataclass(frozen=True)
class SeriesLayout:
    table: RawTable
    titles: list[Row]
    headings: Row
    time: TimeColumns
    first_line: int
    sample: list[Row]  # the first rows of data, each at least as long as the headings
    usual_cells: int  # in a row of data, as it is written

    @property
    def value_headings(self) -> dict[int, str]:
        """The columns that are not about time. One without a heading counts if it holds values, not row numbers."""
        return {
            index: heading or f"column {index + 1}"
            for index, heading in enumerate(self.headings)
            if index not in self.time.columns
            and (heading or (index > min(self.time.columns) and any(row[index].strip() for row in self.sample)))
        }

    @property
    def numeric_headings(self) -> dict[int, str]:
        headings = self.value_headings
        worded = {index for index in headings if _is_worded([row[index] for row in self.sample])}
        unused = set(range(self.usual_cells, len(self.headings))) if self.table.separator else set()
        return {index: heading for index, heading in headings.items() if index not in worded | unused} or headings


def find_layouts(tables: list[RawTable]) -> list[SeriesLayout]:
    """The series in a file: one for each sheet that has one, or the one from the separator that fits best."""
    layouts = []
    faults = []
    for table in tables:
        try:
            if (layout := _layout(table)) and layout.value_headings:
                layouts.append(layout)
        except InputError as fault:
            faults.append(fault)
        if table.separator == "|" and (layouts or faults):
            break  # spaces separate only where nothing else does
    if faults and not layouts:
        raise faults[0]
    if not layouts:
        raise InputError(
            f"found no rows with a time and a value in the first {_HEAD_ROWS} lines; expected a column of times such "
            "as 2024-10-27 02:15, or Year, Month, Day and Period columns, with columns of values beside"
        )
    if layouts[0].table.sheet:
        return layouts
    return [max(layouts, key=lambda layout: (len(_filled(layout.headings)) > 1, len(layout.sample)))]


def _layout(table: RawTable) -> SeriesLayout | None:
    head = list(islice(table.rows(), _HEAD_ROWS))
    rows = [[" ".join(cell.split()) for cell in row] for _, row in head]
    dated = _first_dated(rows)
    for first in range(1, len(rows) if dated is None else dated):  # times as plain numbers, announced by headings
        titles, headings = _headings(rows[:first], rows[first])
        sample = _padded(rows[first:], len(headings))
        if (time := from_headings(headings, sample)) and parse_stamp(time.text(sample[0])):
            sample = [row for row in sample if parse_stamp(time.text(row))]
            if dated is None or len(sample) > dated - first:  # or else it was a title, above a table with dates
                return SeriesLayout(table, titles, headings, time, head[first][0], sample, _usual_cells(rows[first:]))
    if dated is None:
        return None
    titles, headings = _headings(rows[:dated], rows[dated])
    sample = [row for row in rows[dated:] if _date_column(row) is not None]
    headings += [""] * (max(_date_column(row) or 0 for row in sample) + 1 - len(headings))
    sample = _padded(sample, len(headings))
    time = from_dates(headings, sample)
    if dated and _is_damaged_data(rows[dated - 1], time):
        raise InputError(f"line {head[dated - 1][0]}: is neither headings nor a row with a readable time; correct it")
    return SeriesLayout(table, titles, headings, time, head[dated][0], sample, _usual_cells(rows[dated:]))


def _first_dated(rows: list[Row]) -> int | None:
    """The first row of data. Titles may hold dates too, but not in the usual column with a number beside."""
    columns = [_date_column(row) for row in rows]
    counts = Counter(column for column in columns if column is not None)
    if not counts:
        return None
    usual = max(counts, key=lambda column: (counts[column], -column))
    dated = [index for index, column in enumerate(columns) if column == usual]
    first = next((index for index in dated if any(map(is_number, rows[index]))), None)
    if first is None:
        first = next((index for index in dated if len(rows[index]) > 1), None)
    while first and columns[first - 1] == usual:
        first -= 1
    return first


def _date_column(row: Row) -> int | None:
    return next((index for index, cell in enumerate(row[:50]) if len(cell) > 5 and parse_stamp(cell)), None)


def _headings(above: list[Row], first: Row) -> tuple[list[Row], Row]:
    """The title rows, and the headings with any row of units joined on."""
    above = list(above)
    units = list[str]()
    while len(above) > 1 and (_is_remark(above[-1], above[-2]) or set(_filled(above[-1])) <= _STATISTICS):
        above.pop()
    if len(above) > 1 and _is_units(above[-1]) and len(_filled(above[-2])) >= max(2, len(_filled(above[-1]))):
        units = above.pop()
    elif len(above) > 1 and len(above[-2]) == len(above[-1]) and not any(map(_is_datum, above[-2])):
        if not above[-2][0] and all(map(is_unit, _filled(above[-2]))):
            units = above.pop(-2)
        elif names_time(above[-2][0]) and not above[-1][0]:  # headings that take two rows
            above[-2:] = [[" ".join(cells).strip() for cells in zip(*above[-2:], strict=True)]]
    if not above or (len(above[-1]) == 1 and len(first) > 1):
        return above, [""] * len(first)
    headings = above.pop()
    headings = [headings[0].lstrip("# "), *headings[1:]]
    for index, unit in enumerate(units[: len(headings)]):
        if unit.strip("-[]() "):
            headings[index] += f" [{unit.strip('[]()')}]"
    return above, headings


def _is_remark(row: Row, before: Row) -> bool:
    """A rule or a note between the headings and the data."""
    if not any(character.isalnum() for cell in row for character in cell):
        return True
    return len(_filled(row)) == 1 and bool(row[0]) and len(_filled(before)) > 1 and any(map(names_time, before))


def _is_units(row: Row) -> bool:
    return any(map(is_unit, row[1:])) and not (names_time(row[0]) and not is_unit(row[0]))


def _is_datum(cell: str) -> bool:
    return is_number(cell) or parse_stamp(cell) is not None


def _is_damaged_data(row: Row, time: TimeColumns) -> bool:
    cell = row[min(time.columns)] if min(time.columns) < len(row) else ""
    return bool(re.match(r"\d", cell)) and any(map(is_number, row))


def _is_worded(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _filled(row: Row) -> list[str]:
    return [cell.lower() for cell in row if cell]


def _usual_cells(rows: list[Row]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _padded(rows: list[Row], width: int) -> list[Row]:
    return [row + [""] * (width - len(row)) for row in rows]
