"""A table with typed columns, read so that it equals the same table as CSV."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import NoColumnError, find_column
from sparsense.tables.query.decimals import Decimals
from sparsense.tables.query.options import TableOptions
from sparsense.tables.table import Block, Piece, Table
from sparsense.tables.typed.stored import TypedTable
from sparsense.values.amounts import Amounts
from sparsense.values.cells import Spans
from sparsense.values.spelling import is_number_text, nulls_of, respelled, spell_column, values_of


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
    def __init__(self, name: str, first: int, arrays: dict[int, Any], _: Audit) -> None:
        self._name, self._first, self._arrays = name, first, arrays
        self.count = len(next(iter(arrays.values())))

    def spans(self, column: int) -> Spans:
        return Spans.of(spell_column(self._arrays[column]))

    def place(self, row: int) -> str:
        return f"{self._name}, row {self._first + row + 1}"

    def nulls(self, column: int) -> Bools:
        array = self._arrays[column]
        if pa.types.is_floating(array.type):
            return nulls_of(array) | np.isnan(_numbers_in(array))
        return nulls_of(array)

    def array(self, column: int) -> Any:
        return self._arrays[column]

    def is_typed(self, column: int) -> bool:
        return not _is_text(self._arrays[column].type)


def _is_text(kind: Any) -> bool:
    return not is_number_text(kind) and str(kind).endswith(("string", "binary"))


def _numbers_in(array: Any) -> Array:
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.uint8())
    letter = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    return values_of(array, f"{letter}{array.type.byte_width}")


def _chosen(values: Array, block: Block) -> Array:
    return values if block.rows is None else values.take(block.rows)


def _check_flat(array: Any, block: Block) -> None:
    if pa.types.is_nested(array.type):
        raise InputError(
            f"{block.table.name}: a column holds {array.type}, not single values. Choose another."
        )


def typed_amounts(array: Any, block: Block) -> tuple[Amounts, Bools | None] | None:
    """Return integers, booleans or floats, and which are null. Anything else goes through text."""
    _check_flat(array, block)
    kind, types = array.type, pa.types
    if not (types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)):
        return None
    values = _chosen(_numbers_in(array), block)
    nulls = _chosen(nulls_of(array), block) if array.null_count else None
    if nulls is not None:
        values = np.where(nulls, values.dtype.type(0), values)
    if types.is_floating(kind):
        wrong = ~np.isfinite(values)
        block.screen.refuse(wrong, lambda row: f"the weight {values[row]} is not finite")
        if values.itemsize < 8 and (values != np.rint(values)).any():
            return None  # As its shortest decimal, 0.1 in single precision is still 0.1.
        return Amounts(values.astype(np.float64, copy=False)), nulls
    if (
        values.itemsize == 8
        and not -(1 << 62) < values.min(initial=0) <= values.max(initial=0) < 1 << 62
    ):
        high = values >> 63 if values.dtype.kind == "i" else np.zeros(len(values), np.int64)
        return Amounts(np.stack([values.view(np.int64), high], axis=1)), nulls
    return Amounts(values.astype(np.int64, copy=False)), nulls


def check_keys(array: Any, block: Block) -> Array | None:
    """Refuse what cannot be a key. Return the column if it is all integers."""
    _check_flat(array, block)
    changed = respelled(array)
    if changed is not None and pa.types.is_floating(array.type):
        # pandas stores integers with gaps as floats, so those that are whole and small are ids.
        values = _chosen(_numbers_in(array), block)
        block.screen.refuse(
            _chosen(changed, block),
            lambda row: f"the key {values[row]} is a float, which cannot name a key exactly",
        )
    elif changed is not None:
        block.audit.count("respelled", _chosen(changed, block), block.place)
    whole = pa.types.is_integer(array.type) and not array.null_count
    return _chosen(_numbers_in(array), block) if whole else None
