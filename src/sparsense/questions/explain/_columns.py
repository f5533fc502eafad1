"""Decides which columns are worth slicing by, when the user names none.

A column is judged by its name and by all its values, not by a sample of the first rows, which
would mislead in a sorted file.
"""

import re

import numpy as np

from sparsense._typing import Array, Floats
from sparsense.values import numbers
from sparsense.values.cells import Spans
from sparsense.values.dates.instants import read_instants
from sparsense.values.texts import Texts

# A column with more values is likely an id, and would multiply the combinations.
_MOST_VALUES = 1000
# Numbers with more distinct values than these are a measurement, unless the name says otherwise.
_MOST_WHOLE_NUMBERS = 100
_MOST_FRACTIONS = 20
# A column with no more values than this is judged only once all rows are read.
FEW_VALUES = _MOST_WHOLE_NUMBERS
# A table with fewer rows is too small to tell an id from a category by how often values repeat.
_LEAST_ROWS = 12

_LABEL_WORD = re.compile(
    "app|asn|build|category|channel|code|dc|group|id|key|no|node|nr|number|port|postcode|region|"
    "release|server|shard|site|sku|status|store|tenant|type|ver|version|zip|zone"
)
_AMOUNT_WORD = re.compile(
    "amount|amt|bytes|clicks|cnt|cost|count|distance|duration|elapsed|errors|impressions|latency|"
    "ms|orders|price|profit|qty|quantity|requests|revenue|sales|seconds|secs|sessions|sum|tax|tip|"
    "took|total|views|visits|weight"
)

_MEASUREMENT = "a measurement"


def reason_from_values(name: str, values: Texts) -> str | None:
    """Return why a column with these distinct values is no good, or None if it may be."""
    cells = Spans.of(values)
    floats, kinds, *_ = numbers.floats(*cells, ord("."), 0)
    present = kinds & numbers.MISSING == 0
    is_number = _are_numbers(cells, kinds) & present
    if not present.any():
        return None
    if is_number.sum() >= 0.9 * present.sum():
        if _is_measurement(name, floats[is_number]):
            return "an id" if _words(name)[-1:] == ["id"] else _MEASUREMENT
    elif _are_times(values):
        return "a time"
    return f"over {_MOST_VALUES:,} values" if len(values) > _MOST_VALUES else None


def reason_from_counts(name: str, values: Texts, rows: Array) -> str | None:
    """Return why a column is no good, given the rows of each value on each side, or None."""
    if len(values) == 1:
        return "one value"
    both = rows.sum(axis=0)
    if both.sum() >= _LEAST_ROWS and np.count_nonzero(both == 1) > both.sum() / 2:
        cells = Spans.of(values)
        is_numeric = _are_numbers(cells, numbers.floats(*cells, ord("."), 0)[1]).all()
        return _MEASUREMENT if is_numeric and not _is_label(name) else "an id"
    if not (rows > 0).all(axis=0).any():
        return "no value is on both sides"
    return None


def _are_numbers(cells: Spans, kinds: Array) -> Array:
    """Say which cells are numbers, given their kinds with a decimal point, or else with a comma."""
    with_comma = numbers.floats(*cells, ord(","), 0)[1]
    found: Array = (kinds & numbers.BAD == 0) | (with_comma & numbers.BAD == 0)
    return found


def _are_times(values: Texts) -> bool:
    """A version such as 4.2.10 could be a date too. A time has a year in full, or a clock."""
    first = bytes(values.data[values.offsets[0] : values.offsets[min(len(values), 20)]])
    if not re.search(rb"(19|20)\d\d|\d:\d\d", first):
        return False
    day_first, month_first = (read_instants(Spans.of(values), order) for order in ("dmy", "mdy"))
    return bool((day_first.readable | month_first.readable).mean() > 0.5)


def _is_measurement(name: str, floats: Floats) -> bool:
    if len(floats) > _MOST_VALUES:
        return True
    if _is_label(name):
        return False
    if any(map(_AMOUNT_WORD.fullmatch, _words(name))):
        return True
    are_whole = bool((floats == np.rint(floats)).all())
    return len(floats) > (_MOST_WHOLE_NUMBERS if are_whole else _MOST_FRACTIONS)


def _is_label(name: str) -> bool:
    return any(map(_LABEL_WORD.fullmatch, _words(name)[-1:]))


def _words(name: str) -> list[str]:
    """Cut ``unit_price``, ``unitPrice`` or ``Unit Price`` into lower-case words."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
