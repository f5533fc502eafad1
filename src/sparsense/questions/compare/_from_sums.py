"""Comparing when one side or both is a fingerprint: decode the keys, and then find their names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.errors import InputError
from sparsense.fingerprints.stored import Recipe, StoredSums
from sparsense.fingerprints.sums import PowerSums
from sparsense.fingerprints.values import key_words, spell_keys, to_strings
from sparsense.questions.compare._columns import FittedColumns, fit_columns, fresh_renames
from sparsense.questions.compare._conflicts import check_alike, check_flags
from sparsense.questions.compare._copies import RowBatch
from sparsense.questions.compare._names import match_names
from sparsense.questions.compare._remarks import (
    HEADERS_DIFFER,
    doubts_about_unhashed,
    doubts_beside_fingerprint,
    unused_by_fingerprints,
)
from sparsense.questions.compare._sides import DataSide, Progress
from sparsense.questions.compare.fingerprinting import add_rows, readers_for, spelled
from sparsense.questions.compare.outcome import (
    ADDED,
    CHANGED,
    PAGE_ROWS,
    REMOVED,
    Outcome,
    Overflow,
    Page,
    SideFacts,
)
from sparsense.questions.compare.request import LAYOUT, Request, with_renamed_columns
from sparsense.tables.query.columns import list_columns, plain_name
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.source import Source
from sparsense.tables.whole_rows import LINE_NAME
from sparsense.values.cells import Spans
from sparsense.values.columns import Column
from sparsense.values.text_words import HASHED
from sparsense.values.texts import Texts


class KeyList:
    """The keys of a difference, with the names of as many of the first ``limit`` as are known."""

    def __init__(self, difference: PowerSums, recipe: Recipe, limit: int | None) -> None:
        self._recipe, found = recipe, difference.decode()
        self._overflow = None if found else Overflow(difference.k, *difference.advice())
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

    def candidates(self, batch: RowBatch) -> tuple[Ints, list[Spans]]:
        """Find a batch's rows whose keys lack a name. Return their places in the list, and keys."""
        columns, rules = spelled(batch, self._recipe)
        words = key_words(columns, rules)
        # Nearly all rows fail this first look, which is far quicker than a search.
        rows = np.flatnonzero(
            self._maybe_unnamed[words.view(np.int64) & len(self._maybe_unnamed) - 1]
        )
        places = np.minimum(self._words.searchsorted(words[rows]), len(self._words) - 1)
        wanted = (self._words[places] == words[rows]) & ~self._named[places]
        places, first = np.unique(places[wanted], return_index=True)
        return places, [cells.take(rows[wanted][first]) for cells in columns]

    @cached_property
    def _maybe_unnamed(self) -> Bools:
        """A filter over the low bits of the unnamed keys, which lets 1 in 64 others through."""
        bits = np.zeros(1 << min((64 * len(self._words)).bit_length(), 26), bool)
        bits[self._words[~self._named].view(np.int64) & len(bits) - 1] = True
        return bits

    def learn(self, found: Iterator[tuple[Ints, list[Spans]]]) -> None:
        """Take names from `candidates`, until none is missing."""
        for places, columns in found:
            fresh = np.flatnonzero(~self._named[places])
            for part, cells, rule in zip(self._keys, columns, self._recipe.rules, strict=False):
                names = to_strings(cells.take(fresh), nulls=rule.as_text)
                # A key that comes back from its word has no nulls either.
                part[places[fresh]] = np.where(np.equal(names, np.array(None)), "", names)
            self._named[places] = True
            if len(places) and self.complete:
                return

    def look_up(self, lists: Sequence[Source], options: TableOptions) -> None:
        """Take names from tables that have the key's columns, or just that many of any name."""
        key = self._recipe.names[: self._recipe.key_size]
        for source in lists:
            if self.complete:
                return
            lenient = replace(options, key=(), where=(), skip_bad_rows=True)
            side = DataSide([source], lenient, asked=key)
            names = list(match_names(key, side.names).values())
            if len(names) < len(key):
                if len(names := side.names) != len(key):
                    raise InputError(
                        f"--names needs the key's columns ({', '.join(key)}), but those of "
                        f"{side.name} are {list_columns(names)}"
                    )
                # What was taken for a header may be the first of the keys.
                cells: list[Column] = [Spans.of(Texts.from_list([name])) for name in names]
                self.learn(iter([self.candidates(RowBatch(cells, [False] * len(cells), 1))]))
            readers = readers_for(names, self._recipe)
            self.learn(found for _, found in side.read(readers, self.candidates))

    def outcome(self, old: SideFacts, new: SideFacts) -> Outcome:
        """Return the answer."""
        outcome = Outcome(self._recipe, old, new, self._counts, self._pages())
        outcome.overflow, outcome.unnamed = self._overflow, int((~self._named).sum())
        if self._several:
            keys = "1 repeated key" if self._several == 1 else f"{self._several:,} repeated keys"
            outcome.notes.append(f"{keys} gained or lost several rows, and each counts once")
        if self._recipe.where:
            outcome.notes.append(
                f"only the rows where {' and '.join(self._recipe.where)} were compared, because "
                "the fingerprint was made with that filter"
            )
        return outcome

    def _pages(self) -> Iterator[Page]:
        # Packed keys are in order already. The order of hashes would mean nothing to the reader.
        order, packed = np.arange(len(self._words)), int(self._words.searchsorted(HASHED))
        names = list(zip((~self._named).tolist(), *self._keys.tolist(), strict=True))
        order[packed:] = sorted(range(packed, len(order)), key=names.__getitem__)
        for start in range(0, len(order), PAGE_ROWS):
            rows = order[start : start + PAGE_ROWS]
            changes, nothing = self._changes[rows], np.zeros((0, len(rows)), bool)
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
    new_name = fresh_renames(old.recipe, request, side_is_old=False)
    if lacking := [name for name in new_name if name not in old.recipe.names]:
        raise InputError(f"--rename: {labels[0]} has no column {lacking[0]!r}")
    check_alike(old._replace(recipe=_renamed(old.recipe, new_name)), new, labels)
    check_flags(new.recipe, labels[1], request.translated(lambda n: dict(request.rename).get(n, n)))
    keys = KeyList(new.sums - old.sums, new.recipe, limit)
    keys.look_up(lists, request.table)
    outcome = keys.outcome(SideFacts(labels[0], old.rows), SideFacts(labels[1], new.rows))
    outcome.provenance = old.provenance.join(new.provenance)
    if outcome.differs:
        outcome.doubts += old.provenance.misreadings(new.provenance)
        outcome.doubts += new.provenance.misreadings(old.provenance)
    outcome.doubts += doubts_about_unhashed(old.unhashed, new.unhashed, labels)
    both_guessed = old.unhashed.guessed_headers and new.unhashed.guessed_headers
    if both_guessed and old.recipe.names != new.recipe.names and not request.rename:
        outcome.doubts.append(HEADERS_DIFFER)
    if not lists:
        # The two fingerprints were checked against these flags, so only the layout's are unused.
        outcome.warnings += request.table.unused(("decimal", "dates", "zone"))
    return outcome


def _renamed(recipe: Recipe, new_name: dict[str, str]) -> Recipe:
    def rename(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(new_name.get(name, name) for name in names)

    options = TableOptions(where=recipe.where, dates=recipe.dates, zone=recipe.zone)
    return recipe._replace(
        key=rename(recipe.key),
        columns=rename(recipe.columns),
        as_text=rename(recipe.as_text),
        where=with_renamed_columns(options, new_name).where,
    )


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
    side, fit = _open_beside(recipe, label, sources, request, progress, data_is_old)
    sums = PowerSums.empty(stored.sums.k)
    add_rows(sums, side, fit.names, recipe, keep=recipe.key_size)
    keys = KeyList(stored.sums - sums if data_is_old else sums - stored.sums, recipe, limit)
    if not keys.complete:
        keys.learn(side.again(fit.names[: recipe.key_size], keys.candidates))
        keys.look_up(lists, request.table)
    data, fingerprint = SideFacts(side.name, side.rows, fit.only), SideFacts(label, stored.rows)
    outcome = keys.outcome(data, fingerprint) if data_is_old else keys.outcome(fingerprint, data)
    outcome.read = side.audit.row_counts
    outcome.provenance = stored.provenance.join(side.audit.provenance)
    if outcome.differs:
        outcome.doubts += stored.provenance.misreadings(side.audit.provenance)
    loosely_equal = set(map(plain_name, fit.names)) == set(map(plain_name, recipe.names))
    names_differ = loosely_equal and fit.names != recipe.names
    if stored.unhashed.guessed_headers and request.table.header is None:
        side.doubt_header()
    outcome.doubts += doubts_beside_fingerprint(side, request, names_differ=names_differ)
    outcome.doubts += doubts_about_unhashed(stored.unhashed, side.unhashed, (label, side.name))
    outcome.notes += fit.notes
    if any(side.unhashed) and not any(stored.unhashed):
        outcome.notes.append(
            f"if version 0.2 made {label}, it records no such lines: make it again"
        )
    outcome.warnings += side.audit.messages() + fit.warnings
    if side.rows:
        outcome.warnings += unused_by_fingerprints(request.table, side.audit)
    return outcome


def _open_beside(
    recipe: Recipe,
    label: str,
    sources: Sequence[Source],
    request: Request,
    progress: Progress | None,
    is_old: bool,
) -> tuple[DataSide, FittedColumns]:
    """Open data with a fingerprint's options. If its layout does not fit the file, detect one."""
    own = replace(request.table, key=recipe.key, where=recipe.where, dates=recipe.dates)
    own = replace(own, decimal=recipe.decimal, zone=recipe.zone)
    plain = TableOptions()
    stored_layout = {f: getattr(recipe, f) for f in LAYOUT if getattr(own, f) == getattr(plain, f)}
    given = fresh_renames(recipe, request, side_is_old=is_old)
    undone = {after: before for before, after in recipe.renamed.items()}
    # The key and the filter may have to name a column as it was before the fingerprint's --rename.
    attempts = dict.fromkeys(
        with_renamed_columns(options, names)
        for options in (replace(own, **stored_layout), own)
        for names in (given, undone | given)
    )
    lines, errors = recipe.names == (LINE_NAME,), []
    asked = (*recipe.names, *recipe.rename, *request.named_columns)
    for options in attempts:
        try:
            side = DataSide(sources, options, progress, lines=lines, asked=asked)
            return side, fit_columns(recipe, label, side, request, side_is_old=is_old)
        except InputError as error:
            errors.append(error)
            if not sources[0].rereadable:
                break
    raise errors[0]
