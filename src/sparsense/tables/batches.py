"""Turns a table's blocks into checked keys and weights."""

from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.tables.query.block import LINE, Block
from sparsense.tables.query.columns import needs_key
from sparsense.tables.query.filters import passes
from sparsense.tables.query.keys import KeyRule
from sparsense.tables.query.weights import difference, is_zero, negated, read_amounts
from sparsense.tables.table import Table
from sparsense.values.amounts import Amounts
from sparsense.values.provenance import Reading
from sparsense.values.texts import Texts


class Batch(NamedTuple):
    """Text or integer keys, and a finite weight for each."""

    keys: Texts | Array
    weights: Amounts


class Batcher:
    """Makes one table's batches, as its options ask. ``wanted`` are the columns that it needs."""

    def __init__(self, table: Table, rule: KeyRule) -> None:
        self._table, self._rule = table, rule
        options = table.options
        self._keys = [table.find(column) for column in options.key] or [self._only_column()]
        self._plus, self._minus = (
            None if column is None else table.find(column)
            for column in (options.weight, options.minus)
        )
        self._summed = [column for column in (self._plus, self._minus) if column is not None]
        self.wanted = self._keys + self._summed

    def _only_column(self) -> int:
        table, options = self._table, self._table.options
        if options.weight is None and options.minus is None:
            if table.has_lines:
                return LINE
            if len([name for name in table.names if name not in table.partitions]) <= 1:
                return 0
        raise needs_key(table.name, table.names)

    def __call__(self, block: Block) -> Batch:
        """Check a block's rows, and keep the good ones."""
        screen, flipped = block.screen, self._flipped(block)
        parts = [read_amounts(block, column) for column in self._summed]
        absent = [missing for _, missing in parts if missing is not None]
        if parts and len(absent) == len(parts):
            screen.skip(np.all(absent, 0), "absent")

        def skip_keyless(rows: Bools) -> None:
            if parts:
                screen.skip(rows & np.all([is_zero(part) for part, _ in parts], 0), "absent")
            screen.skip(rows, "keyless")

        keys = self._rule.keys(block, self._keys, skip_keyless)
        amounts = [part for part, _ in parts] or [Amounts(np.ones(len(block), np.int64))]
        if self._plus is None and self._minus is not None:
            flipped = np.ones(len(block), np.bool_) if flipped is None else ~flipped
        if flipped is not None:
            amounts = [negated(part, flipped) for part in amounts]
        if screen.good is not None:
            rows = np.flatnonzero(screen.good)
            keys, amounts = keys.take(rows), [part.take(rows) for part in amounts]
        weights, twice = difference(*amounts) if len(amounts) == 2 else (amounts[0], None)
        if twice is not None:
            keys = keys.take(np.append(np.arange(len(keys)), twice))
        return Batch(keys, weights)

    def _flipped(self, block: Block) -> Bools | None:
        """Say which weights change their sign. Of two parts of one table, keep the rows in one."""
        tests, flipped = self._table.tests, None
        if self._table.options.side is None and (tests["old_where"] or tests["new_where"]):
            old, new = (passes(block, tests[flag], flag) for flag in ("old_where", "new_where"))
            flipped = old[old != new]
            block.narrow(old != new)
        if tests["negate_where"]:
            signs = passes(block, tests["negate_where"], "negate_where")
            flipped = signs if flipped is None else flipped != signs
        return flipped

    def record(self) -> None:
        """Note in the table's audit how it has been read, with columns under their own names."""
        table = self._table
        if any(column in table.respelled for column in self._keys):
            table.audit.counts["respelled"] += 1
        plus, minus = (None if at is None else table.label(at) for at in (self._plus, self._minus))
        keys = tuple(map(table.label, self._keys)) if table.options.key else ()
        asked = table.options.reading._replace(key=keys, weight=plus, minus=minus, decimal=None)
        readings: list[Reading] = []
        for column, numbers in table.numbers.items():
            known = numbers.shapes or (numbers.sure and not (numbers.typed and numbers.mark == "."))
            reading = asked._replace(
                decimal=(numbers.mark or ".") if known else None,
                assumed=bool(known) and not numbers.sure,
                twofold=numbers.shapes,
                currency=numbers.sign if column in self._summed else None,
            )
            readings.append(reading)
            if numbers.overturned:
                readings.append(reading._replace(decimal=numbers.overturned, assumed=True))
        for reading in [one for one in readings if one != asked] or [asked]:
            table.audit.readings.setdefault(reading, table.name)
