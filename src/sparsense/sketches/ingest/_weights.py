"""Turns users' weights into `Amounts`, keeping every digit of integers and decimals."""

import math
import numbers
from itertools import compress
from typing import Any

import numpy as np

from sparsense._typing import Array, Floats
from sparsense.errors import InputError, InputTypeError
from sparsense.sketches.ingest.events import plain_numbers
from sparsense.sketches.ingest.flat import arrow_numbers, kinds_in, loaded, missing
from sparsense.values.amounts import MOST_PLACES, Amounts

# Where floats are mixed with integers or decimals, all are summed as floats. From an absolute sum
# of this many units on, that may round away the last digit of the integers and decimals.
_LOSES_DIGITS = 2.0**46


def amounts_of(column: Any, what: str) -> Amounts:
    """Convert what `flatten` returned. ``what`` is what errors call one of the numbers."""
    if isinstance(column, list):
        plain = plain_numbers(column)
        return _of_objects(column, what) if plain is None else Amounts(plain)
    if not isinstance(column, np.ndarray):
        if column.null_count:
            raise missing(what)
        if str(column.type).startswith("decimal") and len(column):
            return _of_arrow_decimals(column, what)
        column = arrow_numbers(column)
    if column is None or column.dtype.kind not in "biuf":
        raise InputTypeError(f"{what}s must be real numbers. Convert them first.")
    if column.dtype.kind == "u" and column.itemsize == 8 and column.max(initial=0) >= 1 << 63:
        return Amounts(column.astype(np.float64), rounded=True)
    return Amounts(column)  # Narrow types are widened a piece at a time.


def _of_arrow_decimals(array: Any, what: str) -> Amounts:
    width, places = array.type.byte_width, array.type.scale
    if places < 0:
        return _of_objects(array.to_pylist(), what)
    dtype, words = (np.int32, 1) if width == 4 else (np.int64, width // 8)
    units: Array = np.frombuffer(
        array.buffers()[1], dtype, len(array) * words, array.offset * width
    )
    if words == 1:
        return Amounts(units.astype(np.int64), places)
    units = units.reshape(-1, words)
    if (units[:, 2:] != units[:, 1:2] >> 63).any():
        return _of_objects(array.to_pylist(), what)
    return Amounts(units[:, :2], places)


def _of_objects(values: list[Any], what: str) -> Amounts:
    exact_types = (numbers.Integral, np.bool_, *loaded("decimal", "Decimal"))
    kinds = kinds_in(values, what)
    for kind in kinds:
        if not issubclass(kind, (numbers.Real, *exact_types)) or kind is np.timedelta64:
            raise InputTypeError(f"{what}s must be real numbers, not {kind.__name__}")
    try:
        floats = np.array(values, np.float64)
    except (OverflowError, ValueError):
        raise InputError(f"a {what} is too large for float64, or not a number") from None
    exact = {kind for kind in kinds if issubclass(kind, exact_types)}
    if not exact or not np.isfinite(floats).all():
        return Amounts(floats)
    if exact == kinds:
        return _in_units(values, floats) or Amounts(floats, rounded=True)
    return _of_mixed(values, floats, exact)


def _of_mixed(values: list[Any], floats: Floats, exact: set[type]) -> Amounts:
    """Convert a list that has both floats and numbers of the ``exact`` types."""
    is_exact = np.array(list(map(exact.__contains__, map(type, values))))
    others = floats[~is_exact]
    if (others == np.rint(others)).all() and np.abs(others).max() < 2.0**53:
        return _in_units(values, floats) or Amounts(floats, rounded=True)
    some = _in_units(list(compress(values, is_exact.tolist())), floats[is_exact])
    if some is None:
        return Amounts(floats, rounded=True)
    with np.errstate(over="ignore"):
        loses_digits = np.abs(floats).sum() * 10.0**some.places >= _LOSES_DIGITS
    return Amounts(floats, rounded=bool(loses_digits and some.units.any()))


def _in_units(values: list[Any], floats: Floats) -> Amounts | None:
    """Return integers and decimals in their smallest unit, or None if int64 cannot hold that."""
    sizes = np.abs(floats)
    # The ratio of a number like 1e-999999999 would take minutes to work out.
    tiny = np.flatnonzero(sizes < 10.0**-MOST_PLACES / 2).tolist()
    if sizes.max() >= 2.0**63 or any(map(values.__getitem__, tiny)):
        return None
    if (plain := plain_numbers(values)) is not None and plain.dtype == np.int64:
        return Amounts(plain)
    numerators, denominators = zip(*map(_ratio, values), strict=True)
    common = math.lcm(*set(denominators))
    places = next((count for count in range(MOST_PLACES + 1) if 10**count % common == 0), None)
    if places is None:
        return None
    units = np.array(numerators, object) * (10**places // np.array(denominators, object))
    plain = plain_numbers(units.tolist())
    return None if plain is None else Amounts(plain, places)


def _ratio(value: Any) -> tuple[int, int]:
    return value.as_integer_ratio() if hasattr(value, "as_tuple") else (int(value), 1)
