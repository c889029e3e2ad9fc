"""Text, xlsx and Parquet files as rows of text cells."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hcng_base.errors import InputError, suggest

MAX_BYTES = 512_000_000  # on disk, and again once unpacked
MAX_ROWS = 6_000_000  # eleven years of minutes
MAX_COLUMNS = 16_384
_MAX_CELLS = 200_000_000

_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_SWALLOWED_ROW = re.compile(r'[\r\n]"?\d+[-./,;\t]\d')
_TOO_LARGE = "keep only the columns and the years that you need"

Row = list[str]
Rows = Iterator[tuple[int, Row]]


class Typed(str):
    """A number that the file stores as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class RawTable:
    """One way to see a file as rows: a text split at one separator, or one sheet of a workbook."""

    source: Callable[[], Rows]
    separator: str = ""
    sheet: str = ""

    def rows(self) -> Rows:
        """Each row that is not blank, with its line number. Every call starts from the top."""
        cells = 0
        for line, row in self.source():
            cells += len(row)
            if line > MAX_ROWS or len(row) > MAX_COLUMNS or cells > _MAX_CELLS:
                raise InputError(
                    f"line {line}: past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns "
                    f"or {_MAX_CELLS:,} cells; {_TOO_LARGE}"
                )
            if "".join(row).strip():
                yield line, row


def open_tables(path: Path) -> list[RawTable]:
    """The ways in which a file might be a table. Its content decides the format, whatever its name."""
    data = _content(path)
    if data.startswith(b"PAR1"):
        return [RawTable(partial(_guarded, "Parquet file", partial(_parquet_rows, data)))]
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an .xls or password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith((b"\x1f\x8b", b"7z\xbc\xaf", b"\xfd7zXZ")):
        raise InputError("is compressed; unpack it first")
    encoding = _encoding(data)
    return [RawTable(partial(_text_rows, data, encoding, separator), separator) for separator in "\t;,| "]


def _content(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("is a folder; name a file in it")
        if not path.exists():
            beside = sorted(other.name for other in path.parent.iterdir()) if path.parent.is_dir() else []
            remedy = suggest(path.name, beside) if beside else "check the path"
            raise InputError(f"no such file in {path.parent.resolve()}; {remedy}")
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None
    _check_size(len(data))
    if not data:
        raise InputError("is empty; download or save it again")
    return data


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"holds more than the limit of {MAX_BYTES / 1e6:g} MB; {_TOO_LARGE}")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BOMS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if data[:400].count(0) > 4:
        raise InputError("is not text, xlsx or Parquet; export it as one of those")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"  # a wrong code page can only misspell headings, as digits are the same in all
    return "utf-8"


def _text_rows(data: bytes, encoding: str, separator: str) -> Rows:
    with io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace") as text:
        reader = csv.reader((line.strip("\ufeff\x1a") for line in text), delimiter=separator, skipinitialspace=True)
        line = 1
        try:
            for row in reader:
                if reader.line_num > line and any(map(_SWALLOWED_ROW.search, row)):
                    raise InputError(f"line {line}: a quotation mark is never closed; close or remove it")
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {line}: a cell never ends; look for a quotation mark left open") from None


def _guarded(kind: str, source: Callable[[], Iterator[Any]]) -> Iterator[Any]:
    """Damaged files make the libraries raise all sorts of exceptions."""
    try:
        yield from source()
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"is not a readable {kind} ({cause}); download or save it again") from None


def _sheets(data: bytes) -> list[RawTable]:
    return [
        RawTable(partial(_guarded, "workbook", partial(_sheet_rows, sheet)), sheet=sheet.title)
        for sheet in _guarded("workbook", partial(_visible_sheets, data))
    ]


def _visible_sheets(data: bytes) -> Iterator[Any]:
    import openpyxl  # slow to import; refuses XML entities because defusedxml is installed

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))  # zipfile yields no more than is declared
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError("is an archive, but not an xlsx workbook; unpack it, or save it as .xlsx or CSV")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")


def _sheet_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some exporters declare a range smaller than the data
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [_sheet_cell(value) for value in row]


def _sheet_cell(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Typed(value)
    if isinstance(value, dt.datetime):  # stored as a fraction of a day, so not quite on the second
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def _parquet_rows(data: bytes) -> Rows:
    """The column names as line 1, then the records."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    if file.metadata.num_rows >= MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows; {_TOO_LARGE}")
    _check_size(sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
    fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    names = [f.name for f in fields if not (f.name.startswith("__index_level_") and pa.types.is_integer(f.type))]
    yield 1, names
    line = 2
    for batch in file.iter_batches(batch_size=4096, columns=names):
        columns = []
        for column in batch.columns:
            cells = column.cast(pa.string()).fill_null("").to_pylist()
            typed = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
            columns.append(map(Typed, cells) if typed else cells)
        yield from enumerate(map(list, zip(*columns, strict=True)), line)
        line += batch.num_rows
