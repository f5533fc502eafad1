"""Finds how many rows of a Parquet file can be unpacked at once, from the headers of its pages.

A file's size says nothing of that: a few bytes can repeat a long value a million times. Arrow
takes a batch's size in rows alone, and does not show these headers.
"""

from typing import IO, Any, NamedTuple

import pyarrow as pa

from sparsense._limits import show_bytes
from sparsense.errors import LimitError
from sparsense.tables.typed._parquet_entries import longest_entry
from sparsense.tables.typed.stored import BATCH_BYTES, BATCH_ROWS

# The most that a page, or the lists of one row, may take once unpacked.
PAGE_BYTES = 512 << 20
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_SHARED_PREFIXES = 7  # The encoding DELTA_BYTE_ARRAY.
_STRUCT, _DEEPEST = 12, 8


class _Page(NamedTuple):
    kind: int
    size: int
    values: int
    encoding: int
    start: int
    stored: int


def rows_at_once(name: str, file: IO[bytes], metadata: Any, group: int, parts: list[int]) -> int:
    """Return a batch size for some columns of a row group, or refuse them."""
    size = sum(_row_bytes(name, file, metadata, group, part) for part in parts)
    return int(min(max(BATCH_BYTES // size, 1), BATCH_ROWS))


def _row_bytes(name: str, file: IO[bytes], metadata: Any, group: int, part: int) -> float:
    chunks, column = metadata.row_group(group), metadata.schema.column(part)
    pages = _pages(file, chunk := chunks.column(part))
    if any(page.size > PAGE_BYTES for page in pages):
        raise _too_large(name, column.path, "a page")
    counts = [page.values for page in pages if page.kind != _DICTIONARY]
    values, rows = sum(counts), max(chunks.num_rows, 1)
    # The values of one page could all be in one row's list, unless the other rows need them.
    if 8 * min(max(counts, default=0), values - rows + 1) > PAGE_BYTES:
        raise _too_large(name, column.path, "a list")
    per_row, width = max(values / rows, 1), float(max(column.length or 0, 0))
    for page in pages if column.physical_type == "BYTE_ARRAY" else ():
        mean = page.size / max(page.values, 1)
        if page.kind != _DICTIONARY:
            # With shared prefixes each value could be as long as its page, but that is rare.
            width = max(width, mean, page.size / 8 * (page.encoding == _SHARED_PREFIXES))
        else:
            width = max(width, _longest_entry(file, page, chunk.compression))
    if (8 + width) * per_row > PAGE_BYTES:
        raise _too_large(name, column.path, "a list")
    return (8 + width) * per_row


def _too_large(name: str, column: str, what: str) -> LimitError:
    return LimitError(
        f"{name}: column {column!r} has {what} that unpacks to more than "
        f"{show_bytes(PAGE_BYTES)}. Write it again with smaller pages, or leave the column out."
    )


def _longest_entry(file: IO[bytes], page: _Page, codec: str) -> int:
    file.seek(page.start)
    data = file.read(min(page.stored, PAGE_BYTES))
    try:
        if codec != "UNCOMPRESSED":
            codec = "lz4_raw" if codec == "LZ4" else codec
            data = pa.decompress(data, page.size, codec, asbytes=True)
    except (OSError, ValueError):  # Damage, which the reading will name, or Hadoop's own LZ4.
        return page.size
    return longest_entry(data)


def _pages(file: IO[bytes], chunk: Any) -> list[_Page]:
    at = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < at:
        at = chunk.dictionary_page_offset
    end, pages, left = at + chunk.total_compressed_size, [], chunk.num_values
    while at < end and left > 0:
        file.seek(at)
        header = _struct(file, 0)
        kind, size, stored = (_integer(header, field) for field in (1, 2, 3))
        at = file.tell() + stored
        if kind in (_DATA, _DICTIONARY, _DATA_V2):
            detail = header.get(5 + kind)
            count, encoding = _integer(detail, 1), _integer(detail, 4 if kind == _DATA_V2 else 2)
            pages.append(_Page(kind, size, count, encoding, at - stored, stored))
            left -= count * (kind != _DICTIONARY)
    return pages


def _integer(fields: Any, number: int) -> int:
    value = fields.get(number) if isinstance(fields, dict) else None
    if not isinstance(value, int) or value < 0:
        raise ValueError("a page header lacks a size")
    return value


def _struct(file: IO[bytes], depth: int) -> dict[int, Any]:
    """Read the integers and structs of a struct in Thrift's compact protocol, by field number."""
    fields: dict[int, Any] = {}
    number = 0
    while mark := _byte(file):
        number, kind = number + (mark >> 4) if mark >> 4 else _signed(file), mark & 15
        if kind in (4, 5, 6):
            fields[number] = _signed(file)
        elif kind == _STRUCT and depth < _DEEPEST:
            fields[number] = _struct(file, depth + 1)
        elif kind in (3, 7, 8):  # A byte, a double and a string.
            file.seek({3: 1, 7: 8}.get(kind) or _varint(file), 1)
        elif kind not in (1, 2):  # True and false.
            raise ValueError("a page header cannot be read")
    return fields


def _signed(file: IO[bytes]) -> int:
    number = _varint(file)
    return (number >> 1) ^ -(number & 1)


def _varint(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 56, 7):
        number |= ((byte := _byte(file)) & 127) << shift
        if byte < 128:
            return number
    raise ValueError("a page header has too long a number")


def _byte(file: IO[bytes]) -> int:
    if not (byte := file.read(1)):
        raise ValueError("a page header is cut short")
    return byte[0]
