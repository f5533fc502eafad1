"""One spelling of each typed value, whatever wrote it. docs/typed-inputs.md has the table.

Stored sketches and fingerprints freeze these spellings.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools, Ints
from sparsense.errors import InputTypeError
from sparsense.values import _spelling
from sparsense.values.arrow import (
    array_of,
    buffers_of,
    is_uuid,
    nulls_of,
    plain_column,
    spelled_meaning,
    values_of,
)
from sparsense.values.texts import NO_TEXTS, Texts, contiguous

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_FOREVER = 2**63 - 1


def spell_column(array: Any) -> Texts:
    """Write an Arrow column as text, with nulls and NaN empty. Strings pass unchecked."""
    array = plain_column(array)
    if len(array) == 0:
        return NO_TEXTS
    if array.null_count == len(array):
        return Texts(np.zeros(len(array) + 1, np.int64), NO_TEXTS.data)
    texts = _spelled(array)
    return _emptied(texts, nulls_of(array)) if array.null_count else texts


def join_parts(parts: Sequence[Texts]) -> Texts:
    """Join the parts of keys by a tab, escaping so that different parts never give one key."""
    return parts[0] if len(parts) == 1 else Texts(*_spelling.joined(list(map(buffers_of, parts))))


def respelled(array: Any) -> Bools | None:
    """Mark the keys that version 1 sketches spell otherwise or lack. None: there can be none."""
    import pyarrow as pa

    array = plain_column(array)
    kind, types = array.type, pa.types
    if len(array) == 0:
        return None
    if types.is_floating(kind):
        values = values_of(array, f"f{kind.byte_width}")
        with np.errstate(invalid="ignore"):
            exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
            changed = (np.abs(values - np.rint(values)) > 0) | (np.abs(values) >= exact_below)
    elif types.is_timestamp(kind) or types.is_time(kind) or types.is_date(kind):
        seconds, nanos = seconds_of(array)
        # Those had every digit of their unit, the clock of their zone, and 16 bits for the year.
        padded = {"us": 10**6, "ns": 10**3}.get(getattr(kind, "unit", ""))
        changed = (seconds > 971_890_963_199) | (seconds < -1_096_193_779_200)
        changed |= getattr(kind, "tz", None) not in (None, "UTC")
        changed |= (seconds >= _DAY) & types.is_time(kind)
        if padded:
            changed |= (nanos != 0) & (nanos % padded == 0)
    elif types.is_duration(kind):
        changed = (values_of(array, "i8") != 0) & (kind.unit != "s")
    elif types.is_decimal(kind):
        changed = _differ(spell_column(array), _printed(array))
    elif _is_binary(kind):
        changed = spell_column(array).lengths != _bytes_of(array).lengths
    elif (
        types.is_nested(kind)
        or types.is_interval(kind)
        or is_uuid(kind)
        or spelled_meaning(kind) == "time"
    ):
        changed = np.ones(len(array), np.bool_)
    else:
        return None
    return np.asarray(changed & ~nulls_of(array))


def spell_integers(values: Array) -> Texts:
    """Write signed or unsigned integers of any width."""
    words = contiguous(values, np.int64)
    return Texts(*_spelling.integers(words, is_signed=values.dtype.kind == "i"))


def spell_numbers(printed: Texts) -> Texts:
    """Respell numbers that a program printed: ``1.50`` and ``15E-1`` are ``1.5``."""
    return Texts(*_spelling.plain_numbers(*buffers_of(printed)))


def spell_instants(seconds: Ints, nanos: Ints) -> Texts:
    """Write times without a zone, given in seconds since 1970 and nanoseconds."""
    return Texts(*_spelling.times(seconds, nanos, date=True, clock=True, utc=False))


def spell_intervals(months: Array, days: Array, micros: Array) -> Texts:
    """Write intervals in microseconds, which can be longer than Arrow's."""
    from sparsense.values._compound import CompoundSpeller

    return CompoundSpeller(spell_column).intervals(months, days, micros, places=6)


def _spelled(array: Any) -> Texts:
    import pyarrow as pa

    kind, types = array.type, pa.types
    if types.is_string(kind) or types.is_large_string(kind):
        return Texts.from_arrow(array)
    if types.is_integer(kind):
        return spell_integers(values_of(array, str(kind)))
    if types.is_boolean(kind):
        return _printed(array)
    if types.is_float16(kind):  # Arrow prints these as the doubles that they equal.
        distinct, rows = np.unique(values_of(array, "f2"), return_inverse=True)
        printed = np.strings.ljust(distinct.astype("S"), 16, b"e")
        cuts = 16 * np.arange(len(printed) + 1)
        return spell_numbers(Texts(cuts, printed.astype("S16").view(np.uint8))).take(rows)
    if types.is_floating(kind) or types.is_decimal(kind):
        return spell_numbers(_printed(array))
    if types.is_timestamp(kind) or types.is_time(kind) or types.is_date(kind):
        date, clock = not types.is_time(kind), not types.is_date(kind)
        utc = bool(getattr(kind, "tz", None))
        return Texts(*_spelling.times(*seconds_of(array), date=date, clock=clock, utc=utc))
    if _is_binary(kind) or is_uuid(kind):
        return Texts(*_spelling.binary(*buffers_of(_bytes_of(array)), uuid=is_uuid(kind)))
    if spelled_meaning(kind):
        return Texts.from_arrow(array.storage)
    from sparsense.values._compound import CompoundSpeller

    if (texts := CompoundSpeller(spell_column).spell(array)) is None:
        raise InputTypeError(f"values of the type {kind} have no spelling. Convert them to text.")
    return texts


def seconds_of(array: Any) -> tuple[Ints, Ints]:
    """Return seconds and nanoseconds. DuckDB and PostgreSQL keep the extremes for infinity."""
    kind = array.type
    stored = values_of(array, f"i{kind.byte_width}")
    ticks = stored.astype(np.int64)
    if str(kind).startswith("date32"):
        seconds, nanos = ticks * _DAY, np.zeros_like(ticks)
    else:
        per_second = _PER_SECOND[getattr(kind, "unit", "ms")]
        seconds = ticks // per_second
        nanos = (ticks - seconds * per_second) * (10**9 // per_second)
    if getattr(kind, "unit", "") != "ns":  # There they are pandas' first and last times.
        most = np.iinfo(stored.dtype).max
        seconds[stored == most], seconds[stored <= -most] = _FOREVER, -_FOREVER
    return seconds, nanos


def _printed(array: Any) -> Texts:
    return Texts.from_arrow(array.cast("large_string"))


def _bytes_of(array: Any) -> Texts:
    array = getattr(array, "storage", array)
    return Texts.from_arrow(array.cast("large_binary").view("large_string"))


def _is_binary(kind: Any) -> bool:
    return str(kind).startswith(("binary", "large_binary", "fixed_size_binary"))


def _emptied(texts: Texts, rows: Bools) -> Texts:
    lengths = texts.lengths
    if not lengths[rows].any():
        return texts
    kept = texts.data[texts.offsets[0] : texts.offsets[-1]][np.repeat(~rows, lengths)]
    return Texts.from_lengths(np.where(rows, 0, lengths), kept)


def _differ(first: Texts, second: Texts) -> Bools:
    import pyarrow.compute as pc

    return values_of(pc.not_equal(array_of(first), array_of(second)).cast("uint8"), np.bool_)
