"""Plans how a row group is decoded, from the headers of its pages, which Arrow does not show.

Two things depend on them. One is how many rows can be unpacked at once: a few bytes can repeat a
long value a million times, and Arrow takes a batch's size in rows alone. The other is which columns
to ask for as dictionaries: that is quick where all pages hold codes, and slow where they do not.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import pyarrow as pa

from sparsense._limits import show_bytes
from sparsense.errors import LimitError
from sparsense.tables.typed._parquet_kernels import longest_entry, page_header
from sparsense.tables.typed.stored import BATCH_BYTES, BATCH_ROWS

# The most that a page, or the lists of one row, may take once unpacked.
PAGE_BYTES = 512 << 20
# Fewer rows than this are joined with other row groups, whose dictionaries would differ.
_LEAST_CODED_ROWS = BATCH_ROWS // 8
_DICTIONARY_PAGE = 2
_CODES = (2, 8)  # The encodings PLAIN_DICTIONARY and RLE_DICTIONARY.
_SHARED_PREFIXES = 7  # The encoding DELTA_BYTE_ARRAY.
# A header is short, unless it holds statistics of long values. Arrow's own limit is the last.
_HEADER_BYTES = (128, 16 << 10, 16 << 20)


class StoredColumn(NamedTuple):
    """One of a file's physical columns. ``width`` is that of a fixed-size value, or 0."""

    number: int
    path: str
    physical_type: str
    width: int


class GroupPlan(NamedTuple):
    """Decode ``rows`` at a time, and ask for the ``coded`` columns as dictionaries."""

    rows: int
    coded: list[int]


class _Page(NamedTuple):
    kind: int
    size: int
    values: int
    encoding: int
    start: int
    stored: int


def plan_group(
    name: str, file: Any, group: Any, columns: list[StoredColumn], codable: Collection[int]
) -> GroupPlan:
    """Plan some columns of a row group, or refuse them. Only the ``codable`` may stay coded."""
    rows, row_bytes, coded = max(group.num_rows, 1), 0.0, []
    for column in columns:
        chunk = group.column(column.number)
        pages = _pages(file, chunk)
        per_row = _values_per_row(name, column, pages, rows)
        width = float(column.width)
        if column.number in codable and rows >= _LEAST_CODED_ROWS and _holds_codes(pages):
            coded.append(column.number)
        elif column.physical_type == "BYTE_ARRAY":
            widths = (_widest(file, page, chunk, rows * per_row) for page in pages)
            width = max(widths, default=0)
        if (8 + width) * per_row > PAGE_BYTES:
            raise _too_large(name, column.path, "a list")
        row_bytes += (8 + width) * per_row
    return GroupPlan(int(min(max(BATCH_BYTES // row_bytes, 1), BATCH_ROWS)), coded)


def needs_no_plan(unpacked: float, rows: int, columns: int) -> bool:
    """Say whether some columns of a small file can be read at once, given its `unpacked_bound`."""
    return rows < _LEAST_CODED_ROWS and unpacked * columns <= 4 * BATCH_BYTES


def _values_per_row(name: str, column: StoredColumn, pages: list[_Page], rows: int) -> float:
    """Return the mean length of a column's lists, or 1. Refuse too large a page or list."""
    counts = []
    for page in pages:
        if page.size > PAGE_BYTES:
            raise _too_large(name, column.path, "a page")
        if page.kind != _DICTIONARY_PAGE:
            counts.append(page.values)
    values = sum(counts)
    # The values of one page could all be in one row's list, unless the other rows need them.
    if 8 * min(max(counts, default=0), values - rows + 1) > PAGE_BYTES:
        raise _too_large(name, column.path, "a list")
    return max(values / rows, 1)


def _holds_codes(pages: list[_Page]) -> bool:
    return len(pages) > 1 and all(page.encoding in _CODES for page in pages[1:])


def _widest(file: Any, page: _Page, chunk: Any, values: float) -> float:
    """Return how many bytes to allow for each of a page's strings, in a chunk of so many values."""
    if page.kind == _DICTIONARY_PAGE:
        if page.size * values <= 2 * BATCH_BYTES:  # Even at the worst, there is no need to look.
            return 0
        return _longest_entry(file, page, chunk.compression)
    if page.encoding == _SHARED_PREFIXES:  # Each could be as long as its page, but that is rare.
        return page.size / min(max(page.values, 1), 8)
    return page.size / max(page.values, 1)


def _too_large(name: str, column: str, what: str) -> LimitError:
    return LimitError(
        f"{name}: column {column!r} has {what} that unpacks to more than "
        f"{show_bytes(PAGE_BYTES)}. Write it again with smaller pages, or leave the column out."
    )


def _longest_entry(file: Any, page: _Page, codec: str) -> int:
    data = file.read_at(min(page.stored, PAGE_BYTES), page.start)
    try:
        if codec != "UNCOMPRESSED":
            codec = "lz4_raw" if codec == "LZ4" else codec
            data = pa.decompress(data, page.size, codec, asbytes=True)
    except (OSError, ValueError):  # Damage, which the reading will name, or Hadoop's own LZ4.
        return page.size
    return longest_entry(data)


def byte_range(chunk: Any) -> tuple[int, int]:
    """Return where a column chunk starts and stops in its file."""
    start = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < start:
        start = chunk.dictionary_page_offset
    return start, start + chunk.total_compressed_size


def _pages(file: Any, chunk: Any) -> list[_Page]:
    (at, end), pages, left = byte_range(chunk), [], chunk.num_values
    while at < end and left > 0:
        for most in _HEADER_BYTES:
            if header := page_header(file.read_at(min(most, end - at), at)):
                break
        else:
            raise ValueError("a page header is cut short")
        kind, size, values, encoding, length, stored = header
        pages.append(_Page(kind, size, values, encoding, at + length, stored))
        at += length + stored
        if kind != _DICTIONARY_PAGE:
            left -= values
    return pages
