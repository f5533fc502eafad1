"""Spells the values that are made of others: lengths of time, and lists and records as JSON."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._typing import Array
from sparsense.values import _spelling
from sparsense.values.arrow import (
    array_of,
    buffers_of,
    is_number_text,
    nulls_of,
    plain_column,
    values_of,
)
from sparsense.values.texts import Texts

_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9}


class CompoundSpeller:
    """``spell_part`` writes a column of the parts, which may be compound themselves."""

    def __init__(self, spell_part: Callable[[Any], Texts]) -> None:
        self._spell_part = spell_part

    def spell(self, array: Any) -> Texts | None:
        """Write a duration, interval, list, map or struct. Return None for anything else."""
        kind = array.type
        if pa.types.is_duration(kind):
            printed = _joined(self._spelled(array.view(pa.int64())), f"e-{_PLACES[kind.unit]}")
            return Texts(*_spelling.plain_numbers(*buffers_of(Texts.from_arrow(printed))))
        if kind == pa.month_day_nano_interval():
            parts = values_of(array, [("months", "i4"), ("days", "i4"), ("nanos", "i8")])
            return self.intervals(parts["months"], parts["days"], parts["nanos"], places=9)
        if pa.types.is_struct(kind):
            pieces: list[Any] = []
            for field, child in zip(kind, array.flatten(), strict=True):
                separator = "," if pieces else ""
                pieces += [separator + json.dumps(field.name, ensure_ascii=False), ":"]
                pieces.append(self._json(child))
            return Texts.from_arrow(_joined(pa.repeat(_word("{"), len(array)), *pieces, "}"))
        if pa.types.is_map(kind):
            entries = array.view(pa.list_(pa.field("entries", array.values.type, nullable=False)))
            keys, items = entries.flatten().flatten()
            return _listed(
                entries, _joined(_quoted(self._spelled(keys)), ":", self._json(items)), "{}"
            )
        if pa.types.is_nested(kind) and not pa.types.is_union(kind):
            return _listed(array, self._json(array.flatten()), "[]")
        return None

    def intervals(self, months: Array, days: Array, ticks: Array, places: int) -> Texts:
        """Write seconds, as for a duration. Months have no length, so they give ``P14MT1.5S``."""
        whole, part = pa.decimal256(20, 0), pa.decimal256(20, places)
        seconds = pc.add(
            array_of(days.astype(np.int64) * 86_400).cast(whole),
            array_of(ticks.astype(np.int64)).cast(whole).view(part),
        )
        seconds, count = self._spelled(seconds), array_of(months.astype(np.int64))
        period = _joined("P", self._spelled(count), "MT", seconds, "S")
        return Texts.from_arrow(pc.if_else(count.cast(pa.bool_()), period, seconds))

    def _json(self, array: Any) -> Any:
        array = plain_column(array)
        texts, kind, types = self._spell_part(array), array.type, pa.types
        number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
        if number or is_number_text(kind) or types.is_boolean(kind) or types.is_nested(kind):
            return pc.coalesce(array_of(texts, texts.lengths == 0), _word("null"))
        return pc.coalesce(_quoted(array_of(texts, nulls_of(array))), _word("null"))

    def _spelled(self, array: Any) -> Any:
        return array_of(self._spell_part(array))


def _listed(lists: Any, items: Any, brackets: str) -> Texts:
    lengths = values_of(lists.value_lengths().cast(pa.int64()), np.int64)
    offsets = np.append(0, np.where(nulls_of(lists), 0, lengths).cumsum())
    inside = pc.binary_join(pa.LargeListArray.from_arrays(array_of(offsets), items), _word(","))
    return Texts.from_arrow(_joined(brackets[0], inside, brackets[1]))


def _quoted(strings: Any) -> Any:
    present = np.bincount(Texts.from_arrow(strings).data, minlength=128)
    for char in ("\\", '"', *map(chr, range(32))):
        if present[ord(char)]:
            strings = pc.replace_substring(strings, char, json.dumps(char)[1:-1])
    return _joined('"', strings, '"')


def _word(text: str) -> Any:
    data = np.frombuffer(text.encode(), np.uint8)
    return array_of(Texts(np.array([0, len(data)]), data))[0]


def _joined(*pieces: Any) -> Any:
    pieces = tuple(_word(piece) if isinstance(piece, str) else piece for piece in pieces)
    return pc.binary_join_element_wise(*pieces, _word(""))
