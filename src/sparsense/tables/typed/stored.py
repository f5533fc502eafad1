"""Tables whose columns have types: Parquet files, frames and databases."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sparsense._typing import Ints
from sparsense.values.spelling import nulls_of, plain_column, values_of

BATCH_ROWS = 1 << 17
BATCH_BYTES = 16 << 20


class TypedTable(ABC):
    """Named columns. A struct's fields are columns of their own, such as ``user.id``."""

    name: str
    names: list[str]
    types: list[Any]

    def batches(self, wanted: Sequence[int]) -> Iterator[tuple[int, list[Any]]]:
        """Yield the number of rows before each batch, and its wanted columns, plain or coded.

        A batch has at most `BATCH_ROWS` rows, and about `BATCH_BYTES` unless one row is larger.
        Go by each array's own type: times that no timestamp holds arrive as ``spelled_type``.
        """
        distinct = list(dict.fromkeys(wanted))
        first = self._rows_before()
        for columns in in_batches(self._read(distinct or [0])):
            yield first, [columns[distinct.index(index)] for index in wanted]
            first += len(columns[0])

    def source_type(self, index: int) -> str:
        """Name a column's type in its source, or return "" if its Arrow type says it all.

        A JSON column, for one, arrives as strings. Only comparisons ask, so this may be slow.
        """
        return ""

    @abstractmethod
    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        """Yield some different columns, in pieces of any size and encoding."""

    def _rows_before(self) -> int:
        return 0


def leaves_of(fields: Iterable[Any]) -> list[tuple[tuple[int, ...], Any]]:
    """Return each column's place among the fields and their structs, and its dotted field."""
    leaves = []
    for index, field in enumerate(fields):
        if pa.types.is_struct(field.type) and field.type.num_fields:
            leaves += [((index, *place), leaf) for place, leaf in leaves_of(field.flatten())]
        else:
            leaves.append(((index,), field))
    return leaves


def plain_type(kind: Any) -> Any:
    """Return the type of a column once it is plain."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType) or str(kind) in ("string_view", "binary_view"):
        return plain_column(pa.nulls(0, kind)).type
    return kind


def in_batches(pieces: Iterator[list[Any]]) -> Iterator[list[Any]]:
    """Cut large pieces, and join small ones, each of which would cost as much as many rows."""
    held: list[list[Any]] = []
    rows = size = 0
    for columns in (part for piece in pieces for part in _cut(piece)):
        more_rows, more = len(columns[0]), sum(map(_most_bytes, columns))
        full = rows + more_rows > BATCH_ROWS or size + more > BATCH_BYTES
        if held and (full or any(a.type != b.type for a, b in zip(held[0], columns, strict=True))):
            yield _joined(held)
            held, rows, size = [], 0, 0
        held.append(columns)
        rows, size = rows + more_rows, size + more
        if 4 * rows >= BATCH_ROWS or 4 * size >= BATCH_BYTES:
            yield _joined(held)
            held, rows, size = [], 0, 0
    if held:
        yield _joined(held)


def _joined(pieces: list[list[Any]]) -> list[Any]:
    if len(pieces) == 1:
        return pieces[0]
    return [pa.concat_arrays(list(map(plain_column, parts))) for parts in zip(*pieces, strict=True)]


def _cut(columns: list[Any]) -> Iterator[list[Any]]:
    """Yield plain slices. Sizes are taken first, since a dictionary can expand without bound."""
    columns = [_with_plain_dictionary(column) for column in columns]
    for first in range(0, len(columns[0]), BATCH_ROWS):
        block = [column.slice(first, BATCH_ROWS) for column in columns]
        stops = [len(block[0])]
        if sum(map(_most_bytes, block)) > BATCH_BYTES:
            passed = np.cumsum(sum(map(_row_bytes, block))) // BATCH_BYTES
            stops = [*(np.flatnonzero(np.diff(passed)) + 1).tolist(), *stops]
        for start, stop in zip([0, *stops], stops, strict=False):
            yield [_plain_or_coded(column.slice(start, stop - start)) for column in block]


def _plain_or_coded(column: Any) -> Any:
    return column if pa.types.is_dictionary(column.type) else plain_column(column)


def _with_plain_dictionary(column: Any) -> Any:
    if not pa.types.is_dictionary(column.type):
        return column
    return pa.DictionaryArray.from_arrays(column.indices, plain_column(column.dictionary))


def _most_bytes(column: Any) -> int:
    if pa.types.is_dictionary(column.type) or str(column.type).endswith("_view"):
        return int(_row_bytes(column).sum())
    return int(column.nbytes)


def _row_bytes(column: Any) -> Ints:
    """Return each value's size once it is plain: exact for text, and the mean for the rest."""
    kind = column.type
    if pa.types.is_dictionary(kind) and len(column.dictionary):
        indices = values_of(column.indices, str(kind.index_type))
        return _row_bytes(column.dictionary).take(indices.astype(np.intp), mode="clip")
    if str(kind) in ("string_view", "binary_view"):
        return np.where(nulls_of(column), 0, values_of(column, "4i4")[:, 0]).astype(np.int64) + 8
    if str(kind) in ("string", "binary", "large_string", "large_binary"):
        width = 8 if str(kind).startswith("large") else 4
        cuts = np.frombuffer(
            column.buffers()[1], f"i{width}", len(column) + 1, column.offset * width
        )
        return np.diff(cuts).astype(np.int64) + width
    return np.full(len(column), column.nbytes // len(column) + 1)
