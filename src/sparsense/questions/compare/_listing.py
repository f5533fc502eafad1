"""Puts the two sides' differing rows together: which cells differ, and the pages of the answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Bools, Ints
from sparsense.fingerprints.stored import Recipe
from sparsense.fingerprints.values import to_strings
from sparsense.questions.compare._second_pass import SecondPass, SecondPassPlan
from sparsense.questions.compare.join.matching import CHANGED_SEVERAL
from sparsense.questions.compare.join.spill import by_first_word, ranges
from sparsense.questions.compare.outcome import ADDED, CHANGED, PAGE_ROWS, REMOVED, Page
from sparsense.values.cells import Spans

_Texts = tuple[Ints, list[Spans]]  # What `SecondPass.load_texts` returns.
_MAX_THREADS = 2  # Each holds a range of whole rows, and printing cannot keep up with more.


class _Changes(NamedTuple):
    """The changed rows of a range, in order. The masks have a row for each suspect column.

    ``differs`` marks the cells that differ at all, ``tolerated`` those of them within a tolerance,
    and ``measured`` those that a tolerance could be applied to.
    """

    ranks: Ints
    differs: Bools
    tolerated: Bools
    measured: Bools


class CellCounts(NamedTuple):
    """Counts of cells by suspect column, and of the rows in which every difference is tolerated.

    ``in_several`` counts the differing cells of the rows that have more than one.
    """

    in_several: Ints
    tolerated: Ints
    measured: Ints
    tolerated_rows: int


class DifferingRows:
    """The differing rows of both sides, read a range of ranks at a time."""

    def __init__(
        self, old: SecondPass, new: SecondPass, plan: SecondPassPlan, recipe: Recipe
    ) -> None:
        self._sides, self._plan, self._recipe = (old, new), plan, recipe

    def tally(self) -> CellCounts:
        """Count what the join alone could not."""
        cells, rows = np.zeros((3, len(self._plan.suspects)), np.int64), 0
        spills = [side.hashes for side in self._sides]
        if self._plan.tolerances:
            spills += [side.texts for side in self._sides]
        for ranks, differs, tolerated, measured in in_order(
            self._changes, ranges(*spills), thread_count()
        ):
            in_several = differs & (ranks % 4 == CHANGED_SEVERAL)
            cells += [np.count_nonzero(mask, axis=1) for mask in (in_several, tolerated, measured)]
            rows += int(np.count_nonzero((differs == tolerated).all(axis=0)))
        return CellCounts(cells[0], cells[1], cells[2], rows)

    def pages(self, count: int) -> Iterator[Page]:
        """Yield the first ``count`` rows that differ."""
        spills = [spill for side in self._sides for spill in (side.texts, side.hashes)]
        threads = min(thread_count(), _MAX_THREADS)
        for changes, old, new in in_order(self._load, ranges(*spills), threads) if count else ():
            beyond = changes.differs & ~changes.tolerated
            passing = changes.ranks[~beyond.any(axis=0)]
            ranks = np.setdiff1d(np.union1d(old[0], new[0]), passing, assume_unique=True)[:count]
            for start in range(0, len(ranks), PAGE_ROWS):
                yield self._page(ranks[start : start + PAGE_ROWS], changes.ranks, beyond, old, new)
            count -= len(ranks)
            if not count:
                return

    def _load(self, parts: tuple[int, int]) -> tuple[_Changes, _Texts, _Texts]:
        old, new = (side.load_texts(parts) for side in self._sides)
        return self._changes(parts), old, new

    def _changes(self, parts: tuple[int, int]) -> _Changes:
        old, new = (side.hashes.records(parts) for side in self._sides)
        old, new = by_first_word(old), by_first_word(new)
        ranks, differs = old[:, 0].astype(np.int64), np.ascontiguousarray((old != new).T[1:])
        changes = _Changes(ranks, differs, np.zeros_like(differs), np.zeros_like(differs))
        if self._plan.tolerances:
            self._apply_tolerances(parts, changes)
        return changes

    def _apply_tolerances(self, parts: tuple[int, int], changes: _Changes) -> None:
        from sparsense.questions.compare.cells.distances import within

        texts = [side.load_texts(parts) for side in self._sides]
        tolerances = self._plan.tolerances
        for from_end, (column, tolerance) in enumerate(tolerances.items(), -len(tolerances)):
            suspect = self._plan.suspects.index(column)
            rows = np.flatnonzero(changes.differs[suspect])
            old, new = (
                columns[from_end].take(ranks.searchsorted(changes.ranks[rows]))
                for ranks, columns in texts
            )
            changes.tolerated[suspect, rows] = within(old, new, tolerance)
            changes.measured[suspect, rows] = ~(old.empty | new.empty)

    def _page(
        self, ranks: Ints, changed_ranks: Ints, differs: Bools, old: _Texts, new: _Texts
    ) -> Page:
        """Write out some rows. ``differs`` has the cells to show of each of ``changed_ranks``."""
        recipe, kinds = self._recipe, np.minimum(ranks % 4, CHANGED)
        changed = np.flatnonzero(kinds == CHANGED)
        # This has a row for every column, though those of the key are not listed as cells.
        listed = np.tile(kinds != CHANGED, (len(recipe.names), 1))
        found = changed_ranks.searchsorted(ranks[changed])
        listed[np.ix_(np.array(self._plan.suspects, np.int64), changed)] = differs[:, found]
        cells = np.full((2, *listed.shape), None, object)
        for side, (own_ranks, columns), absent in ((0, old, ADDED), (1, new, REMOVED)):
            wanted = listed & (kinds != absent)
            wanted[: recipe.key_size] = kinds != REMOVED if side else kinds == REMOVED
            rows, own = own_ranks.searchsorted(ranks), self._sides[side]
            for column, texts in zip(own.columns, columns, strict=False):
                chosen = texts.take(rows[wanted[column]])
                nulls = own.rules[column].values.as_text
                cells[side, column, wanted[column]] = to_strings(chosen, nulls=nulls)
        for column in self._plan.suspects:
            if self._sides[0].rules[column].keeps_nan:
                # A null number is shown as empty, which beside NaN would not say what changed.
                pair = cells[:, column]
                pair[(pair == "") & (pair[::-1] == "NaN")] = None
        keys = np.where(kinds == REMOVED, *cells[:, : recipe.key_size])
        others = slice(len(recipe.key), None)
        return Page(kinds, keys, np.ones(len(ranks), bool), listed[others], *cells[:, others])
