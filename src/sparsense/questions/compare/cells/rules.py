"""Chooses how a column's cells are compared, from the types that it has on the two sides.

Two text files follow the rule for equal values that fingerprints use. A type is evidence beyond
that: text on both sides is compared as text, and one typed side says how to read the other's text.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsense.fingerprints.values import NULL_TEXT, ValueRule
from sparsense.questions.compare.cells import respelling
from sparsense.questions.compare.cells._hashes import NOTHING, NUMBERS, TIMES
from sparsense.questions.compare.cells.respelling import TimeReader, replaced
from sparsense.questions.compare.cells.types import UNTYPED, ColumnType, TypeFamily
from sparsense.tables.query.block import Block
from sparsense.tables.text.piece import TextRows
from sparsense.values.arrow import array_of, spelled_type, values_of
from sparsense.values.cells import Spans
from sparsense.values.columns import CodedColumn, Column, FloatColumn, TypedColumn
from sparsense.values.spelling import spell_intervals

_TEXTUAL = {TypeFamily.UNTYPED, TypeFamily.TEXT}
_NUMERIC = {TypeFamily.BOOLEAN, TypeFamily.INTEGER, TypeFamily.FRACTION}
_NESTED = {TypeFamily.JSON, TypeFamily.LIST}
_COMPARED_AS_TEXT = {TypeFamily.TEXT, TypeFamily.BINARY, TypeFamily.PRINTED}
Respelling = Callable[[Spans], Spans]


class Nesting(NamedTuple):
    """How JSON or lists are read. The fields are the flags of `hash_nested`."""

    arrays: bool = False
    by_value: bool = False
    booleans: bool = False


@dataclass(frozen=True)
class ColumnRule:
    """How one side's cells of a column are read and hashed.

    Attributes
    ----------
    values
        The rule for equal values, with the user's flags.
    own, other
        The column's type on this side and on the other.
    parse_as
        ``NUMBERS`` or ``TIMES`` if those are hashed by value, so a typed side is not spelled.
    nesting
        Set if the cells are JSON or lists.
    float_bits
        Whether both sides have floats of one width, so that their bits can be hashed.
    keeps_nan
        Whether NaN is a value, and not the same as null.
    keeps_spaces
        Whether the spaces around a cell of a text file are part of it. If the column is compared as
        text, its nulls are marked too.
    respellings
        What rewrites the cells before they are hashed. They are still shown as they were written.
    """

    values: ValueRule
    own: ColumnType = UNTYPED
    other: ColumnType = UNTYPED
    parse_as: int = NOTHING
    nesting: Nesting | None = None
    float_bits: bool = False
    keeps_nan: bool = False
    keeps_spaces: bool = False
    respellings: tuple[Respelling, ...] = ()

    def read(self, block: Block, index: int) -> Column:
        """Take the column from a block."""
        column = block.column(index)
        if isinstance(column, Spans):
            return self._read_text(block, index, column)
        if self.own.family is TypeFamily.INTERVAL:
            return _read_parquet_intervals(column)
        return column

    def _read_text(self, block: Block, index: int, cells: Spans) -> Spans:
        if not self.keeps_spaces or index < 0:
            return cells
        nulls = block.nulls(index)
        if isinstance(block.piece, TextRows) and (written := block.piece.as_written(index)):
            cells, quoted = written
            if block.rows is not None:
                cells, quoted = cells.take(block.rows), quoted.take(block.rows)
            nulls = cells.empty & ~quoted
        if self.values.as_text and nulls is not None:
            return replaced(cells, np.flatnonzero(nulls), NULL_TEXT)
        return cells

    def spell(self, column: Column) -> Spans:
        """Return the cells as they are shown. If compared as text, a null is `NULL_TEXT`."""
        if isinstance(column, Spans):
            return column
        if isinstance(column, CodedColumn):
            return self.spell(column.decoded())
        cells, nulls = column.spans(), column.nulls()
        if self.keeps_nan:
            is_nan = cells.empty if nulls is None else cells.empty & ~nulls
            cells = replaced(cells, np.flatnonzero(is_nan), b"NaN")
        elif isinstance(column, FloatColumn):
            nulls = cells.empty
        if self.values.as_text and nulls is not None:
            cells = replaced(cells, np.flatnonzero(nulls), NULL_TEXT)
        return cells

    def respell(self, column: Column) -> Spans:
        """Return the cells as the text that is compared."""
        cells = self.spell(column)
        for rewrite in self.respellings:
            cells = rewrite(cells)
        return cells


def choose_rule(
    own: ColumnType, other: ColumnType, values: ValueRule, time_reader: TimeReader, *, certain: bool
) -> ColumnRule:
    """Return the rule for one side of a column, which gives the hashes that the other's does.

    ``certain`` says that every table of both sides is known to have these types.
    """
    if own.family is TypeFamily.NULL:
        own = other
    elif other.family is TypeFamily.NULL:
        other = own
    families = {own.family, other.family}
    # In a NumPy column, NaN may stand for a null.
    has_nulls = "numpy float" not in (own.source, other.source)
    keeps_nan = families == {TypeFamily.FRACTION} and has_nulls
    if values.as_text or (own.family in _COMPARED_AS_TEXT and own.name == other.name):
        as_text = values._replace(as_text=True)
        return ColumnRule(as_text, own, other, keeps_nan=keeps_nan, keeps_spaces=True)
    if families & _NESTED and families <= _NESTED | _TEXTUAL:
        return ColumnRule(values, own, other, nesting=_nesting(own, other))
    same_floats = own.name == other.name and own.name in ("float32", "float64")
    return ColumnRule(
        values,
        own,
        other,
        parse_as=_parse_as(families),
        float_bits=same_floats and certain and values.places is None,
        keeps_nan=keeps_nan,
        keeps_spaces=other.family is TypeFamily.TEXT,
        respellings=(*_read_as(own, other, values.mark), *_read_times(own, other, time_reader)),
    )


def _parse_as(families: set[TypeFamily]) -> int:
    if TypeFamily.TIME in families:
        return TIMES
    return NUMBERS if families & _NUMERIC else NOTHING


def _nesting(own: ColumnType, other: ColumnType) -> Nesting:
    """In JSON and in lists of text, strings are compared as text. Other items go by value."""
    if TypeFamily.JSON in (own.family, other.family):
        return Nesting()
    items = {own.items, other.items} - {None}
    printed_alike = own == other and own.items is TypeFamily.OTHER
    if printed_alike or items <= {TypeFamily.TEXT, TypeFamily.BINARY, TypeFamily.JSON}:
        return Nesting(arrays=True)
    return Nesting(arrays=True, by_value=True, booleans=TypeFamily.BOOLEAN in items)


def _read_as(own: ColumnType, other: ColumnType, mark: str) -> list[Respelling]:
    """Return what reads this side's text as the other side's type."""
    if own.family is other.family is TypeFamily.INTERVAL:
        return [respelling.months_as_days]
    if own.family not in _TEXTUAL:
        return []
    if other.source == "money":
        return [partial(respelling.money, mark)]
    if other.source == "bpchar":
        return [respelling.without_padding]
    by_family: dict[TypeFamily, list[Respelling]] = {
        TypeFamily.BOOLEAN: [respelling.booleans],
        TypeFamily.FRACTION: [respelling.not_finite],
        TypeFamily.BINARY: [respelling.hexadecimal],
        TypeFamily.INTERVAL: [respelling.intervals],
    }
    return by_family.get(other.family, [])


def _read_times(own: ColumnType, other: ColumnType, time_reader: TimeReader) -> list[Respelling]:
    """Return what reads this side's times, if a flag or the other side's type asks for that."""
    families = {own.family, other.family}
    if not families <= _TEXTUAL | {TypeFamily.TIME}:
        return []
    if own.family is TypeFamily.TIME:
        # Between two columns of one type, the zone would move both alike.
        needed = bool(time_reader.zone) and own.name != other.name
    else:
        needed = bool(other.family is TypeFamily.TIME or time_reader.dates or time_reader.zone)
    return [partial(time_reader, surely_times=TypeFamily.TIME in families)] if needed else []


def _read_parquet_intervals(column: TypedColumn | CodedColumn) -> Column:
    """Arrow leaves Parquet's intervals as 12 bytes: months, days and milliseconds."""
    plain = column.decoded() if isinstance(column, CodedColumn) else column
    if isinstance(plain, Spans) or str(plain.type) != "fixed_size_binary[12]":
        return plain
    months, days, millis = values_of(plain.array, "3u4").reshape(-1, 3).astype(np.int64).T
    texts = spell_intervals(months, days, 1000 * millis)
    return TypedColumn(array_of(texts, plain.nulls(), spelled_type("number")))
