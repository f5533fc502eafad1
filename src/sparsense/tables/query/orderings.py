"""Compares a column with a number or a time, exactly, for ``<``, ``<=``, ``>`` and ``>=``.

Each function returns the rows that match, and those that it could not read, or None if it read all.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsense._typing import Array, Bools, Floats, Ints
from sparsense.tables.query.block import Block
from sparsense.tables.query.conditions import Instant
from sparsense.tables.query.derived import instants_in
from sparsense.tables.query.weights import check_unsure
from sparsense.values import numbers, wide
from sparsense.values.amounts import Amounts
from sparsense.values.cells import Spans
from sparsense.values.columns import (
    CodedColumn,
    Column,
    DecimalColumn,
    FloatColumn,
    IntegerColumn,
)
from sparsense.values.dates import times
from sparsense.values.dates.instants import DEFAULT_YEAR, Instants

if TYPE_CHECKING:
    from decimal import Decimal

_COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "=": np.equal,
}
# Two numbers of up to so many digits that round to the same float are the same number.
_FLOAT_DIGITS = 15
_HALF_A_YEAR = 183 * 86_400
# No zone sets its clocks back by more than this.
_LONGEST_REPEAT = 2 * 3600


def number_order(
    block: Block, column: int, operator: str, bound: "Decimal"
) -> tuple[Bools, Bools | None]:
    """Compare each cell's number with a bound."""
    values = block.column(column)
    if (typed := stored_number_order(values, operator, bound)) is not None:
        return typed
    cells, decimals = values.spans(), block.decimals(column)
    floats, kinds = decimals.floats(cells, block.wait)
    check_unsure(block, decimals, cells, kinds)
    signs = text_signs(cells, floats, decimals.mark or ".", bound)
    return _COMPARE[operator](signs, 0), kinds & numbers.BAD != 0


def stored_number_order(
    values: Column, operator: str, bound: "Decimal"
) -> tuple[Bools, Bools | None] | None:
    """Compare stored numbers as their spellings compare, also for ``=``. None: they are none."""
    if isinstance(values, CodedColumn):
        found = stored_number_order(values.entries, operator, bound)
        if found is None:
            return None
        return found[0].take(values.codes), None if found[1] is None else found[1].take(
            values.codes
        )
    unread = None
    if isinstance(values, IntegerColumn):
        matching = _units_order(Amounts(values.values()), operator, bound)
    elif isinstance(values, DecimalColumn):
        matching = _units_order(values.amounts(), operator, bound)
    elif isinstance(values, FloatColumn):
        unread = np.isinf(values.values())
        matching = _float_order(values.values(), operator, bound) & ~unread
    else:
        return None
    nulls = values.nulls()
    return matching if nulls is None else matching & ~nulls, unread


def _units_order(amounts: Amounts, operator: str, bound: "Decimal") -> Bools:
    from fractions import Fraction

    scaled = Fraction(bound) * 10**amounts.places
    whole = math.floor(scaled)
    if amounts.units.ndim == 2:
        whole = min(max(whole, -(10**38)), 10**38)  # No decimal has more digits.
        return np.asarray(
            _COMPARE[operator](_wide_signs(amounts.units, whole), 0.5 * (whole < scaled))
        )
    if whole != scaled:  # The bound lies between two integers.
        if operator == "=":
            return np.zeros(len(amounts.units), np.bool_)
        operator = "<=" if operator[0] == "<" else ">"
    return np.asarray(_COMPARE[operator](amounts.units, whole))


def _wide_signs(units: Ints, whole: int) -> Array:
    """Return -1, 0 or 1 for each 128-bit integer, by its side of another."""
    low, high = wide.of(whole)[0]
    low_signs = np.where(units[:, 0].view(np.uint64) < low.view(np.uint64), -1, units[:, 0] != low)
    return np.where(units[:, 1] == high, low_signs, np.where(units[:, 1] < high, -1, 1))


def _float_order(values: Array, operator: str, bound: "Decimal") -> Bools:
    """Rounding keeps order, so only the float nearest to the bound needs its decimal compared."""
    from decimal import Decimal

    with np.errstate(over="ignore"):
        nearest = values.dtype.type(float(bound))
    tie_matches = bool(_COMPARE[operator](Decimal(str(nearest)).compare(bound), 0))
    if operator == "=":
        return np.asarray((values == nearest) & tie_matches)
    return np.asarray(_COMPARE[operator[0] + "=" if tie_matches else operator[0]](values, nearest))


def text_signs(cells: Spans, floats: Floats, mark: str, bound: "Decimal") -> Floats:
    """Return each written number's side of a bound, or NaN, given the floats nearest to them."""
    with np.errstate(over="ignore"):
        signs = floats - float(bound)
    ties = np.flatnonzero(signs == 0)
    longest = (cells.stops - cells.starts)[ties].max(initial=0)
    if len(ties) and max(longest, len(str(bound))) > _FLOAT_DIGITS:
        exact = numbers.decimals(*cells.take(ties), ord(mark), 0)[0]
        if exact is not None:
            amounts = Amounts(*exact)
            signs[ties] = 1.0 * _units_order(amounts, ">", bound) - _units_order(
                amounts, "<", bound
            )
    return signs


def time_order(block: Block, column: int, operator: str, bound: Instant) -> tuple[Bools, Bools]:
    """Compare each cell's time with a bound. If only one of the two has a year, both are in it."""
    year = DEFAULT_YEAR if bound.year is None else bound.year
    found = instants_in(block, column, year)
    seconds = found.seconds
    if bound.year is None and (found.kinds == times.TIME).any():
        seconds = _in_default_year(seconds)
    distances = seconds - bound.seconds
    _note_guesses(block, found, distances)
    # Twice the seconds leave room for the sign of the nanoseconds.
    if (distances == 0).any():
        distances = 2 * distances + np.sign(found.nanoseconds - bound.nanoseconds)
    readable = found.readable
    return _COMPARE[operator](distances, 0) & readable, ~readable


def _in_default_year(seconds: Ints) -> Ints:
    instants = seconds.astype("M8[s]")
    months = instants.astype("M8[M]")
    moved = np.datetime64(f"{DEFAULT_YEAR}-01") + months.astype(np.int64) % 12
    return np.asarray((moved + (instants - months)).astype(np.int64))


def _note_guesses(block: Block, found: Instants, distances: Ints) -> None:
    """Doubt the answer if a time could as well be on the other side of the bound."""
    yearless = found.kinds == times.YEARLESS
    if yearless.any() and (far := yearless & (np.abs(distances) > _HALF_A_YEAR)).any():
        block.audit.note_once(
            f"{block.place(int(far.argmax()))}: this time has no year. It is taken to be in the "
            "same year as the filter's time, although another year would be nearer to that.",
            doubt="times without a year may be on the other side of a filter's time",
        )
    if block.table.options.zone:
        near = (found.clocks == times.REPEATED) & (np.abs(distances) <= _LONGEST_REPEAT)
        if near.any():
            block.audit.note_once(
                f"{block.place(int(near.argmax()))}: clocks showed this time twice, as summer time "
                "ended. It is taken to be the first.",
                doubt="times that clocks showed twice may be on the other side of a filter's time",
            )
