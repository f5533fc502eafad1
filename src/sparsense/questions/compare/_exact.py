"""Data against data: hash both sides, join the hashes, and read the differing rows again."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from sparsense._hashing import GOLDEN
from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bools, Ints, Words
from sparsense.fingerprints.stored import Recipe
from sparsense.fingerprints.values import NULL, Cells, ValueRule, quick_hashes
from sparsense.questions.compare._columns import Pairing
from sparsense.questions.compare._join import Matching, row_records
from sparsense.questions.compare._records import pack_rows
from sparsense.questions.compare._sides import DataSide
from sparsense.questions.compare._spill import Spill, ranges
from sparsense.questions.compare.outcome import ADDED, CHANGED, PAGE_ROWS, Facts, Outcome, Page

Rows = tuple[Words, list[Cells]]  # Places in ascending order, and the columns of their rows.


def compare_data(sides: Sequence[DataSide], pairing: Pairing, limit: int | None) -> Outcome:
    """Count every differing row, and list the first ``limit``."""
    recipe = pairing.recipe
    old, new = (_hash(*side, recipe) for side in zip(sides, pairing.own, strict=True))
    matching = Matching([side.rows for side in sides], limit)
    matching.run((old, new))
    del old, new
    bits = (4 * max(side.rows for side in sides)).bit_length()
    spills, facts = [Spill(0, bits), Spill(0, bits)], []
    for at, side in enumerate(sides):
        examples = _fetch(
            side,
            pairing.own[at],
            matching.marks[at],
            matching.examples[at].view(np.int64),
            spills[at],
        )
        keys = tuple(row[: recipe.key_size] for row in examples)
        facts.append(
            Facts(side.name, side.rows, pairing.only[at], int(matching.repeated[at]), keys)
        )
    by_column = dict.fromkeys(recipe.columns, 0)
    pages = _pages(spills, recipe, matching.last_shown, by_column)
    return Outcome(recipe, facts[0], facts[1], tuple(matching.counts.tolist()), pages, by_column)


def _hash(side: DataSide, names: Sequence[str], recipe: Recipe) -> Spill:
    spill = Spill(3)
    work = partial(row_records, rules=recipe.rules, keys=recipe.key_size)
    for first, records in side.read(names, work, keep=len(names)):
        records[:, 1] += np.arange(first, first + len(records), dtype=np.uint64)
        spill.add(records)
    spill.finish()
    return spill


def _fetch(
    side: DataSide, names: Sequence[str], marks: Spill, samples: Ints, target: Spill
) -> list[tuple[str, ...]]:
    """Put the marked rows into ``target`` by their places, and return the cells of ``samples``."""
    batches = _in_row_order(marks)
    batch = next(batches, None)
    found: list[tuple[str, ...]] = []
    if batch is not None or len(samples):
        wanted = (records[:, 0] for parts in ranges(marks) for records in marks.pieces(parts))
        wanted_rows = chain([samples], (rows.view(np.int64) for rows in wanted))
        for numbers, columns in side.rows_at(names, wanted_rows):
            while batch is not None and len(numbers) and batch[0, 0] <= numbers[-1]:
                (rows, places), rest = np.hsplit(batch, [batch[0].searchsorted(numbers[-1] + 1)])
                chosen = np.asarray(numbers.searchsorted(rows))
                target.add(pack_rows([c.take(chosen) for c in columns], places.view(np.uint64)))
                batch = rest if rest.size else next(batches, None)
            if len(samples) and len(rows := np.flatnonzero(np.isin(numbers, samples))):
                found += zip(*(cells.take(rows).to_list() for cells in columns), strict=True)
            if batch is None and len(found) == len(samples):
                break
        side.check_unchanged()
    target.finish()
    return found


def _in_row_order(marks: Spill) -> Iterator[Array]:
    for parts in ranges(marks):
        records = np.concatenate(list(marks.pieces(parts))).view(np.int64)
        yield np.ascontiguousarray(records.take(records[:, 0].argsort(), axis=0).T)


def _pages(
    spills: Sequence[Spill], recipe: Recipe, last_shown: np.uint64, by_column: dict[str, int]
) -> Iterator[Page]:
    work = partial(_differing_cells, spills, recipe)
    for old, new, differs in in_order(work, ranges(*spills), min(thread_count(), 2)):
        for name, count in zip(recipe.columns, differs.sum(axis=1).tolist(), strict=True):
            by_column[name] += count
        shown = np.union1d(*(places[places <= last_shown] for places, _ in (old, new)))
        done = 0
        for start in range(0, len(shown), PAGE_ROWS):
            places = shown[start : start + PAGE_ROWS]
            changed = places % 4 == CHANGED
            listed = np.ones((len(recipe.columns), len(places)), bool)
            listed[:, changed] = differs[:, done : (done := done + int(changed.sum()))]
            yield _page(places, old, new, listed, recipe)


def _differing_cells(
    spills: Sequence[Spill], recipe: Recipe, parts: tuple[int, int]
) -> tuple[Rows, Rows, Bools]:
    """Load a range of places, and mark by column where the two rows of each change differ."""
    sides, hashes, skip = [], [], len(recipe.key)
    for spill in spills:
        places, columns = spill.rows(parts, len(recipe.names))
        order = places.argsort()
        sides.append((places[order], [cells.take(order) for cells in columns]))
        changed = order[places[order] % 4 == CHANGED]
        hashes.append(np.full((len(recipe.columns), len(changed)), GOLDEN))
        for cells, rule, lane in zip(columns[skip:], recipe.rules[skip:], hashes[-1], strict=True):
            quick_hashes([cells.take(changed)], [rule], lane)
    return sides[0], sides[1], hashes[0] != hashes[1]


def _page(places: Words, old: Rows, new: Rows, listed: Bools, recipe: Recipe) -> Page:
    changes, rules = (places % 4).astype(np.intp), recipe.rules
    keys = np.empty((recipe.key_size, len(places)), object)
    values = np.full((2, *listed.shape), None, object)
    for (own, columns), side, has in zip(
        (old, new), values, (changes != ADDED, changes >= ADDED), strict=True
    ):
        rows = own.searchsorted(places)
        for part, cells in zip(keys, columns, strict=False):
            part[has] = cells.take(rows[has]).to_list()
        for at, (texts, wanted) in enumerate(zip(side, listed & has, strict=True), len(recipe.key)):
            texts[wanted] = _as_written(columns[at].take(rows[wanted]), rules[at])
    return Page(changes, keys, np.ones(len(places), bool), listed, *values)


def _as_written(cells: Cells, rule: ValueRule) -> Array:
    texts = np.array(cells.to_list(), object)
    texts[(cells.kinds == NULL) & rule.as_text] = None
    return texts
