"""Reads the rows that the join marked once more, and keeps what the answer needs of them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Ints, Words
from sparsense.fingerprints.values import to_strings
from sparsense.questions.compare._copies import RowBatch
from sparsense.questions.compare._sides import DataSide
from sparsense.questions.compare.cells.hashing import column_seeds, hash_column
from sparsense.questions.compare.cells.respelling import TimeReader
from sparsense.questions.compare.cells.rules import ColumnRule
from sparsense.questions.compare.cells.tolerance import Tolerance
from sparsense.questions.compare.join.matching import CHANGED_SEVERAL, RowMatching
from sparsense.questions.compare.join.spill import Spill, by_first_word, ranges
from sparsense.questions.compare.outcome import CHANGED
from sparsense.values.cells import Spans


class SecondPassPlan(NamedTuple):
    """What both sides' second passes share. Columns go by their positions in the recipe.

    ``suspects`` are the columns in which a changed row may differ, and ``tolerances`` has those of
    them that have one. Ranks have ``rank_bits`` bits.
    """

    key_size: int
    suspects: list[int]
    tolerances: Mapping[int, Tolerance]
    time_reader: TimeReader
    rank_bits: int


class _Marked(NamedTuple):
    """The marked rows of one batch."""

    batch: RowBatch
    rows: Ints
    ranks: Ints


class SecondPass:
    """One side's marked rows, in partitions by rank.

    ``hashes`` has each changed row's rank and its hashes in the suspect columns. ``texts`` has the
    cells in ``columns`` of each row that may be shown, and then a decimal for each tolerance.
    """

    def __init__(
        self, rules: Sequence[ColumnRule], plan: SecondPassPlan, matching: RowMatching, side: int
    ) -> None:
        self.rules, self._plan = rules, plan
        self._marks, self._last_shown = matching.marks[side], matching.last_shown
        self._count = matching.count_wanted()
        self._example_rows = matching.examples[side]
        self._seeds = column_seeds(len(rules))[:, :1]
        if matching.lists_whole_rows(side):
            self.columns = list(range(len(rules)))
        elif side or len(self._example_rows) or not plan.suspects:
            self.columns = [*range(plan.key_size), *plan.suspects]
        else:  # A changed row's key is shown as the new side has it.
            self.columns = plan.suspects
        self.hashes = Spill(1 + len(plan.suspects), plan.rank_bits)
        self.texts = Spill(0, plan.rank_bits)
        self.example_keys: list[tuple[str | None, ...]] = []

    def run(self, side: DataSide, names: Sequence[str]) -> None:
        """Read the side, whose own ``names`` for the recipe's columns are given."""
        marked = self._marked_rows(side, [names[column] for column in self.columns])
        for hashes, ranks, cells in in_order(self._extract, marked, thread_count()):
            self.hashes.add(hashes)
            self.texts.add_rows(ranks, cells)
        self.hashes.finish()
        self.texts.finish()

    def load_texts(self, parts: tuple[int, int]) -> tuple[Ints, list[Spans]]:
        """Return a range of ``texts``: the ranks in ascending order, and the rows in that order."""
        ranks, columns = self.texts.rows(parts, len(self.columns) + len(self._plan.tolerances))
        order = ranks.argsort()
        return ranks.view(np.int64)[order], [cells.take(order) for cells in columns]

    def _wanted(self) -> Iterator[Ints]:
        """Yield the (row, rank) marks that are still needed, a range of rows at a time."""
        for parts in ranges(self._marks):
            marks = self._marks.records(parts).view(np.int64)
            ranks = marks[:, 1]
            needed = (ranks <= self._last_shown) | (ranks & 3 == CHANGED_SEVERAL)
            if needed.any():
                yield marks if needed.all() else marks.compress(needed, axis=0)

    def _marked_rows(self, side: DataSide, names: Sequence[str]) -> Iterator[_Marked]:
        """Walk the batches and the marks together, and stop after the last mark."""
        groups = (np.ascontiguousarray(by_first_word(marks).T) for marks in self._wanted())
        marks = next(groups, None)
        if marks is None and not len(self._example_rows):
            return
        wanted = chain([self._example_rows], (group[:, 0] for group in self._wanted()))
        for numbers, batch in side.rows_at(names, wanted, self._count):
            while marks is not None and batch.size and marks[0, 0] <= numbers[-1]:
                (rows, ranks), rest = np.hsplit(marks, [marks[0].searchsorted(numbers[-1] + 1)])
                yield _Marked(batch, np.asarray(numbers.searchsorted(rows)), ranks)
                marks = rest if rest.size else next(groups, None)
            if len(self.example_keys) < len(self._example_rows):
                self._note_examples(
                    batch.take(np.flatnonzero(np.isin(numbers, self._example_rows)))
                )
            if marks is None and len(self.example_keys) == len(self._example_rows):
                break
        side.check_unchanged()

    def _note_examples(self, batch: RowBatch) -> None:
        parts = [
            to_strings(rule.spell(column), nulls=rule.values.as_text)
            for rule, column in zip(self.rules[: self._plan.key_size], batch.columns, strict=False)
        ]
        self.example_keys += zip(*parts, strict=True)

    def _extract(self, marked: _Marked) -> tuple[Words, Words, list[Spans]]:
        """Return the records for ``hashes``, and the ranks and columns for ``texts``."""
        batch, rows, ranks = marked
        changed, shown = ranks & 3 >= CHANGED, ranks <= self._last_shown
        hashes = self._hash_records(batch.take(rows[changed]), ranks[changed])
        return hashes, ranks[shown].view(np.uint64), self._spelled(batch.take(rows[shown]))

    def _hash_records(self, batch: RowBatch, ranks: Ints) -> Words:
        words = [ranks.view(np.uint64)]
        for column in self._plan.suspects:
            at, rule, seeds = self.columns.index(column), self.rules[column], self._seeds[column]
            words.append(hash_column(batch.columns[at], rule, batch.typed[at], seeds)[0])
        return np.stack(words, axis=1)

    def _spelled(self, batch: RowBatch) -> list[Spans]:
        pairs = zip(self.columns, batch.columns, strict=True)
        texts = [self.rules[column].spell(cells) for column, cells in pairs]
        for column, tolerance in self._plan.tolerances.items():
            from sparsense.questions.compare.cells.distances import as_decimals

            at, rule = self.columns.index(column), self.rules[column]
            cells, typed = batch.columns[at], batch.typed[at]
            texts.append(as_decimals(cells, rule, typed, tolerance, self._plan.time_reader))
        return texts
