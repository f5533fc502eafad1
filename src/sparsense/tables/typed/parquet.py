"""Reads a Parquet file as a typed table."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparsense.errors import InputError
from sparsense.tables.typed._parquet_pages import rows_at_once
from sparsense.tables.typed.stored import TypedTable, leaves_of, plain_type
from sparsense.values.spelling import array_of, nulls_of, spell_instants, spelled_type, values_of
from sparsense.values.texts import Texts


class ParquetTable(TypedTable):
    """A file, or some of its row groups. Folders such as ``day=2025-01-31`` add columns."""

    def __init__(self, name: str, file: IO[bytes], row_groups: range | None) -> None:
        self.name, self._file, self._metadata = name, file, None
        with self._explained():
            self._reader = self._open()
            self._metadata = self._reader.metadata
            fields = [field for _, field in leaves_of(self._reader.schema_arrow)]
            self.names = [field.name for field in fields]
            self.types = [plain_type(field.type) for field in fields]
        # A list of structs is one column here, and several in the file.
        self._starts = np.cumsum([0, *(_stored_columns(field.type) for field in fields)]).tolist()
        self._groups = range(self._metadata.num_row_groups) if row_groups is None else row_groups
        self._folders = {
            len(fields) + index: part
            for index, part in enumerate(p for p in _partitions(name) if p[0] not in self.names)
        }
        self.names += [label for label, _ in self._folders.values()]
        self.types += [pa.large_string()] * len(self._folders)
        if not fields:
            raise InputError(f"{name} has no columns")

    def source_type(self, index: int) -> str:
        if index in self._folders:
            return "folder name"
        if pa.types.is_nested(self.types[index]):
            return ""
        logical = self._reader.metadata.schema.column(self._starts[index]).logical_type
        return {"JSON": "json", "Interval": "interval"}.get(str(logical), "")

    def _open(self, **settings: Any) -> Any:
        return pq.ParquetFile(
            self._file,
            metadata=self._metadata,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            arrow_extensions_enabled=True,
            **settings,
        ).reader

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, IndexError) as error:
            if isinstance(error, MemoryError | InputError):
                raise
            raise InputError(
                f"cannot read {self.name} as Parquet: {str(error).strip()[:200].rstrip('.')}. "
                "If it is cut short or damaged, write it again."
            ) from None

    def _rows_before(self) -> int:
        return sum(self._reader.metadata.row_group(g).num_rows for g in range(self._groups.start))

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        stored = sorted(index for index in wanted if index not in self._folders) or [0]
        with self._explained():
            for group in self._groups:
                for columns in self._read_group(group, stored):
                    yield [
                        _repeated(self._folders[index][1], len(columns[0]))
                        if index in self._folders
                        else columns[stored.index(index)]
                        for index in wanted
                    ]

    def _read_group(self, group: int, stored: list[int]) -> Iterator[list[Any]]:
        """Arrow holds on to what an iterator has read, so each row group gets its own."""
        chunks = self._reader.metadata.row_group(group)
        parts = [at for index in stored for at in range(*self._starts[index : index + 2])]
        # Damage to a column's metadata is an error here, where ``chunks.column`` would abort.
        next(self._reader.iter_batches(0, [group], parts, use_threads=False), None)
        rows = rows_at_once(self.name, self._file, self._reader.metadata, group, parts)

        def read(reader: Any, parts: list[int]) -> Iterator[list[Any]]:
            for batch in reader.iter_batches(rows, [group], parts, use_threads=False):
                batch.validate()
                yield [leaf for column in batch.columns for leaf in _flattened(column)]

        schema = self._reader.metadata.schema
        old_times = [
            index
            for index in stored
            if pa.types.is_timestamp(self.types[index])
            and schema.column(self._starts[index]).physical_type == "INT96"
        ]
        if old_times:
            reader = self._open(coerce_int96_timestamp_unit="s")
            seconds = read(reader, [self._starts[index] for index in old_times])
        count = 0
        for columns in read(self._reader, parts):
            for index, coarse in zip(old_times, next(seconds) if old_times else [], strict=False):
                at = stored.index(index)
                columns[at] = _whole_times(coarse, columns[at])
            count += len(columns[0])
            yield columns
        if count != chunks.num_rows:
            raise ValueError(f"a row group of {chunks.num_rows:,} rows holds {count:,}")


def _stored_columns(kind: Any) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_stored_columns(kind.field(index).type) for index in range(kind.num_fields)) or 1


def _flattened(column: Any) -> list[Any]:
    if not pa.types.is_struct(column.type):
        return [column]
    return [leaf for child in column.flatten() for leaf in _flattened(child)]


def _whole_times(coarse: Any, fine: Any) -> Any:
    """Mend INT96 times, whose nanoseconds wrap around before 1677 and after 2262."""
    nulls = nulls_of(coarse)
    seconds = np.where(nulls, 0, values_of(coarse, np.int64))
    if np.abs(seconds).max(initial=0) < 2**63 // 10**9:
        return fine
    carry, nanos = np.divmod(values_of(fine, np.int64) - seconds * 10**9, 10**9)
    return array_of(spell_instants(seconds + carry, nanos), nulls, spelled_type("time"))


def _partitions(path: str) -> list[tuple[str, str | None]]:
    found = (re.fullmatch("([^=]+)=(.*)", part) for part in PurePath(path).parts[:-1])
    values = {unquote(part[1]): unquote(part[2]) for part in found if part}
    return [(k, None if v == "__HIVE_DEFAULT_PARTITION__" else v) for k, v in values.items()]


def _repeated(text: str | None, count: int) -> Any:
    if text is None:
        return pa.nulls(count, pa.large_string())
    data = np.frombuffer(text.encode(errors="surrogateescape"), np.uint8)
    return array_of(Texts(len(data) * np.arange(count + 1), np.tile(data, count)))
