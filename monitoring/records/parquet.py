"""Writing a very wide table of numbers as a Parquet file. pyarrow reads it back.

pyarrow's own writer takes a fixed time for each column of each row group. With a column for every channel, that would
be the largest part of a step. Here a column of a row group is one page of plain values with its CRC-32, and nothing is
compressed, since most readings differ in every digit from one step to the next.

The file is "PAR1", the pages, the footer, the footer's length, and "PAR1" again. Page headers and the footer are
structures of Parquet's `parquet.thrift`, in Thrift's compact protocol. The comments give their fields' names.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO
from zlib import crc32

import numpy as np

from hcng_base.arrays import Floats, Ints

_MAGIC = b"PAR1"
_I32, _I64, _TEXT, _LIST, _STRUCT = 5, 6, 8, 9, 12  # Thrift's types
_INT64, _DOUBLE = 2, 5  # Parquet's types
_PLAIN, _RLE = 0, 3  # and its encodings
_OPTIONAL = 1
_DATA_PAGE = _UNCOMPRESSED = 0
_BLANK = b"<blank>"
_STRIP_COLUMNS = 40  # are turned at a time, so that they stay in the processor's cache


def write_parquet(path: Path, names: Sequence[str], groups: Iterable[tuple[Ints, Floats]]) -> None:
    """Write a row group for each pair of an int64 column and a table of float64 columns. `names` covers both."""
    texts = [_text(name) for name in names]
    types = [_integer(_INT64), *[_integer(_DOUBLE)] * (len(names) - 1)]
    row_groups = []
    rows = 0
    with path.open("wb", buffering=1 << 20) as file:
        file.write(_MAGIC)
        for first_column, table in groups:
            _reserve(file, table.nbytes + first_column.nbytes)
            row_groups.append(_write_row_group(file, texts, types, _columns(first_column, table), len(table)))
            rows += len(table)
        footer = _footer(texts, types, row_groups, rows)
        file.writelines([footer, len(footer).to_bytes(4, "little"), _MAGIC])


def _reserve(file: BinaryIO, size: int) -> None:
    """Claim the room for the next bytes at once, where the system can. That saves a third of the time to write them."""
    if hasattr(os, "posix_fallocate"):
        with suppress(OSError):  # a full disk shows in the writing
            os.posix_fallocate(file.fileno(), file.tell(), size)


def _columns(first_column: Ints, table: Floats) -> Iterator[np.ndarray]:
    """Each column, with its values side by side."""
    yield np.ascontiguousarray(first_column, "<i8")
    for first in range(0, table.shape[1], _STRIP_COLUMNS):
        strip = table[:, first : first + _STRIP_COLUMNS].copy()  # fetched by rows, as it lies in memory
        yield from np.ascontiguousarray(strip.T, "<f8")


def _write_row_group(
    file: BinaryIO, names: list[bytes], types: list[bytes], columns: Iterable[np.ndarray], rows: int
) -> bytes:
    """Write a page for each column. Returns the `RowGroup` that says where they are."""
    levels = _none_missing(rows)
    levels_crc = crc32(levels)
    header_form = _page_header_form(rows, page_bytes=len(levels) + 8 * rows)
    chunk_form = _column_chunk_form(rows)
    start = offset = file.tell()
    encoded_size = cache(_integer)  # pages differ in size only by their checksums
    chunks = []
    for name, kind, column in zip(names, types, columns, strict=True):
        crc = crc32(column.data, levels_crc)
        header = header_form % _integer(crc if crc < 1 << 31 else crc - (1 << 32))  # the field has a sign
        written = file.write(header + levels) + file.write(column.data)
        size = encoded_size(written)
        chunks.append(chunk_form % (kind, name, size, size, _integer(offset)))
        offset += written
    return _struct(
        (1, _LIST, _list(_STRUCT, chunks)),  # columns
        (2, _I64, _integer(offset - start)),  # total_byte_size
        (3, _I64, _integer(rows)),  # num_rows
    )


def _none_missing(rows: int) -> bytes:
    """A page's definition levels, after their length: one run of ones."""
    run = _varint(rows << 1) + b"\x01"
    return len(run).to_bytes(4, "little") + run


def _page_header_form(rows: int, page_bytes: int) -> bytes:
    """A `PageHeader`, with a blank for the checksum."""
    data_page = _struct(
        (1, _I32, _integer(rows)),  # num_values
        (2, _I32, _integer(_PLAIN)),  # encoding
        (3, _I32, _integer(_RLE)),  # definition_level_encoding
        (4, _I32, _integer(_RLE)),  # repetition_level_encoding
    )
    return _form(
        (1, _I32, _integer(_DATA_PAGE)),  # type
        (2, _I32, _integer(page_bytes)),  # uncompressed_page_size
        (3, _I32, _integer(page_bytes)),  # compressed_page_size
        (4, _I32, _BLANK),  # crc
        (5, _STRUCT, data_page),  # data_page_header
    )


def _column_chunk_form(rows: int) -> bytes:
    """A `ColumnChunk`, with blanks for its type, name, two sizes and place in the file."""
    about = _struct(
        (1, _I32, _BLANK),  # type
        (2, _LIST, _list(_I32, [_integer(_PLAIN), _integer(_RLE)])),  # encodings
        (3, _LIST, _list(_TEXT, [_BLANK])),  # path_in_schema
        (4, _I32, _integer(_UNCOMPRESSED)),  # codec
        (5, _I64, _integer(rows)),  # num_values
        (6, _I64, _BLANK),  # total_uncompressed_size
        (7, _I64, _BLANK),  # total_compressed_size
        (9, _I64, _BLANK),  # data_page_offset
    )
    return _form(
        (2, _I64, _integer(0)),  # file_offset, which is required but no longer used
        (3, _STRUCT, about),  # meta_data
    )


def _footer(names: list[bytes], types: list[bytes], row_groups: list[bytes], rows: int) -> bytes:
    """The `FileMetaData`. Columns are declared as pyarrow declares them, so that its files and ours can be joined."""
    root = _struct(
        (4, _TEXT, _text("schema")),  # name
        (5, _I32, _integer(len(names))),  # num_children
    )
    column_form = _form(
        (1, _I32, _BLANK),  # type
        (3, _I32, _integer(_OPTIONAL)),  # repetition_type
        (4, _TEXT, _BLANK),  # name
    )
    schema = [root, *(column_form % column for column in zip(types, names, strict=True))]
    return _struct(
        (1, _I32, _integer(1)),  # version
        (2, _LIST, _list(_STRUCT, schema)),  # schema
        (3, _I64, _integer(rows)),  # num_rows
        (4, _LIST, _list(_STRUCT, row_groups)),  # row_groups
        (6, _TEXT, _text("hcng-sim")),  # created_by
    )


def _form(*fields: tuple[int, int, bytes]) -> bytes:
    """A structure whose blanks the `%` operator fills, which is much faster than encoding it for each column."""
    return _struct(*fields).replace(b"%", b"%%").replace(_BLANK, b"%b")


def _struct(*fields: tuple[int, int, bytes]) -> bytes:
    """Each field is its number, its type and its encoded value. Numbers are stored as steps from the last."""
    parts = []
    last = 0
    for number, kind, value in fields:
        parts += [bytes([(number - last) << 4 | kind]), value]
        last = number
    return b"".join([*parts, b"\0"])


def _list(kind: int, items: list[bytes]) -> bytes:
    count = len(items)
    header = bytes([count << 4 | kind]) if count < 15 else bytes([0xF0 | kind]) + _varint(count)
    return b"".join([header, *items])


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _varint(len(encoded)) + encoded


def _integer(value: int) -> bytes:
    """In zigzag order: 0, -1, 1, -2 and so on."""
    return _varint(2 * value if value >= 0 else -2 * value - 1)


def _varint(value: int) -> bytes:
    """Seven bits to a byte, the lowest first. The eighth bit says that more follow."""
    digits = []
    while value > 0x7F:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    digits.append(value)
    return bytes(digits)
