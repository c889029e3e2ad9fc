"""Writing JSON and CSV files so that a crash leaves the old file whole, and a name stays text."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hcng_base.files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_line(row: Iterable[Any]) -> str:
    """One row of CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    line = io.StringIO()
    cells = (f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row)
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a whole table in one move."""
    write_text(path, csv_line(header) + "".join(map(csv_line, rows)))


def write_json(path: Path, data: Any, indent: int | None = 2) -> None:
    """Write strict JSON in one move. NaN and infinity are refused."""
    write_text(path, json.dumps(data, indent=indent, allow_nan=False, check_circular=False) + "\n")
