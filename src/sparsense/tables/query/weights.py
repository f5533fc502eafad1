"""Turns a block's columns into one weight a row, exactly where they are written as decimals."""

import numpy as np

from sparsense._typing import Bools, Bytes, Ints
from sparsense.errors import InputError
from sparsense.tables.query.block import Block
from sparsense.tables.query.decimals import Decimals
from sparsense.values import wide
from sparsense.values.amounts import Amounts
from sparsense.values.cells import Spans
from sparsense.values.columns import (
    BooleanColumn,
    CodedColumn,
    FloatColumn,
    IntegerColumn,
    TypedColumn,
)
from sparsense.values.numbers import BAD, MISSING


def read_amounts(block: Block, column: int) -> tuple[Amounts, Bools | None]:
    """Return a column's numbers, and which cells have none. Those count as 0."""
    values = block.column(column)
    if isinstance(values, CodedColumn):
        values = values.decoded()
    if isinstance(values, TypedColumn) and (typed := _typed_amounts(block, values)):
        return typed
    cells, decimals = values.spans(), block.decimals(column)
    amounts, kinds = decimals.amounts(cells, block.wait)
    if kinds is None:
        return amounts, None
    check_unsure(block, decimals, cells, kinds)
    block.screen.refuse(
        kinds & BAD != 0, lambda row: f"the weight {decimals.explain(cells.at(row))}"
    )
    return amounts, kinds & MISSING != 0


def _typed_amounts(block: Block, column: TypedColumn) -> tuple[Amounts, Bools | None] | None:
    """Return stored numbers, and which are null, or None for a type that is read as spelled."""
    check_flat(block, column)
    if not isinstance(column, IntegerColumn | FloatColumn | BooleanColumn):
        return None
    values, nulls = column.values(), column.nulls()
    if nulls is not None:
        values = np.where(nulls, values.dtype.type(0), values)
    if isinstance(column, FloatColumn):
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


def check_flat(block: Block, column: TypedColumn) -> None:
    """Refuse lists and records, which are neither a weight nor a key."""
    import pyarrow as pa

    if pa.types.is_nested(column.type):
        raise InputError(
            f"{block.table.name}: a column holds {column.type}, not single values. Choose another."
        )


def check_unsure(block: Block, decimals: Decimals, cells: Spans, kinds: Bytes) -> None:
    """Stop at a number in doubt, even when bad rows are skipped, unless more may yet settle it."""
    if decimals.mark is None and (unsure := decimals.unsure(kinds)).any():
        row = int(unsure.argmax())
        block.audit.unsure = f"{block.place(row)}: {decimals.explain_unsure(cells.at(row))}"
        if block.table.options.usual_mark is None:
            raise InputError(block.audit.unsure)


def is_zero(amounts: Amounts) -> Bools:
    """Say which weights are 0."""
    units = amounts.units
    return np.asarray(units == 0 if units.ndim == 1 else ~units.any(axis=1))


def negated(amounts: Amounts, rows: Bools) -> Amounts:
    """Change the sign of some weights."""
    units = amounts.units
    if units.ndim == 2:
        return amounts._replace(units=np.where(rows[:, None], wide.negate(units), units))
    return amounts._replace(units=np.where(rows, -units, units))


def difference(plus: Amounts, minus: Amounts) -> tuple[Amounts, Ints | None]:
    """Subtract. Floats that cancel would hide their rounding, so those rows come twice, listed."""
    places = max(plus.places, minus.places)
    floats = plus.are_floats or minus.are_floats
    size = max(np.abs(part.floats()).max(initial=0) for part in (plus, minus)) * 10.0**places
    if floats or size >= wide.ROOMY:
        first, second = plus.floats(), minus.floats()
        twice = np.flatnonzero((first != 0) & (second != 0))
        units = np.concatenate([np.where(first != 0, first, -second), -second[twice]])
        return Amounts(units, rounded=plus.rounded or minus.rounded or not floats), twice
    if size < 2.0**61 and plus.units.ndim == minus.units.ndim == 1 and places <= 18:
        one, other = (part.units * 10 ** (places - part.places) for part in (plus, minus))
        return Amounts(one - other, places), None
    one, other = (wide.shift(wide.widen(p.units), places - p.places) for p in (plus, minus))
    return Amounts(wide.add(one, wide.negate(other)), places), None
