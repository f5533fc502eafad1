"""One Parquet file, whose row groups any number of threads can decode at once."""

import contextlib
import copy
import functools
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparsense.errors import InputError
from sparsense.tables.typed._parquet_kernels import unpacked_bound
from sparsense.tables.typed._parquet_pages import (
    StoredColumn,
    byte_range,
    needs_no_plan,
    plan_group,
)
from sparsense.values.arrow import array_of, nulls_of, spelled_type, values_of
from sparsense.values.spelling import spell_instants

try:  # The public module also loads Arrow's file systems, a tenth of a quick command's time.
    from pyarrow._parquet import ParquetReader
except ImportError:
    from pyarrow.parquet import ParquetReader

_Fetch = Callable[[Iterable[Sequence[tuple[int, int]]]], Iterator[Any]]


class ChosenColumns(NamedTuple):
    """The physical columns to decode, which are the same in all files with one schema.

    ``codable`` has the numbers of the plain string columns. ``int96_times`` has, for each INT96
    column, its place among the decoded arrays and its number.
    """

    columns: list[StoredColumn]
    codable: Collection[int]
    int96_times: list[tuple[int, int]]


class ParquetFile:
    """``file`` is an Arrow file, which is only ever read at given offsets.

    A remote file also has ``fetch``. That takes the byte ranges of each row group to be read,
    and yields for each a Python file that holds them.
    """

    def __init__(self, name: str, file: Any, fetch: _Fetch | None = None) -> None:
        self.name, self._file, self._fetch = name, file, fetch
        self.metadata: Any = None
        self._unpacked = math.inf  # A bound on the decoded bytes, known only for small files.
        self._last_coded: list[int] = []
        with self.explained():
            self._reader = self._open()
            self.metadata = self._reader.metadata
            self.schema = self._reader.schema_arrow

    @classmethod
    def of_bytes(cls, name: str, data: bytes) -> "ParquetFile":
        """Open a small file that was read whole."""
        file = cls(name, pa.BufferReader(data))
        if file.metadata.num_row_groups == 1:
            file._unpacked = unpacked_bound(data, file.metadata.num_rows, file.metadata.num_columns)
        return file

    def has_columns_of(self, other: "ParquetFile") -> bool:
        """Say whether both files store the same columns in the same way."""
        with self.explained():
            return bool(
                self.schema == other.schema and self.metadata.schema == other.metadata.schema
            )

    @functools.cached_property
    def range_index(self) -> tuple[str, range] | None:
        """The name and values of a pandas index that is stored in the metadata, not in a column."""
        try:
            (index,) = json.loads(self.schema.metadata[b"pandas"])["index_columns"]
            name, values = index["name"], range(index["start"], index["stop"], index["step"])
            # Other programs keep the metadata when they drop or add rows.
            fits = name is not None and len(values) == self.metadata.num_rows
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        return (str(name), values) if fits else None

    def for_groups(self, groups: Sequence[int], choice: ChosenColumns) -> Iterator["ParquetFile"]:
        """Yield, for each of some row groups, the file on which to call `read_group`."""
        if self._fetch is None:
            yield from (self for _ in groups)
            return
        for fetched in self._fetch(self._byte_ranges(group, choice) for group in groups):
            own = copy.copy(self)
            own._file = pa.PythonFile(fetched, "r")
            with self.explained():
                own._reader = own._open()
            yield own

    def _byte_ranges(self, group: int, choice: ChosenColumns) -> list[tuple[int, int]]:
        numbers = [column.number for column in choice.columns]
        with self.explained():
            _check_metadata(self._reader, group, numbers)
            chunks = self.metadata.row_group(group)
            return [byte_range(chunks.column(number)) for number in numbers]

    def _open(self, **settings: Any) -> Any:
        # Arrow's own allocator keeps handing memory back to the system, which stalls every core.
        reader = ParquetReader(pa.system_memory_pool())
        reader.open(
            self._file,
            metadata=self.metadata,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            arrow_extensions_enabled=True,
            **settings,
        )
        return reader

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn Arrow's errors into ours."""
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, IndexError) as error:
            if isinstance(error, MemoryError | InputError):
                raise
            raise InputError(
                f"cannot read {self.name} as Parquet: {str(error).strip()[:200].rstrip('.')}. "
                "If it is cut short or damaged, write it again."
            ) from None

    def read_group(self, group: int, choice: ChosenColumns) -> Iterator[list[Any]]:
        """Yield a row group's chosen columns in batches, with structs taken apart."""
        numbers, count = [column.number for column in choice.columns], 0
        with self.explained():
            chunks = self.metadata.row_group(group)
            if (
                needs_no_plan(self._unpacked, chunks.num_rows, len(numbers))
                and not choice.int96_times
            ):
                whole = self._reader.read_row_groups([group], numbers, use_threads=False)
                batches: Iterator[list[Any]] = map(_leaves, whole.to_batches())
            else:
                batches = self._planned_batches(group, chunks, choice)
            for columns in batches:
                count += len(columns[0])
                yield columns
            if count != chunks.num_rows:
                raise ValueError(f"a row group of {chunks.num_rows:,} rows holds {count:,}")

    def _planned_batches(
        self, group: int, chunks: Any, choice: ChosenColumns
    ) -> Iterator[list[Any]]:
        """Decode in batches whose size `plan_group` chooses, so that memory stays bounded."""
        numbers = [column.number for column in choice.columns]
        # A reader has one batch size, so row groups that are read at once cannot share it. Most of
        # them want the dictionaries that the last one did.
        expected = self._last_coded
        reader = self._open(read_dictionary=expected)
        _check_metadata(reader, group, numbers)
        rows, coded = plan_group(self.name, self._file, chunks, choice.columns, choice.codable)
        if coded != expected:
            reader, self._last_coded = self._open(read_dictionary=coded), coded
        batches = _batches(reader, rows, group, numbers)
        if choice.int96_times:
            batches = self._with_int96_times(batches, rows, group, choice.int96_times)
        return batches

    def _with_int96_times(
        self,
        batches: Iterator[list[Any]],
        rows: int,
        group: int,
        int96_times: list[tuple[int, int]],
    ) -> Iterator[list[Any]]:
        """Read INT96 times again in seconds: nanoseconds wrap before 1677 and after 2262."""
        reader = self._open(coerce_int96_timestamp_unit="s")
        seconds = _batches(reader, rows, group, [number for _, number in int96_times])
        for columns, coarse_columns in zip(batches, seconds, strict=True):
            for (place, _), coarse in zip(int96_times, coarse_columns, strict=True):
                columns[place] = _whole_times(coarse, columns[place])
            yield columns


def _check_metadata(reader: Any, group: int, numbers: list[int]) -> None:
    """Damage to a column's metadata is an error here, where asking for it would abort."""
    next(reader.iter_batches(0, [group], numbers, use_threads=False), None)


def _batches(reader: Any, rows: int, group: int, numbers: list[int]) -> Iterator[list[Any]]:
    """Arrow holds on to what an iterator has read, so each row group gets its own."""
    return map(_leaves, reader.iter_batches(rows, [group], numbers, use_threads=False))


def _leaves(batch: Any) -> list[Any]:
    batch.validate()
    return [leaf for column in batch.columns for leaf in _flattened(column)]


def _flattened(column: Any) -> list[Any]:
    if not isinstance(column, pa.StructArray):
        return [column]
    return [leaf for child in column.flatten() for leaf in _flattened(child)]


def _whole_times(coarse: Any, fine: Any) -> Any:
    """Combine times in seconds with the same in nanoseconds, which may have wrapped around."""
    nulls = nulls_of(coarse)
    seconds = np.where(nulls, 0, values_of(coarse, np.int64))
    if np.abs(seconds).max(initial=0) < 2**63 // 10**9:
        return fine
    carry, nanos = np.divmod(values_of(fine, np.int64) - seconds * 10**9, 10**9)
    return array_of(spell_instants(seconds + carry, nanos), nulls, spelled_type("time"))
