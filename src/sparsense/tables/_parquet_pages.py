"""Finds how many rows of a Parquet file can be unpacked at once, from the headers of its pages.

A file's size says nothing of that: a few bytes can repeat a long value a million times. Arrow
takes a batch's size in rows alone, and does not show these headers.
"""

from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from sparsense._limits import show_bytes
from sparsense.errors import LimitError
from sparsense.tables._typed import BATCH_BYTES, BATCH_ROWS

# The most that a page, or the lists of one row, may take once unpacked.
PAGE_BYTES = 512 << 20
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_SHARED_PREFIXES = 7  # The encoding DELTA_BYTE_ARRAY.
_STRUCT, _DEEPEST = 12, 8


def rows_at_once(name: str, file: IO[bytes], metadata: Any, group: int, parts: list[int]) -> int:
    """Return a batch size for some columns of a row group, or refuse them."""
    chunks = metadata.row_group(group)
    row_bytes = 1.0
    for part in parts:
        chunk, column = chunks.column(part), metadata.schema.column(part)
        width, values, most = 8.0 + max(column.length or 0, 0), 0, 0
        for kind, size, count, encoding in _pages(file, chunk):
            if size > PAGE_BYTES:
                raise _too_large(name, column.path, "a page")
            if kind != _DICTIONARY:
                values, most = values + count, max(most, count)
            if column.physical_type != "BYTE_ARRAY":
                continue
            if kind == _DICTIONARY and size * chunk.num_values > BATCH_BYTES and size > 128:
                flat = count > 1 and not column.max_repetition_level
                width = max(width, _longest_entry(file, metadata, group, part) if flat else size)
            elif kind == _DICTIONARY:
                width = max(width, min(size, 128))
            elif encoding == _SHARED_PREFIXES:
                # Each value could be as long as its page. That is rare, so allow it more room.
                width = max(width, size * BATCH_BYTES / PAGE_BYTES, size / max(count, 1))
            else:
                width = max(width, size / max(count, 1))
        if column.max_repetition_level:
            # The lists of one page could all be in one row, unless the rows are too many for it.
            most = min(most, values - chunks.num_rows + 1)
            width = max(width * values / max(chunks.num_rows, 1), 1)
            if max(width, 8 * most) > PAGE_BYTES:
                raise _too_large(name, column.path, "a list")
        row_bytes += width
    return int(min(max(BATCH_BYTES // row_bytes, 1), BATCH_ROWS))


def _too_large(name: str, column: str, what: str) -> LimitError:
    return LimitError(
        f"{name}: column {column!r} has {what} that unpacks to more than "
        f"{show_bytes(PAGE_BYTES)}. Write it again with smaller pages, or leave the column out."
    )


def _longest_entry(file: IO[bytes], metadata: Any, group: int, part: int) -> int:
    """A column that is read as a dictionary brings all its entries with its first value."""
    import pyarrow.compute as pc

    reader = pq.ParquetFile(
        file, metadata=metadata, read_dictionary=[part], buffer_size=1 << 16, pre_buffer=False
    ).reader
    for batch in reader.iter_batches(1024, [group], [part], use_threads=False):
        column = batch.column(0)
        while pa.types.is_struct(column.type):
            column = column.field(0)
        if not pa.types.is_dictionary(column.type):
            break
        if len(column.dictionary):
            return int(pc.max(pc.binary_length(column.dictionary)).as_py())
    chunk = metadata.row_group(group).column(part)
    return max(size for kind, size, _, _ in _pages(file, chunk) if kind == _DICTIONARY)


def _pages(file: IO[bytes], chunk: Any) -> list[tuple[int, int, int, int]]:
    """Return each page's kind, unpacked size, number of values and encoding."""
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
            pages.append((kind, size, count, encoding))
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
