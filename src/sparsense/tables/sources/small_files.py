"""Reads many small Parquet files as one table, so that each costs little more than its decoding.

A table, and each block of it, has a fixed cost that is that of some ten thousand rows. So files
with the same columns share one table, and their rows share blocks.
"""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from typing import TYPE_CHECKING

from sparsense._threads import in_order, thread_count
from sparsense.tables.partitions import partitions_in
from sparsense.tables.sources.source import Content, Source

if TYPE_CHECKING:
    from sparsense.tables.typed.parquet_file import ParquetFile

# A file of up to this size is read whole. A thread opens so many of them at a time.
_SMALL_BYTES, _FILES_AT_ONCE = 256 << 10, 32


def with_small_files_joined(sources: Sequence[Source]) -> list[Source]:
    """Return the sources, with one in place of each run of small Parquet files."""
    joined: list[Source] = []
    for is_small, group in groupby(sources, _is_small_parquet):
        run = list(group)
        joined += [_SmallFiles(run)] if is_small and len(run) > 1 else run
    return joined


def _is_small_parquet(source: Source) -> bool:
    is_small = type(source) is Source and source.size is not None and source.size <= _SMALL_BYTES
    return is_small and source.kind == "parquet"


class _SmallFiles(Source):
    def __init__(self, files: list[Source]) -> None:
        super().__init__(files[0].path, root=files[0].root)
        self._files, self._passed = files, 0
        self.size = sum(file.size or 0 for file in files)

    @property
    def position(self) -> int:
        return self._passed

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield a table for each run of files that have the same columns."""
        from sparsense.tables.typed.parquet import ParquetTable

        for _, run in groupby(self._opened(), _Columns):
            first = next(run)
            table = ParquetTable(first, others=run)  # noqa: B031
            yield Content(first.name, ".parquet", "typed", io.BytesIO(), table)

    def _opened(self) -> Iterator["ParquetFile"]:
        starts = range(0, len(self._files), _FILES_AT_ONCE)
        some = (self._files[start : start + _FILES_AT_ONCE] for start in starts)
        opened = chain.from_iterable(in_order(_open_all, some, thread_count()))
        self._passed = 0
        for source, file in zip(self._files, opened, strict=True):
            self._passed += source.size or 0
            yield file


def _open_all(sources: Iterable[Source]) -> list["ParquetFile"]:
    import pyarrow as pa

    from sparsense.tables.typed.parquet_file import ParquetFile

    opened = []
    for source in sources:
        with open(source.path, "rb", buffering=0) as file:  # noqa: PTH123
            opened.append(ParquetFile(source.name, pa.BufferReader(file.read())))
    return opened


class _Columns:
    """Equal for files that give a table the same columns, those of their folders included."""

    def __init__(self, file: "ParquetFile") -> None:
        self.file, self.folders = file, list(partitions_in(file.name))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Columns):
            return NotImplemented
        return self.folders == other.folders and other.file.has_columns_of(self.file)
