"""Finding node and pipe tables in CSV files and workbooks, and reading their columns."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from hcng_base.errors import InputError
from scenarios.importers.draft import Draft
from scenarios.importers.imported import MOST_ELEMENTS, read_limited
from scenarios.importers.table_headings import EXAMPLES, NODE_NAMES, QUANTITIES, ColumnUnit, is_unit, meaning, words
from scenarios.series.files import RawTable, Row, Typed, open_tables
from scenarios.series.numbers import decimal_mark, parse_numbers

_TITLE_ROWS = 30
_MOST_COLUMNS = 200
_INFINITE = {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "\N{INFINITY}")
}
_GROUPED = re.compile(r"\d[.,]\d{3}[.,]\d")  # certainly has a thousands mark
_THREE_DIGITS = re.compile(r"\D?[1-9]\d{0,2}[.,]\d{3}")
_YES = ("1", "1.0", "true", "yes", "y")
_NO = ("0", "0.0", "false", "no", "n")


class Sheet:
    """One table: its headings, and the rows below them with their line numbers."""

    def __init__(self, label: str, table: RawTable, heading_line: int, draft: Draft) -> None:
        self.label = label
        self.draft = draft
        self.separator = table.separator
        rows = list(islice((pair for pair in table.rows() if pair[0] >= heading_line), MOST_ELEMENTS + 2))
        draft.limit(len(rows) - 1)
        self.headings = [cell.strip() for cell in rows.pop(0)[1]]
        if rows and all(map(is_unit, rows[0][1])):
            pairs = zip_longest(self.headings, rows.pop(0)[1], fillvalue="")
            self.headings = [head if _ends_with(head, unit) else f"{head} {unit}".strip() for head, unit in pairs]
        self.rows = [(line, row) for line, row in rows if [cell.strip() for cell in row] != self.headings]
        self.used: set[int] = set()
        self.columns: dict[str, int] = {}
        for index, heading in enumerate(self.headings):
            if (quantity := meaning(heading)[0]) and self.columns.setdefault(quantity, index) != index:
                self.fault(f"{self.headings[self.columns[quantity]]!r} and {heading!r} both give {quantity}; keep one")

    def fault(self, what: str, line: int | None = None) -> None:
        self.draft.faults.append(f"{self.label}{f', line {line}' if line else ''}: {what}")

    def drop_remarks(self, names: set[str]) -> None:
        """Drop totals and lone cells that are none of `names`, and require the other rows to fit the headings."""
        kept = []
        remarks = []
        width = max(index for index, heading in enumerate(self.headings) if heading) + 1
        for line, row in self.rows:
            filled = [cell.strip() for cell in row if cell.strip()]
            if filled[0] not in names and (len(filled) == 1 or re.match(r"(?i)# |(total|sum):?$", filled[0])):
                remarks.append(f"line {line} ({filled[0][:30]!r})")
                continue
            kept.append((line, row))
            if "".join(row[width:]).strip():
                self.fault("has more cells than headings; is a decimal comma or a name's comma not in quotes?", line)
        self.rows = kept
        self.draft.note(f"Left out of {self.label} as remarks", remarks)

    def named(self, spellings: tuple[str, ...]) -> list[int]:
        """The columns headed by one of `spellings`, in the order of those."""
        return [i for name in spellings for i, heading in enumerate(self.headings) if "".join(words(heading)) == name]

    def cells(self, index: int) -> list[str]:
        cells = (row[index] if index < len(row) else "" for _, row in self.rows)
        return [cell if isinstance(cell, Typed) else cell.strip() for cell in cells]

    def names(self, index: int) -> list[str]:
        """Node 12 is the same node where an export wrote 12.0, and an accent is the same however it is stored."""
        return [re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", cell)) for cell in self.cells(index)]

    def texts(self, index: int) -> list[str]:
        self.used.add(index)
        cells = self.names(index)
        for (line, _), cell in zip(self.rows, cells, strict=True):
            if not cell:
                self.fault(f"{self.headings[index]!r} is empty; fill it in, or remove the row", line)
        return cells

    def flags(self, quantity: str) -> list[bool]:
        index = self.columns[quantity]
        self.used.add(index)
        cells = [cell.lower() for cell in self.cells(index)]
        for (line, _), cell in zip(self.rows, cells, strict=True):
            if cell not in _YES + _NO and (cell or quantity == "in_service"):
                self.fault(f"{self.headings[index]!r} is {cell!r:.30}; expected 1 or 0", line)
        return [cell in _YES for cell in cells]

    def numbers(self, quantity: str) -> tuple[list[float], ColumnUnit]:
        """A column times its unit's factor, with NaN where it is empty."""
        index = self.columns[quantity]
        self.used.add(index)
        heading = self.headings[index]
        cells = self.cells(index)
        if not (unit := meaning(heading)[1]):
            examples = EXAMPLES[QUANTITIES[quantity][0]]
            self.fault(f"{heading!r} has no unit that is known; end it with one, such as {examples}")
            return [math.nan] * len(cells), ColumnUnit()
        cells = [_without_unit(cell, heading) for cell in cells]
        endless = [_INFINITE.get(cell.lower().replace("\N{MINUS SIGN}", "-")) for cell in cells]
        finite = ["" if infinity else cell for cell, infinity in zip(cells, endless, strict=True)]
        try:
            values, in_cells = parse_numbers(finite, np.array([line for line, _ in self.rows]), None, self._mark)
            if in_cells and not _ends_with(heading, in_cells):
                raise InputError(f"its cells are in {in_cells}; give the unit in the heading alone")
            self._require_plain(finite, values.tolist())
        except InputError as error:
            remedy = "write one number with more or fewer than three decimals, or save as xlsx"
            what, advice, _ = str(error).partition("give `decimal")
            self.fault(f"{heading!r}, {what}{remedy}" if advice else f"{heading!r}, {what}")
            return [math.nan] * len(cells), unit
        empty = (row for row, big, value in zip(self.rows, endless, values, strict=True) if np.isnan(big or value))
        self.draft.note(f"{self.label} gives no {heading} on the lines", (str(line) for line, _ in empty))
        return [(big or value) * unit.factor for big, value in zip(endless, values.tolist(), strict=True)], unit

    def _require_plain(self, cells: list[str], values: list[float]) -> None:
        """Tables are typed by hand, so 1,2 in one row is too little proof that 4.034 in another means thousands."""
        if not any(map(_GROUPED.search, cells)):
            for (line, _), cell, value in zip(self.rows, cells, values, strict=True):
                if abs(value) >= 1000 and _THREE_DIGITS.fullmatch(cell):
                    raise InputError(
                        f"line {line}: {cell!r} could have a decimal mark or a thousands mark; "
                        "use one decimal mark throughout, and no thousands marks"
                    )

    def _mark(self) -> str | None:
        """The decimal mark that the other columns show, or that a comma between cells implies."""
        numeric = [index for quantity, index in self.columns.items() if QUANTITIES[quantity][0] != "text"]
        cells = [cell for index in numeric for cell in self.cells(index) if not isinstance(cell, Typed)]
        return decimal_mark(cells) or ("." if self.separator == "," and "," not in "".join(cells) else None)


def _ends_with(heading: str, unit: str) -> bool:
    return bool(words(unit)) and words(heading)[-len(words(unit)) :] == words(unit)


def _without_unit(cell: str, heading: str) -> str:
    """The number alone, if the heading's unit is repeated beside it."""
    number, _, unit = cell.rpartition(" ")
    return number if number and _ends_with(heading, unit) else cell


def read_sheets(path: Path, draft: Draft) -> Iterator[Sheet]:
    """Every table of nodes or pipes in a file. What is neither is noted."""
    data = read_limited(path)
    try:
        tables = open_tables(path)
        for views in [tables] if tables and tables[0].separator else [[table] for table in tables]:
            label = path.name + (f"#{views[0].sheet}" if views[0].sheet else "")
            found = [(*_heading_row(view), view) for view in views]
            score, line, table = max(found, key=lambda entry: entry[0])
            if score:
                if table.separator and b"\0" not in data and "\ufffd" in data.decode("utf-8", "replace"):
                    draft.notes.append(f"{label} is not UTF-8, and is read as Windows-1252; check its names.")
                yield Sheet(label, table, line, draft)
            else:
                draft.notes.append(f"Left out, since its headings are not those of nodes or pipes: {label}.")
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{draft.origin}: ')}") from None


def _heading_row(table: RawTable) -> tuple[int, int]:
    """How many headings the likeliest row has that are ours, and its line."""
    scores = [(0, 0)]
    try:
        for line, row in islice(table.rows(), _TITLE_ROWS):
            scores.append((_score(row), line))
    except InputError:
        if not table.separator:  # in text, this separator may just be the wrong one
            raise
    return max(scores, key=lambda pair: pair[0])


def _score(row: Row) -> int:
    if any(cell.strip() for cell in row[_MOST_COLUMNS:]):
        return 0
    quantities = {meaning(cell)[0] for cell in row[:_MOST_COLUMNS]} - {""}
    named = any("".join(words(cell)) in NODE_NAMES for cell in row[:_MOST_COLUMNS])
    return len(quantities) + named if named or {"from", "to"} <= quantities else 0
