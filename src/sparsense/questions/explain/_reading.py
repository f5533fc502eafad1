"""Reads both sides into a `CellSums`. Threads encode the blocks, which are then added in order."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from sparsense._typing import Array, Bools, Bytes
from sparsense.errors import InputError
from sparsense.questions.explain import _columns
from sparsense.questions.explain._conditions import ConditionCounts
from sparsense.questions.explain._tally import NEW, OLD, CellSums, Coded, CodedRows
from sparsense.questions.explain.measure import BoundMeasure, Measure, RowValues
from sparsense.questions.explain.search.cells import MeasureKind
from sparsense.questions.inputs import Reader, Side
from sparsense.tables.audit import Audit
from sparsense.tables.batches import record_reading
from sparsense.tables.query.block import LINE, Block
from sparsense.tables.query.columns import NoColumnError, plain_name
from sparsense.tables.query.patterns import group_names
from sparsense.tables.query.weights import check_flat
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source
from sparsense.tables.table import Table
from sparsense.tables.whole_rows import all_columns
from sparsense.values import dictionaries, span_kernels
from sparsense.values.columns import Column, TypedColumn, as_dictionary
from sparsense.values.texts import contiguous

# So many rows usually show all of a dictionary's values, which spares a pass over the others.
_GLANCE_ROWS = 4096


class Tallying:
    """One reading of all the tables.

    With no ``by``, it starts with every column of the first table, and drops each one that turns
    out to be no good. ``left_out`` has the reasons.
    """

    def __init__(self, by: Sequence[str], measure: Measure, depth: int) -> None:
        self._by, self._measure, self._depth = by, measure, depth
        self.tally: CellSums | None = None
        self.left_out: dict[str, str] = {}
        self._condition_counts = ConditionCounts()

    def read(self, reader: Reader, sides: Sequence[Side], audit: Audit) -> "Tallying":
        """Add every side's tables, and return this reading."""
        for side in sides:
            with reader.bar("Reading", side.local) as moves:
                for source, move in zip(side.local, moves, strict=True):
                    audit.absorb(self._read_source(reader, side, source, move))
                    reader.follow_marks(*audit.readings)
        condition = self._measure.condition_as_typed(reader.options)
        if caveat := self._condition_counts.caveat(condition):
            audit.note(caveat, guess=caveat)
        return self

    def _read_source(
        self, reader: Reader, side: Side, source: Source, move: Callable[[int], None]
    ) -> Audit:
        # The reader finds a log's or a JSON file's fields by the names that the options have.
        named = (*self._by, *self._measure.columns(reader.options))
        options, audit = dataclasses.replace(reader.options_for(side), key=named), Audit()
        for table in open_tables(source, options, audit, whole=not self._by):
            measure = BoundMeasure(self._measure, table)
            columns = self._named_columns(table) if self._by else self._own_columns(table, measure)
            work = functools.partial(self._encode, table, measure, columns)
            for rows in table.map([*columns.values(), *measure.columns], work):
                self._add(rows)
                move(source.position)
            keys = [table.find(column) for column in self._by]
            record_reading(table, keys, measure.plus, measure.minus)
        if not audit.seen:
            audit.note(f"{source.name} has no rows of data")
        return audit

    def _named_columns(self, table: Table) -> dict[str, int]:
        """Return the user's columns, under the names that the first table has for them."""
        columns = [table.find(column) for column in self._by]
        if self.tally is None:
            labels = list(map(table.label, columns))
            for position, column in enumerate(columns):
                if column in columns[:position]:
                    raise InputError(f"--by names the column {labels[position]} twice")
            names = labels if len(set(labels)) == len(labels) else list(self._by)
            self.tally = CellSums(names, self._depth)
        return dict(zip(self.tally.names, columns, strict=True))

    def _own_columns(self, table: Table, measure: BoundMeasure) -> dict[str, int]:
        """Return the columns that are still in the running, and that this table has."""
        columns = {
            name: at for name, at in all_columns(table, prefer_lines=False).items() if at != LINE
        }
        for _, pattern in table.options.extract:
            columns |= {name: table.find(name) for name in group_names(pattern)}
        if self.tally is None:
            for name, column in columns.items():
                if reason := _reason_from_role(table, measure, column):
                    self.left_out[name] = reason
            self.tally = CellSums(
                [name for name in columns if name not in self.left_out], self._depth
            )
        known = {plain_name(name) for name in (*self.tally.names, *self.left_out)}
        for name in columns:
            if plain_name(name) not in known:
                self.left_out[name] = "not in every input"
        found = {}
        for name in self.tally.names:
            try:
                found[name] = columns[name] if name in columns else table.find(name)
            except NoColumnError:
                self._drop({name: "not in every input"})
        return found

    def _encode(
        self, table: Table, measure: BoundMeasure, columns: dict[str, int], block: Block
    ) -> CodedRows:
        """Screen a block's rows and encode their columns. This runs on any thread."""
        sides, tested = _sides_and_tests(table, measure, block)
        values = measure.read(block, tested)
        # A column that is dropped meanwhile is not needed, so timing changes nothing.
        wanted = {name: at for name, at in columns.items() if name not in self.left_out}
        coded = {name: _coded(block, column) for name, column in wanted.items()}
        if self._by:
            for name, column in wanted.items():
                _refuse_unreadable(block, column, coded[name])
        if (good := block.screen.good) is None:
            return CodedRows(coded, sides, _contiguous(values, slice(None)), tested)
        coded = {
            name: _used(column._replace(codes=column.codes[good])) for name, column in coded.items()
        }
        matching = None if tested is None else tested[good]
        return CodedRows(coded, sides[good], _contiguous(values, good), matching)

    def _add(self, rows: CodedRows) -> None:
        assert self.tally is not None
        if not len(rows.sides):
            return
        if rows.matching is not None:
            self._condition_counts.add(rows.sides, rows.matching)
        counts = {name: self.tally.value_count(name) for name in self.tally.names}
        numbers = self.tally.number_values(rows)
        if not self._by:
            # Only what more values cannot undo is decided now, to keep the combinations few.
            grown = [name for name, count in counts.items() if count < self.tally.value_count(name)]
            self._drop_by_values(
                [name for name in grown if self.tally.value_count(name) > _columns.FEW_VALUES]
            )
        self.tally.add(rows, numbers)

    def _drop_by_values(self, names: list[str]) -> None:
        assert self.tally is not None
        values = self.tally.values
        self._drop({name: _columns.reason_from_values(name, values(name)) for name in names})

    def _drop(self, reasons: dict[str, str | None]) -> None:
        assert self.tally is not None
        if dropped := {name: reason for name, reason in reasons.items() if reason}:
            self.left_out |= dropped
            self.tally.drop(list(dropped))

    def finish(self) -> None:
        """Drop the columns that only all the rows together show to be no good."""
        assert self.tally is not None
        if self._by:
            return
        self._drop_by_values(self.tally.names)
        cells, reasons = self.tally.cells(MeasureKind.ROWS), {}
        for name, codes in zip(self.tally.names, cells.codes, strict=True):
            rows = np.stack([np.bincount(codes, side) for side in cells.rows])
            reasons[name] = _columns.reason_from_counts(name, self.tally.values(name), rows)
        self._drop(reasons)


def _reason_from_role(table: Table, measure: BoundMeasure, column: int) -> str | None:
    """Return why a column is no good before any value is seen, or None."""
    split = [at for flag in ("old_where", "new_where") for at, _ in table.tests[flag]]
    if column in _with_sources(table, measure.columns):
        return "part of the measure"
    if column in _with_sources(table, split):
        return "part of the split"
    if column >= 0 and (column_type := getattr(table, "column_type", None)):
        import pyarrow as pa

        if pa.types.is_nested(column_type(column)[0]):
            return "a list or a record"
    return None


def _with_sources(table: Table, columns: list[int]) -> set[int]:
    """Return some columns, and those that they are made from."""
    found = set(columns)
    for column in columns:
        while column < 0:
            column = table.derived[~column].source
            found.add(column)
    return found


def _sides_and_tests(
    table: Table, measure: BoundMeasure, block: Block
) -> tuple[Bytes, Bools | None]:
    """Keep the rows that are on a side. Return which side that is, and the measure's `test`."""
    if table.options.side is not None:
        tested = measure.test(block)
        return np.full(len(block), OLD if table.options.side == "old" else NEW, np.uint8), tested
    from sparsense.tables.query.filters import decided

    old, new = decided(block, {flag: table.tests[flag] for flag in ("old_where", "new_where")})
    sides = old.view(np.uint8) * np.uint8(OLD) + new.view(np.uint8) * np.uint8(NEW)
    if (both := old & new).any():
        block.audit.note_once(
            f"{block.place(int(both.argmax()))}: the row matches both --old-where and --new-where",
            guess="some rows match both --old-where and --new-where, and count on both sides",
        )
    if not sides.all():
        block.narrow(sides != 0)
        sides = sides[sides != 0]
    before = block.rows
    tested = measure.test(block)
    if len(block) < len(sides):  # The test could not decide some rows.
        assert block.rows is not None
        sides = sides[block.rows if before is None else np.searchsorted(before, block.rows)]
    return sides, tested


def _coded(block: Block, column: int) -> Coded:
    """Return a column as codes into its distinct spellings."""
    values: Column = block.column(column)
    if (coded := as_dictionary(values)) is not None:
        if isinstance(coded.entries, TypedColumn):
            check_flat(block, coded.entries)
        entries = coded.entries.texts()
        return _used(Coded(contiguous(coded.codes, np.int32), np.arange(len(entries)), entries))
    if isinstance(values, TypedColumn):
        check_flat(block, values)
    texts = values.texts()
    offsets, data = contiguous(texts.offsets, np.int64), contiguous(texts.data, np.uint8)
    codes, firsts = dictionaries.encode_strings(offsets, data)
    return Coded(codes, np.arange(len(firsts)), texts.take(firsts))


def _used(column: Coded) -> Coded:
    """Keep only the values that some row has."""
    for codes in (column.codes[:_GLANCE_ROWS], column.codes):
        is_used = dictionaries.first_rows(codes, len(column.positions)) >= 0
        if is_used.all():
            return column
    values = column.values.take(column.positions[is_used])
    return Coded(column.codes, np.maximum(np.cumsum(is_used) - 1, 0), values)


def _refuse_unreadable(block: Block, column: int, coded: Coded) -> None:
    """Refuse the rows whose cell is not the time or address that was asked for, or is no text."""
    if column < 0:
        from sparsense.tables.query.derived import refuse_unmade

        refuse_unmade(block, column)
    offsets = contiguous(coded.values.offsets, np.int64)
    wrong: Array | None = span_kernels.not_utf8(offsets, contiguous(coded.values.data, np.uint8))
    if wrong is not None:
        block.screen.refuse(
            wrong[coded.positions][coded.codes],
            lambda _: "a value has bytes that are not text in this encoding (see --encoding)",
        )


def _contiguous(values: RowValues, rows: Bools | slice) -> RowValues:
    amount, base = (
        None if numbers is None else contiguous(numbers[rows], np.float64) for numbers in values[:2]
    )
    return RowValues(amount, base, values.places)
