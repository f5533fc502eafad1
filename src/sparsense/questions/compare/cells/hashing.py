"""Hashes a column by its rule, without spelling it if its type allows.

Every short cut gives the hash that the spelled cell would get, so the two sides, and the files of
one side, need not have the same types. A value that has no short cut is spelled. The exception is
`ColumnRule.float_bits`, which is only chosen if every table has the same floats.
"""

from collections.abc import Sequence

import numpy as np

from sparsense._hashing import mix, random_words
from sparsense._typing import Bools, Words
from sparsense.questions.compare.cells import _hashes
from sparsense.questions.compare.cells.rules import ColumnRule
from sparsense.values.arrow import values_of
from sparsense.values.cells import Spans
from sparsense.values.columns import (
    BooleanColumn,
    CodedColumn,
    Column,
    DecimalColumn,
    FloatColumn,
    IntegerColumn,
    TimeColumn,
    TypedColumn,
)
from sparsense.values.texts import contiguous

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Doubles with at most this many places are hashed as decimals without being printed. One more place
# would cover ten times smaller numbers, since a double keeps 15 digits in all.
_FLOAT_PLACES = 6
_Hashed = tuple[Words, Bools | None]  # Hashes, and the rows for which they hold, unless all.


def column_seeds(count: int) -> Words:
    """Return two seeds for each column, so that equal cells of two columns hash differently."""
    return random_words(0, "compare", 2 * count).reshape(count, 2)


def sum_hashes(
    columns: Sequence[Column],
    rules: Sequence[ColumnRule],
    typed: Sequence[bool],
    seeds: Words,
    weights: Sequence[int],
    rows: int,
) -> Words:
    """Return two sums over each row's cells: of their hashes, and of those times ``weights``.

    If each column has two ``seeds``, the second sum is over the hashes by the second seed.
    """
    sums = np.zeros((2, rows), np.uint64)
    for column, rule, is_typed, own, weight in zip(
        columns, rules, typed, seeds, weights, strict=True
    ):
        codes = None
        if isinstance(column, CodedColumn):
            codes, column = contiguous(column.codes, np.int32), column.entries
        _hashes.add_hashes(sums, hash_column(column, rule, is_typed, own), codes, weight)
    return sums


def hash_column(column: Column, rule: ColumnRule, typed: bool, seeds: Words) -> Words:
    """Return the cells' hashes, in a row for each seed. ``typed`` is `Block.is_typed`."""
    if isinstance(column, CodedColumn):
        return hash_column(column.decoded(), rule, typed, seeds)
    direct = None if isinstance(column, Spans) else _hash_typed(column, rule, seeds)
    if direct is None or isinstance(column, Spans):
        return _hash_spelled(column, rule, typed, seeds)
    hashes, holds = direct
    nulls = column.nulls()
    if nulls is not None:  # What stands under a null is arbitrary, so all get the first one's hash.
        rows = np.flatnonzero(nulls)
        hashes[:, rows] = _hash_spelled(column.take(rows[:1]), rule, typed, seeds)
        holds = None if holds is None else holds | nulls
    if holds is not None and not holds.all():
        rows = np.flatnonzero(~holds)
        hashes[:, rows] = _hash_spelled(column.take(rows), rule, typed, seeds)
    return hashes


def _hash_spelled(column: Column, rule: ColumnRule, typed: bool, seeds: Words) -> Words:
    cells = rule.respell(column)
    if rule.nesting:
        return _hashes.hash_nested(*cells, seeds, **rule.nesting._asdict())
    return _hashes.hash_text(*cells, rule.values._replace(typed=typed), rule.parse_as, seeds)


def _hash_typed(column: TypedColumn, rule: ColumnRule, seeds: Words) -> _Hashed | None:
    """Hash the values themselves, or return None if the type or the rule has no such short cut."""
    if rule.respellings:
        return None
    if rule.parse_as == _hashes.TIMES and isinstance(column, TimeColumn):
        return _hash_times(column, seeds)
    if rule.parse_as != _hashes.NUMBERS:
        return None
    if isinstance(column, IntegerColumn | BooleanColumn):
        values = column.values()
        units = contiguous(values, np.int64)
        return _hashes.hash_numbers(units, 0, seeds), units >= 0 if values.dtype == "u8" else None
    if isinstance(column, DecimalColumn):
        return _hash_decimals(column, rule, seeds)
    if isinstance(column, FloatColumn):
        return _hash_floats(column, rule, seeds)
    return None


def _hash_times(column: TimeColumn, seeds: Words) -> _Hashed | None:
    if str(column.type).startswith("date32"):
        return _hashes.hash_times(values_of(column.array, "i4") * np.int64(86_400), 1, seeds)
    if not hasattr(column.type, "unit") or str(column.type).startswith("date64"):
        return None
    ticks = contiguous(values_of(column.array, "i8"), np.int64)
    return _hashes.hash_times(ticks, _PER_SECOND[column.type.unit], seeds)


def _hash_decimals(column: DecimalColumn, rule: ColumnRule, seeds: Words) -> _Hashed | None:
    # Past 20 places, canonical text may have an exponent.
    places = column.type.scale
    if places > 20 or (rule.values.places is not None and rule.values.places < places):
        return None
    units, holds = column.amounts().units, None
    if units.ndim == 2:  # It has 128 bits, and fits in 64 if the high word only extends the sign.
        units, holds = units[:, 0], units[:, 1] == units[:, 0] >> 63
    return _hashes.hash_numbers(contiguous(units, np.int64), places, seeds), holds


def _hash_floats(column: FloatColumn, rule: ColumnRule, seeds: Words) -> _Hashed | None:
    values = column.values()
    with np.errstate(all="ignore"):
        if rule.float_bits:
            bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # It turns -0 into 0.
            return _hashes.hash_numbers(bits, 0, mix(seeds)), ~np.isnan(values)
        if values.dtype != np.float64:
            return None
        # No two decimals of 15 digits give one double, so this one is the double's shortest.
        places = _FLOAT_PLACES if rule.values.places is None else rule.values.places
        places = min(places, _FLOAT_PLACES)
        units = np.rint(values * 10.0**places)
        holds = (np.abs(units) < 1e15) & (units / 10.0**places == values)
        return _hashes.hash_numbers(units.astype(np.int64), places, seeds), holds
