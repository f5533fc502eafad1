"""Batches of rows, and a temporary copy of them for inputs that cannot be read twice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bytes, Ints
from sparsense.questions.compare.join.spill import ByteStore
from sparsense.values.cells import PADDING, Spans
from sparsense.values.columns import CodedColumn, Column, column_of

_Extent = tuple[int, int]  # Where some bytes start and stop in the store.


class RowBatch(NamedTuple):
    """Some columns of ``size`` rows. ``typed`` has each column's `Block.is_typed`."""

    columns: list[Column]
    typed: list[bool]
    size: int

    def take(self, rows: Ints) -> "RowBatch":
        """Return some of the rows, which are given in ascending order."""
        if len(rows) == self.size:
            return self
        return RowBatch([column.take(rows) for column in self.columns], self.typed, len(rows))


class _StoredColumn(NamedTuple):
    """Text has ``offsets``, and a typed column is an Arrow stream. Either may have ``codes``."""

    data: _Extent
    offsets: _Extent | None
    codes: _Extent | None


class StoredBatch(NamedTuple):
    """Where a batch's columns are in a `Copy`."""

    columns: list[_StoredColumn]
    typed: list[bool]
    size: int


class Copy:
    """Keeps batches column by column and in their own types. Threads may share it."""

    def __init__(self) -> None:
        self._store = ByteStore()

    def save(self, batch: RowBatch, count: int) -> StoredBatch:
        """Keep a batch's first ``count`` columns."""
        return StoredBatch(list(map(self._save, batch.columns[:count])), batch.typed, batch.size)

    def load(self, stored: StoredBatch, wanted: Sequence[int]) -> RowBatch:
        """Read some of the columns back."""
        columns = [self._load(stored.columns[index]) for index in wanted]
        return RowBatch(columns, [stored.typed[index] for index in wanted], stored.size)

    def _save(self, column: Column) -> _StoredColumn:
        codes = None
        if isinstance(column, CodedColumn):
            codes, column = self._append(column.codes.astype(np.int32)), column.entries
        if isinstance(column, Spans):
            texts = column.texts()
            offsets = self._append(texts.offsets.astype(np.int32))
            return _StoredColumn(self._append(texts.data), offsets, codes)
        import pyarrow as pa

        batch, sink = pa.record_batch([column.array], ["values"]), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write(batch)
        return _StoredColumn(self._append(np.frombuffer(sink.getvalue(), np.uint8)), None, codes)

    def _load(self, stored: _StoredColumn) -> Column:
        column: Column
        if stored.offsets:
            offsets = self._read(stored.offsets).view(np.int32)
            column = Spans(self._read(stored.data, PADDING), offsets[:-1], offsets[1:])
        else:
            import pyarrow as pa

            stream = pa.ipc.open_stream(pa.py_buffer(self._read(stored.data)))
            column = column_of(stream.read_next_batch().column(0))
        if stored.codes is None:
            return column
        assert not isinstance(column, CodedColumn)
        return CodedColumn(self._read(stored.codes).view(np.int32), column)

    def _append(self, array: Array) -> _Extent:
        start = self._store.append(array.view(np.uint8))
        return start, start + array.nbytes

    def _read(self, extent: _Extent, padding: int = 0) -> Bytes:
        return self._store.read([extent], padding)
