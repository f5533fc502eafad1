"""Reads Parquet as a typed table: one file, or several that have the same columns."""

import bisect
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparsense.errors import InputError
from sparsense.tables.partitions import partitions_in
from sparsense.tables.typed._parquet_pages import StoredColumn
from sparsense.tables.typed.parquet_file import ChosenColumns, ParquetFile
from sparsense.tables.typed.stored import BATCH_ROWS, Run, TypedTable, leaves_of, plain_type
from sparsense.values.arrow import array_of
from sparsense.values.texts import Texts

# Small row groups are joined into runs of at least so many rows, or of so many groups. Each run
# has a fixed cost, but the files of a run are all held at once.
_RUN_ROWS, _RUN_GROUPS = BATCH_ROWS // 2, 128


class _Group(NamedTuple):
    """A row group: its file, its number there, and the numbers of its rows there."""

    file: ParquetFile
    number: int
    rows: range


class ParquetTable(TypedTable):
    """Folders such as ``day=2025-01-31`` add columns.

    ``row_groups`` picks a part of the first file. The ``others`` follow it, must have its columns
    and its kinds of folder, and can be read only once. ``with_index`` adds a column for a named
    index that pandas stored as a range.
    """

    def __init__(
        self,
        first: ParquetFile,
        row_groups: range | None = None,
        others: Iterable[ParquetFile] = (),
        *,
        with_index: bool = False,
    ) -> None:
        self.name, self._first, self._others = first.name, first, others
        self._row_groups = row_groups
        with first.explained():
            fields = [field for _, field in leaves_of(first.schema)]
            self.names = [field.name for field in fields]
            self.types = [plain_type(field.type) for field in fields]
        if not fields:
            raise InputError(f"{self.name} has no columns")
        # A list of structs is one column here, and several in the file.
        self._starts = [0, *accumulate(_physical_columns(field.type) for field in fields)]
        folders = [name for name in partitions_in(self.name) if name not in self.names]
        self._folders = dict(enumerate(folders, len(fields)))
        self.from_folders = folders
        self.names += folders
        self.types += [pa.large_string()] * len(folders)
        self._index_column: int | None = None
        if with_index and first.range_index and first.range_index[0] not in self.names:
            self._index_column = len(self.names)
            self.names.append(first.range_index[0])
            self.types.append(pa.int64())
        self._file_starts: list[int] = []
        self._file_names: list[str] = []

    def source_type(self, index: int) -> str:
        if index in self._folders:
            return "folder name"
        if index == self._index_column or pa.types.is_nested(self.types[index]):
            return ""
        logical = self._first.metadata.schema.column(self._starts[index]).logical_type
        return {"JSON": "json", "Interval": "interval"}.get(str(logical), "")

    def place(self, row: int) -> str:
        file = bisect.bisect_right(self._file_starts, row) - 1
        return f"{self._file_names[file]}, row {row - self._file_starts[file] + 1}"

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        return chain.from_iterable(run.pieces for run in self._runs(wanted))

    def _runs(self, wanted: list[int]) -> Iterator[Run]:
        made = (*self._folders, self._index_column)
        stored = sorted(index for index in wanted if index not in made) or [0]
        choice = self._choice(stored)
        held: list[_Group] = []
        first = 0
        for start, group in self._groups(choice):
            first = first if held else start
            held.append(group)
            if start + len(group.rows) - first >= _RUN_ROWS or len(held) == _RUN_GROUPS:
                yield Run(first, self._decoded(held, wanted, stored, choice))
                held = []
        if held:
            yield Run(first, self._decoded(held, wanted, stored, choice))

    def _groups(self, choice: ChosenColumns) -> Iterator[tuple[int, _Group]]:
        """Yield each row group to read, after the number of rows before it in all files."""
        self._file_starts, self._file_names, start = [], [], 0
        for file in chain([self._first], self._others):
            self._file_starts.append(start)
            self._file_names.append(file.name)
            with file.explained():
                numbers = range(file.metadata.num_row_groups)
                ends = [0, *accumulate(file.metadata.row_group(at).num_rows for at in numbers)]
            chosen = [at for at in numbers if self._row_groups is None or at in self._row_groups]
            for number, own in zip(chosen, file.for_groups(chosen, choice), strict=True):
                self.share_read = (number + 1) / len(numbers)
                yield start + ends[number], _Group(own, number, range(*ends[number : number + 2]))
            start += ends[-1]

    def _choice(self, stored: list[int]) -> ChosenColumns:
        with self._first.explained():
            schema = self._first.metadata.schema
            numbers = [at for index in stored for at in range(*self._starts[index : index + 2])]
            columns = {
                number: StoredColumn(number, one.path, one.physical_type, max(one.length or 0, 0))
                for number, one in ((number, schema.column(number)) for number in numbers)
            }
        # An extension type, such as JSON, cannot be had as a dictionary.
        fields = [field for _, field in leaves_of(self._first.schema)]
        strings = [index for index in stored if str(fields[index].type).endswith("string")]
        int96_times = [
            (place, self._starts[index])
            for place, index in enumerate(stored)
            if pa.types.is_timestamp(self.types[index])
            and columns[self._starts[index]].physical_type == "INT96"
        ]
        return ChosenColumns(
            [*columns.values()], {self._starts[index] for index in strings}, int96_times
        )

    def _decoded(
        self,
        groups: list[_Group],
        wanted: list[int],
        stored: list[int],
        choice: ChosenColumns,
    ) -> Iterator[list[Any]]:
        """Decode some row groups. This runs on a worker's thread, as the pieces are asked for."""
        from_folders = [index for index in wanted if index in self._folders]
        for file, group, rows in groups:
            folders = partitions_in(file.name) if from_folders else {}
            for arrays in file.read_group(group, choice):
                columns = dict(zip(stored, arrays, strict=True))
                for index in from_folders:
                    columns[index] = _repeated(folders[self._folders[index]], len(arrays[0]))
                if self._index_column in wanted:
                    columns[self._index_column] = _index_values(file, rows[: len(arrays[0])])
                    rows = rows[len(arrays[0]) :]
                yield [columns[index] for index in wanted]


def _physical_columns(kind: Any) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_physical_columns(kind.field(index).type) for index in range(kind.num_fields)) or 1


def _index_values(file: ParquetFile, rows: range) -> Any:
    if file.range_index is None:
        return pa.nulls(len(rows), pa.int64())
    values = file.range_index[1][rows.start : rows.stop]
    return array_of(values.start + values.step * np.arange(len(values)))


def _repeated(text: str | None, count: int) -> Any:
    """Return a dictionary with one entry."""
    if text is None:
        return pa.nulls(count, pa.large_string())
    data = np.frombuffer(text.encode(errors="surrogateescape"), np.uint8)
    entry = array_of(Texts(np.array([0, len(data)]), data))
    return pa.DictionaryArray.from_arrays(array_of(np.zeros(count, np.int32)), entry, safe=False)
