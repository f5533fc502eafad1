"""Comparing when one side or both is a fingerprint: decode the keys, and then find their names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.errors import InputError
from sparsense.fingerprints.stored import Recipe, StoredSums
from sparsense.fingerprints.sums import PowerSums
from sparsense.fingerprints.values import Cells, key_words, spell_keys
from sparsense.questions.compare._columns import Names, fit_columns, fresh_renames
from sparsense.questions.compare._conflicts import check_alike, check_flags
from sparsense.questions.compare._sides import DataSide, Progress, match_names
from sparsense.questions.compare.fingerprinting import add_rows
from sparsense.questions.compare.outcome import (
    ADDED,
    CHANGED,
    PAGE_ROWS,
    REMOVED,
    Facts,
    Outcome,
    Page,
)
from sparsense.questions.compare.request import LAYOUT, Request, reworded
from sparsense.tables.query.columns import list_columns
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.source import Source
from sparsense.tables.whole_rows import LINE_NAME
from sparsense.values.text_words import HASHED


class KeyList:
    """The keys of a difference, with the names of as many of the first ``limit`` as are known."""

    def __init__(self, difference: PowerSums, recipe: Recipe, limit: int | None) -> None:
        self._recipe, found = recipe, difference.decode()
        self._overflow = None if found else (difference.k, *difference.advice())
        words, gains = found or (np.zeros(0, np.uint64), np.zeros(0, np.int64))
        changes = np.select([gains > 0, gains < 0], [ADDED, REMOVED], CHANGED)
        self._counts = tuple(np.bincount(changes, minlength=3).tolist())
        self._several = int((abs(gains) > 1).sum())
        self._words, self._changes = words[:limit], changes[:limit]
        self._keys, self._named = spell_keys(self._words, recipe.key_size)

    @property
    def complete(self) -> bool:
        """Whether every listed key has its name."""
        return bool(self._named.all())

    def candidates(self, columns: list[Cells]) -> tuple[Ints, list[Cells]]:
        """Return the places in the list of the rows that are wanted, and those rows' keys."""
        words = key_words(columns, self._recipe.rules[: len(columns)])
        # Nearly all rows fail this first look, which is far quicker than a search.
        rows = np.flatnonzero(self._sought[words.view(np.int64) & len(self._sought) - 1])
        places = np.minimum(self._words.searchsorted(words[rows]), len(self._words) - 1)
        wanted = (self._words[places] == words[rows]) & ~self._named[places]
        places, first = np.unique(places[wanted], return_index=True)
        return places, [cells.take(rows[wanted][first]) for cells in columns]

    @cached_property
    def _sought(self) -> Bools:
        sought = np.zeros(1 << min((64 * len(self._words)).bit_length(), 26), bool)
        sought[self._words[~self._named].view(np.int64) & len(sought) - 1] = True
        return sought

    def learn(self, found: Iterator[tuple[Ints, list[Cells]]]) -> None:
        """Take names from `candidates`, until none is missing."""
        for places, columns in found:
            fresh = ~self._named[places]
            for part, cells in zip(self._keys, columns, strict=True):
                part[places[fresh]] = cells.take(fresh).to_list()
            self._named[places] = True
            if len(places) and self.complete:
                return

    def look_up(self, lists: Sequence[Source], options: TableOptions) -> None:
        """Take names from tables that have the key's columns, or just that many of any name."""
        key = self._recipe.names[: self._recipe.key_size]
        for source in lists:
            if self.complete:
                return
            side = DataSide([source], replace(options, key=(), where=(), skip_bad_rows=True))
            names = list(match_names(key, side.names).values())
            if len(names) < len(key):
                if len(names := side.names) != len(key):
                    raise InputError(
                        f"--names needs the key's columns ({', '.join(key)}), but those of "
                        f"{side.name} are {list_columns(names)}"
                    )
                # What was taken for a header may be the first of the keys.
                self.learn(iter([self.candidates([Cells.of([name]) for name in names])]))
            self.learn(found for _, found in side.read(names, self.candidates))

    def outcome(self, old: Facts, new: Facts) -> Outcome:
        """Return the answer."""
        outcome = Outcome(self._recipe, old, new, self._counts, self._pages())
        outcome.overflow, outcome.unnamed = self._overflow, int((~self._named).sum())
        if several := self._several:
            keys = f"{several:,} repeated key{'s' * (several > 1)}"
            outcome.notes.append(f"{keys} gained or lost several rows, and each counts once")
        return outcome

    def _pages(self) -> Iterator[Page]:
        # Packed keys are in order already. The order of hashes would mean nothing to the reader.
        order, packed = np.arange(len(self._words)), int(self._words.searchsorted(HASHED))
        names = list(zip((~self._named).tolist(), *self._keys.tolist(), strict=True))
        order[packed:] = sorted(range(packed, len(order)), key=names.__getitem__)
        for start in range(0, len(order), PAGE_ROWS):
            rows = order[start : start + PAGE_ROWS]
            nothing = np.zeros((0, len(changes := self._changes[rows])), bool)
            yield Page(changes, self._keys[:, rows], self._named[rows], nothing, nothing, nothing)


def compare_sums(
    old: StoredSums,
    new: StoredSums,
    labels: Sequence[str],
    request: Request,
    limit: int | None,
    lists: Sequence[Source],
) -> Outcome:
    """Compare two fingerprints."""
    called = fresh_renames(old.recipe, request, side_is_old=False)
    if lacking := [name for name in called if name not in old.recipe.names]:
        raise InputError(f"--rename: {labels[0]} has no column {lacking[0]!r}")
    key, columns, as_text = (tuple(called.get(n, n) for n in names) for names in old.recipe[:3])
    where = reworded(TableOptions(where=old.recipe.where, dates=old.recipe.dates), called).where
    renamed = old.recipe._replace(key=key, columns=columns, as_text=as_text, where=where)
    check_alike(old._replace(recipe=renamed), new, labels)
    check_flags(new.recipe, labels[1], request.translated(lambda n: dict(request.rename).get(n, n)))
    keys = KeyList(new.sums - old.sums, new.recipe, limit)
    keys.look_up(lists, request.table)
    outcome = keys.outcome(Facts(labels[0], old.rows), Facts(labels[1], new.rows))
    outcome.provenance = old.provenance.join(new.provenance)
    return outcome


def compare_with_data(
    stored: StoredSums,
    label: str,
    sources: Sequence[Source],
    request: Request,
    limit: int | None,
    lists: Sequence[Source],
    progress: Progress | None,
    *,
    data_is_old: bool,
) -> Outcome:
    """Compare a fingerprint with data, which is read as the fingerprint's own was."""
    recipe = stored.recipe

    side, (names, only, notes) = _open_beside(
        recipe, label, sources, request, progress, data_is_old
    )
    sums = PowerSums.empty(stored.sums.k)
    add_rows(sums, side, names, recipe, keep=recipe.key_size)
    keys = KeyList(stored.sums - sums if data_is_old else sums - stored.sums, recipe, limit)
    if not keys.complete:
        keys.learn(side.again(names[: recipe.key_size], keys.candidates))
        keys.look_up(lists, request.table)
    facts = [Facts(label, stored.rows), Facts(side.name, side.rows, only)]
    outcome = keys.outcome(*facts[:: -1 if data_is_old else 1])
    outcome.provenance = stored.provenance.join(side.audit.provenance)
    outcome.notes += notes
    outcome.warnings += side.audit.messages()
    return outcome


def _open_beside(
    recipe: Recipe,
    label: str,
    sources: Sequence[Source],
    request: Request,
    progress: Progress | None,
    is_old: bool,
) -> tuple[DataSide, tuple[Names, Names, list[str]]]:
    """Open data with a fingerprint's options. If a file does not fit its layout, detect that."""
    own = replace(request.table, key=recipe.key, where=recipe.where, dates=recipe.dates)
    own = replace(own, decimal=recipe.decimal)
    plain = TableOptions()
    lent = {f: getattr(recipe, f) for f in LAYOUT if getattr(own, f) == getattr(plain, f)}
    given = fresh_renames(recipe, request, side_is_old=is_old)
    undone = {after: before for before, after in recipe.renamed.items()}
    attempts = dict.fromkeys(
        reworded(options, names)
        for options in (replace(own, **lent), own)
        for names in (given, undone | given)
    )
    errors = []
    for options in attempts:
        try:
            side = DataSide(sources, options, progress, lines=recipe.names == (LINE_NAME,))
            return side, fit_columns(recipe, label, side, request, side_is_old=is_old)
        except InputError as error:
            errors.append(error)
            if not sources[0].rereadable:
                break
    raise errors[0]
