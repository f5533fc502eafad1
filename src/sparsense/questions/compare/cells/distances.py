"""Decides which pairs of differing cells lie within a `Tolerance`.

Numbers and times are first written as plain decimals. Floats then decide the clear cases, and exact
decimal arithmetic those at the boundary, so that 1.005 is within 0.005 of 1.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._typing import Bools, Floats
from sparsense.questions.compare.cells.respelling import TimeReader, intervals, replaced
from sparsense.questions.compare.cells.rules import ColumnRule
from sparsense.questions.compare.cells.tolerance import Tolerance
from sparsense.questions.compare.cells.types import TypeFamily
from sparsense.values.arrow import array_of, values_of
from sparsense.values.cells import Spans, matches
from sparsense.values.columns import Column
from sparsense.values.dates import times
from sparsense.values.spelling import spell_column, spell_numbers
from sparsense.values.texts import Texts

_NUMBER = r"[-+]?(\d+|\d*[.{mark}]\d+)([eE][-+]?\d{{1,3}})?"
_MAY_GROUP_THOUSANDS = r"[-+]?[1-9]\d{0,2}\.\d{3}"
_TIME_OF_DAY = r"\d\d:\d\d:\d\d(\.\d+)?"
# The product of two such decimals still fits in Arrow's widest.
_EXACT, _FITS_EXACT = pa.decimal256(37, 18), r"-?\d{1,19}(\.\d{1,18})?"
_ROUNDING = 2.0**-50  # More than the relative error of the few float operations in `within`.


def as_decimals(
    column: Column, rule: ColumnRule, typed: bool, tolerance: Tolerance, time_reader: TimeReader
) -> Spans:
    """Write cells as plain decimals, and times as seconds. Any other cell becomes empty."""
    cells = rule.respell(column)
    if tolerance.kind != "duration" or TypeFamily.INTERVAL in (rule.own.family, rule.other.family):
        return _numbers(cells, rule.values.mark, typed)
    return _seconds(cells, time_reader)


def _numbers(cells: Spans, mark: str, typed: bool) -> Spans:
    texts = cells.texts()
    readable = matches(texts, _NUMBER.format(mark=mark))
    if mark == "," and not typed:
        readable &= ~matches(texts, _MAY_GROUP_THOUSANDS)
    rows = np.flatnonzero(readable)
    pointed = pc.replace_substring(texts.take(rows).to_arrow(), ",", ".")
    plain = spell_numbers(Texts.from_arrow(pc.utf8_ltrim(pointed, "+")))
    return replaced(_emptied(cells), rows, plain)


def _seconds(cells: Spans, time_reader: TimeReader) -> Spans:
    instants = time_reader.instants(cells)
    time_reader.note_ambiguous(cells, instants)
    seconds, nanoseconds, kinds, _ = instants
    rows = np.flatnonzero(kinds == times.TIME)
    whole = array_of(seconds[rows]).cast(pa.decimal128(20, 0))
    fraction = array_of(nanoseconds[rows]).cast(pa.decimal128(20, 0)).view(pa.decimal128(20, 9))
    found = replaced(_emptied(cells), rows, spell_column(pc.add(whole, fraction)))
    rows = np.flatnonzero(matches(cells.texts(), _TIME_OF_DAY))
    since_midnight = _numbers(intervals(cells.take(rows)), ".", typed=True)
    return replaced(found, rows, since_midnight.texts())


def _emptied(cells: Spans) -> Spans:
    return cells._replace(stops=cells.starts)


def within(old: Spans, new: Spans, tolerance: Tolerance) -> Bools:
    """Say which pairs of cells from `as_decimals` are no further apart than the tolerance."""
    before, after = _floats(old), _floats(new)
    with np.errstate(all="ignore"):
        larger = np.maximum(np.abs(before), np.abs(after))
        bound = float(tolerance.size) * (larger if tolerance.kind == "share" else 1)
        excess, error = np.abs(after - before) - bound, _ROUNDING * (larger + bound)
        passes, unsure = excess < -error, np.flatnonzero(np.abs(excess) <= error)
    if len(unsure):
        passes[unsure] = _exactly_within(old.take(unsure), new.take(unsure), tolerance)
    return np.asarray(passes)


def _floats(cells: Spans) -> Floats:
    values = array_of(cells.texts(), cells.empty).cast(pa.float64())
    return np.where(cells.empty, np.nan, values_of(values, np.float64))


def _exactly_within(old: Spans, new: Spans, tolerance: Tolerance) -> Bools:
    """A pair with more digits than `_EXACT` holds is not let pass."""
    before, after = _decimals(old.texts()), _decimals(new.texts())
    bound = _decimals(Texts.from_list([f"{tolerance.size.normalize():f}"]))[0]
    if tolerance.kind == "share":
        bound = pc.multiply(pc.max_element_wise(pc.abs(before), pc.abs(after)), bound)
    passes = pc.less_equal(pc.abs(pc.subtract(after, before)), bound)
    return values_of(pc.and_kleene(passes.is_valid(), passes).cast("uint8"), np.bool_)


def _decimals(texts: Texts) -> Any:
    return array_of(texts, ~matches(texts, _FITS_EXACT)).cast(_EXACT)
