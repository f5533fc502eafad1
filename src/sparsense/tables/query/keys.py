"""Turns a block's columns into keys that a sketch takes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparsense._limits import KEY_BYTES, show_bytes
from sparsense._typing import Array, Bools
from sparsense.errors import LimitError
from sparsense.tables.audit import Screen
from sparsense.tables.query.block import Block
from sparsense.tables.query.weights import check_flat
from sparsense.values import numbers, span_kernels, wide
from sparsense.values.cells import Spans, matches, quoted, text_at
from sparsense.values.columns import CodedColumn, FloatColumn, IntegerColumn, TypedColumn
from sparsense.values.spelling import respelled
from sparsense.values.texts import Texts


class KeyRule(NamedTuple):
    """The keys that a sketch takes."""

    key_type: str = "text"
    n: int | None = None

    def keys(
        self, block: Block, columns: Sequence[int], skip: Callable[[Bools], object]
    ) -> Texts | Array:
        """Join the key columns and check the result. ``skip`` takes the rows that have no key."""
        for column in columns:
            if column < 0:
                from sparsense.tables.query.derived import refuse_unmade

                refuse_unmade(block, column)
                continue
            values = block.column(column)
            values = values.decoded() if isinstance(values, CodedColumn) else values
            if isinstance(values, TypedColumn):
                integers = _check_keys(block, values)
                if integers is not None and len(columns) == 1 and self.key_type != "text":
                    return self._in_range(integers, block.screen)
        keys, longest = _joined(block, columns, skip)
        if longest > KEY_BYTES:
            limit = show_bytes(KEY_BYTES)
            block.screen.refuse(
                keys.lengths > KEY_BYTES,
                lambda row: f"the key {quoted(text_at(keys, row))} is longer than {limit}",
                LimitError,
            )
        if self.key_type != "text":
            return self._in_range(self._integers(keys, block.screen), block.screen)
        if (wrong := span_kernels.not_utf8(keys.offsets, keys.data)) is not None:
            block.screen.refuse(
                wrong,
                lambda row: (
                    f"the key {quoted(text_at(keys, row))} has bytes that are not text "
                    "in this encoding (see --encoding)"
                ),
            )
        return keys

    def _in_range(self, keys: Array, screen: Screen) -> Array:
        low, high = self._bounds
        screen.refuse((keys < low) | (keys > high), lambda row: self._why(str(keys[row])))
        return keys.astype(f"{self.key_type}64", copy=False)

    @property
    def _bounds(self) -> tuple[int, int]:
        limits = np.iinfo(f"{self.key_type}64")
        return (limits.min, limits.max) if self.n is None else (0, min(self.n - 1, limits.max))

    def _why(self, key: str) -> str:
        low, high = self._bounds
        flag = "--key-type" if self.n is None else "--n"
        return f"the key {quoted(key)} is not a whole number from {low} to {high} (see {flag})"

    def _integers(self, keys: Texts, screen: Screen) -> Array:
        cells = Spans.of(keys)
        exact, kinds, seen, _ = numbers.decimals(*cells, ord("."), 0)
        fits: Bools = kinds == 0
        # The reader of amounts also takes 1e3, (5) and 5-, which no key is.
        signs = keys.data[(keys.data < ord("0")) | (keys.data > ord("9"))]
        if exact is None or seen & ~numbers.MISSING or not _all_lead(signs, cells):
            fits = matches(keys, r"[-+]?0*\d{1,20}(?:\.0*)?", raw=True)
            cells = Spans(cells.text, cells.starts, np.where(fits, cells.stops, cells.starts))
            exact = numbers.decimals(*cells, ord("."), 0)[0]
        assert exact is not None
        units = wide.widen(exact[0])
        low, high = units[:, 0] // 10 ** exact[1], units[:, 1]
        fits &= high == (low >> 63 if self.key_type == "int" else 0)
        screen.refuse(~fits, lambda row: self._why(text_at(keys, row)))
        return np.asarray(low).view(f"{self.key_type}64")


def _check_keys(block: Block, column: TypedColumn) -> Array | None:
    """Refuse what cannot be a key. Return the column if it is all integers."""
    check_flat(block, column)
    changed = respelled(column.array)
    if changed is not None and isinstance(column, FloatColumn):
        # pandas stores integers with gaps as floats, so those that are whole and small are ids.
        values = column.values()
        block.screen.refuse(
            changed,
            lambda row: f"the key {values[row]} is a float, which cannot name a key exactly",
        )
    elif changed is not None:
        block.audit.count("respelled", changed, block.place)
    whole = isinstance(column, IntegerColumn) and column.nulls() is None
    return column.values() if whole and isinstance(column, IntegerColumn) else None


def _all_lead(signs: Array, cells: Spans) -> bool:
    """Say whether every byte that is no digit is a minus at the start of a cell."""
    return not len(signs) or len(signs) == np.count_nonzero(
        (cells.text[cells.starts] == ord("-")) & ~cells.empty
    )


def _joined(
    block: Block, columns: Sequence[int], skip: Callable[[Bools], object]
) -> tuple[Texts, int]:
    """Return the keys and the longest length. One empty part among several is a value."""
    if len(columns) == 1:
        cells = block.spans(columns[0])
        offsets, data, longest, shortest = span_kernels.gather(*cells)
        if not shortest:
            skip(cells.empty)
        return Texts(offsets, data), longest
    from sparsense.values.spelling import join_parts

    parts = [block.spans(column) for column in columns]
    block.audit.count("respelled", np.any([part.empty for part in parts], 0), block.place)
    keys = join_parts([part.texts() for part in parts])
    return keys, int(keys.lengths.max(initial=0))
