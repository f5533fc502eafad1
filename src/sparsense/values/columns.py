"""The types that a column of a table can have, from the reader to the answer.

A column from a text file is `Spans`. One from Parquet, a frame or a database is a `TypedColumn`, or
a `CodedColumn` if it was stored as codes into a dictionary. Every column can give its cells as
text, with ``spans()``, and that spelling defines what a value means. Code that takes a short cut
for one type must give the result that the spelled cells would.
"""

from typing import Any, Self

import numpy as np

from sparsense._typing import Array, Bools, Ints
from sparsense.values.amounts import Amounts
from sparsense.values.arrow import array_of, is_number_text, nulls_of, plain_column, values_of
from sparsense.values.cells import Spans
from sparsense.values.spelling import seconds_of, spell_column
from sparsense.values.texts import Texts, contiguous


class TypedColumn:
    """A plain Arrow array. Types with no subclass, such as lists, are used by their spelling."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self._spans: Spans | None = None

    def __len__(self) -> int:
        return len(self.array)

    @property
    def type(self) -> Any:
        """The Arrow type of the values."""
        return self.array.type

    @property
    def is_text(self) -> bool:
        """Whether the values are strings or bytes, whose numbers follow ``--decimal``."""
        return not is_number_text(self.type) and str(self.type).endswith(("string", "binary"))

    def nulls(self) -> Bools | None:
        """Say which values are null, or return None if none is. NaN is not null."""
        return nulls_of(self.array) if self.array.null_count else None

    def take(self, rows: Ints) -> Self:
        """Return some of the rows."""
        return type(self)(self.array.take(array_of(rows)))

    def texts(self) -> Texts:
        """Spell the values. A null or NaN is empty."""
        return spell_column(self.array)

    def spans(self) -> Spans:
        """Spell the values, in the form that text kernels take."""
        if self._spans is None:
            self._spans = Spans.of(self.texts())
        return self._spans


class _FixedWidthColumn(TypedColumn):
    """Picks rows with NumPy, because importing Arrow's compute functions delays a command."""

    def take(self, rows: Ints) -> Self:
        import pyarrow as pa

        width = self.type.byte_width
        data = values_of(self.array, f"i{width}" if width <= 8 else f"V{width}").take(rows)
        nulls = self.nulls()
        valid = None
        if nulls is not None:
            valid = pa.py_buffer(np.packbits(~nulls.take(rows), bitorder="little"))
        buffers = [valid, pa.py_buffer(data.view(np.uint8))]
        return type(self)(pa.Array.from_buffers(self.type, len(rows), buffers))


class StringColumn(TypedColumn):
    """Strings, which `texts` views without a copy. They may not be valid UTF-8."""


class BooleanColumn(TypedColumn):
    """Truth values, which count as 0 and 1 in a weight."""

    def values(self) -> Bools:
        """Unpack the bits. What stands under a null is arbitrary."""
        if not len(self):
            return np.zeros(0, np.bool_)
        start = self.array.offset
        bits = np.frombuffer(self.array.buffers()[1], np.uint8)[start // 8 :]
        unpacked = np.unpackbits(bits, count=start % 8 + len(self), bitorder="little")
        return unpacked[start % 8 :].view(np.bool_)

    def coded(self) -> "CodedColumn":
        """Return the values as codes into their three spellings."""
        codes = self.values().astype(np.int32)
        if (nulls := self.nulls()) is not None:
            codes[nulls] = 2
        return CodedColumn(codes, Spans.of(Texts.from_list(["false", "true", ""])))


class IntegerColumn(_FixedWidthColumn):
    """Signed or unsigned integers of any width."""

    def values(self) -> Array:
        """View the integers in their own width. What stands under a null is arbitrary."""
        return values_of(self.array, str(self.type))

    def coded(self) -> "CodedColumn":
        """Return the integers as codes into the distinct ones, which are then fewer to spell."""
        import pyarrow as pa

        from sparsense.values.dictionaries import encode_integers

        values, nulls = self.values(), self.nulls()
        codes, distinct = encode_integers(contiguous(values, np.int64))
        entries = array_of(distinct.astype(values.dtype, copy=False))
        if nulls is not None:
            codes[nulls] = len(distinct)
            entries = pa.concat_arrays([entries, pa.nulls(1, entries.type)])
        return CodedColumn(codes, IntegerColumn(entries))


class FloatColumn(_FixedWidthColumn):
    """Floats of any width. Each stands for the shortest decimal that reads back as it."""

    def values(self) -> Array:
        """View the floats in their own width. What stands under a null is arbitrary."""
        return values_of(self.array, f"f{self.type.byte_width}")


class DecimalColumn(_FixedWidthColumn):
    """Decimals of up to 38 digits, with a scale from 0 to 38."""

    def amounts(self) -> Amounts:
        """Return the values in units of the last place. What stands under a null is arbitrary."""
        if self.type.byte_width <= 8:
            units = values_of(self.array, f"i{self.type.byte_width}").astype(np.int64, copy=False)
        else:
            units = values_of(self.array, "2i8").reshape(-1, 2)
            if self.type.precision <= 18:
                units = np.ascontiguousarray(units[:, 0])
        return Amounts(units, self.type.scale)


class TimeColumn(_FixedWidthColumn):
    """Timestamps and dates."""

    def instants(self) -> tuple[Ints, Ints]:
        """Return seconds since 1970 and nanoseconds. What stands under a null is arbitrary."""
        return seconds_of(self.array)


class CodedColumn:
    """Row i has the value ``entries[codes[i]]``. A null is an entry too, so every row has a code.

    Entries may repeat, and some may be unused. Work on them once, and then ``take(codes)``.
    """

    def __init__(self, codes: Array, entries: "TypedColumn | Spans") -> None:
        self.codes, self.entries = codes, entries

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Ints) -> "CodedColumn":
        """Return some of the rows, with the same entries."""
        return CodedColumn(self.codes.take(rows), self.entries)

    def nulls(self) -> Bools | None:
        """Say which values are null, or return None if none can be."""
        nulls = None if isinstance(self.entries, Spans) else self.entries.nulls()
        return None if nulls is None else nulls.take(self.codes)

    def decoded(self) -> "TypedColumn | Spans":
        """Return the same values without a dictionary."""
        return self.entries.take(self.codes)

    def spans(self) -> Spans:
        """Spell the entries alone, and point each row at its own."""
        return self.entries.spans().take(self.codes)

    def texts(self) -> Texts:
        """Spell the values. A null or NaN is empty."""
        return self.spans().texts()


Column = Spans | TypedColumn | CodedColumn


def as_dictionary(column: Column) -> CodedColumn | None:
    """Return a column as codes into a dictionary, if it is one or is quicker to use as one."""
    if isinstance(column, IntegerColumn | BooleanColumn):
        return column.coded()
    return column if isinstance(column, CodedColumn) else None


def column_of(array: Any) -> TypedColumn | CodedColumn:
    """Wrap an Arrow array. A dictionary is kept unless it has more entries than there are rows."""
    import pyarrow as pa

    if not (pa.types.is_dictionary(array.type) and len(array.dictionary) <= len(array)):
        plain = plain_column(array)
        return _class_of(plain.type)(plain)
    entries = plain_column(array.dictionary)
    codes = values_of(array.indices, str(array.type.index_type)).astype(np.int32, copy=False)
    if array.indices.null_count:
        codes = np.where(nulls_of(array.indices), np.int32(len(entries)), codes)
        entries = pa.concat_arrays([entries, pa.nulls(1, entries.type)])
    return CodedColumn(codes, _class_of(entries.type)(entries))


def _class_of(kind: Any) -> type[TypedColumn]:
    from pyarrow import types

    if types.is_string(kind) or types.is_large_string(kind):
        return StringColumn
    if types.is_boolean(kind):
        return BooleanColumn
    if types.is_integer(kind):
        return IntegerColumn
    if types.is_floating(kind):
        return FloatColumn
    if types.is_decimal(kind) and kind.byte_width <= 16 and 0 <= kind.scale <= 38:
        return DecimalColumn
    if types.is_timestamp(kind) or types.is_date(kind):
        return TimeColumn
    return TypedColumn
