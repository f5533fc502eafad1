"""A table with typed columns, read so that it equals the same table as CSV."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sparsense._typing import Bools
from sparsense.tables.audit import Audit
from sparsense.tables.query.block import Piece
from sparsense.tables.query.columns import NoColumnError, find_column
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.tables.table import Table
from sparsense.tables.typed.stored import TypedTable
from sparsense.values.columns import CodedColumn, FloatColumn, TypedColumn, column_of
from sparsense.values.spelling import nulls_of


class ArrowTable(Table):
    """Parquet, a frame or a database."""

    def __init__(self, stored: TypedTable, options: TableOptions, audit: Audit) -> None:
        self._stored, self.audit, self.respelled = stored, audit, set()
        self.name, self.names = stored.name, stored.names
        self.partitions = [name for name in self.names if f"/{name}=" in f"/{self.name}"]
        for candidate in options.candidates():
            try:
                self._bind(candidate)
                break
            except NoColumnError:
                if candidate == options:
                    raise

    @property
    def form(self) -> str:
        return "typed columns"

    def column_type(self, column: int) -> tuple[Any, str]:
        """Return a stored column's Arrow type, and its `TypedTable.source_type`."""
        return self._stored.types[column], self._stored.source_type(column)

    def _find_stored(self, column: str) -> int:
        return find_column(column, self.names, self.name, self.audit.note)

    def _new_decimals(self, column: int) -> Decimals:
        def note(message: str, **verdict: str) -> None:
            self.audit.note(f"{self.name}: {message}", **verdict)

        return Decimals(self.options.decimal, "?", note, usual=self.options.usual_mark)

    def _pieces(self, stored: list[int]) -> Iterator[Callable[[Audit], Piece]]:
        for first, arrays in self._stored.batches(stored or [0]):
            columns = dict(zip(stored or [0], arrays, strict=True))
            yield functools.partial(_Arrays, self.name, first, columns)


class _Arrays(Piece):
    def __init__(self, name: str, first: int, arrays: dict[int, Any], audit: Audit) -> None:
        self._name, self._first, self._audit = name, first, audit
        self._columns = {index: column_of(array) for index, array in arrays.items()}
        self.count = len(next(iter(arrays.values())))

    def column(self, column: int) -> TypedColumn | CodedColumn:
        return self._columns[column]

    def place(self, row: int) -> str:
        return f"{self._name}, row {self._first + row + 1}"

    def nulls(self, column: int) -> Bools:
        values = self._values(column)
        nulls = nulls_of(values.array)
        if isinstance(values, FloatColumn):
            nulls = nulls | np.isnan(values.values())
        stored = self._columns[column]
        return nulls.take(stored.codes) if isinstance(stored, CodedColumn) else nulls

    def is_typed(self, column: int) -> bool:
        return not self._values(column).is_text

    def number_reader(self, column: int) -> Decimals | None:
        return Decimals(".", ".", self._audit.note, typed=True) if self.is_typed(column) else None

    def _values(self, column: int) -> TypedColumn:
        """Return a column's values, which for a dictionary are its entries."""
        stored = self._columns[column]
        values = stored.entries if isinstance(stored, CodedColumn) else stored
        assert isinstance(values, TypedColumn)
        return values
