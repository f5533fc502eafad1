"""The public `compare`, and its result."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from sparsense._arguments import check_count
from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.questions.compare.fingerprint import Fingerprint
from sparsense.questions.compare.outcome import ADDED, CHANGED, CHANGES, REMOVED, Outcome, Page
from sparsense.questions.compare.request import Columns, request_of
from sparsense.questions.compare.running import Input, compare_inputs
from sparsense.tables.sources.finding import as_sources


@dataclass(frozen=True, repr=False)
class Comparison:
    """The rows that differ between two tables. Every cell is text, as its table spelled it.

    If a side is a fingerprint, each table has a row for each key instead: its columns, and whether
    it is ``named``. One that is not has ``#`` and its hash in the first column.

    Attributes
    ----------
    exact
        Whether the counts take in every row. They do not if a fingerprint had too little room,
        or if the reading left rows out or doubted them.
    equal
        Whether the answer is exact, and no row or column differs.
    added, removed : pyarrow.Table
        The key's columns, and then the others.
    changed : pyarrow.Table
        The key's columns, and then each other column as a struct of ``old`` and ``new``, which is
        null where the cell did not change.
    counts
        The numbers of rows ``added``, ``removed`` and ``changed``, whatever ``limit`` hides.
    by_column
        How many of the changed rows changed in each column. None if a side is a fingerprint.
    caveats
        All that qualifies the answer, such as repeated keys and columns on one side only.
    needed_k
        If a fingerprint had too little room, a ``k`` that is enough 99 times in 100.
    tolerated
        For each column with a ``tolerance``, how many differing cells it let pass. None if there
        was no tolerance.
    read
        How many ``rows`` of data were read on both sides together, and how many of them were
        ``used``, ``filtered`` out and ``skipped``. None if both sides are fingerprints.
    """

    __module__ = "sparsense"

    exact: bool
    equal: bool
    added: Any
    removed: Any
    changed: Any
    counts: dict[str, int]
    by_column: dict[str, int] | None
    caveats: tuple[str, ...]
    needed_k: int | None
    # The defaults also serve pickles that were made before these fields existed.
    tolerated: dict[str, int] | None = None
    read: dict[str, int] | None = None

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {change}" for change, count in self.counts.items())
        verdict = f"{'exact' if self.exact else 'not exact'}, {counts}"
        return f"<Comparison: {'; '.join([verdict, *self.caveats])}>"


def compare(
    old: Any,
    new: Any,
    key: Columns = (),
    *,
    ignore: Columns = (),
    rename: Mapping[str, str] | None = None,
    round: int | None = None,
    as_text: Columns = (),
    tolerance: Mapping[str, Any] | None = None,
    where: str | Sequence[str] = (),
    limit: int | None = None,
    names: Any = None,
    table: str | Sequence[str | None] | None = None,
    query: str | Sequence[str | None] | None = None,
    **layout: Any,
) -> Comparison:
    """Find the rows that were added, removed and changed, in any order of rows and columns.

    Values are compared, not spellings: ``1.50`` equals ``1.5``, but ``007`` is not ``7``. A column
    that both sides store as text is compared as text, so there ``''`` is not null either.

    The equal rows of a repeated key cancel. If that leaves one on each side it has changed, and
    otherwise what is left was added or removed.

    Parameters
    ----------
    old, new
        A path, glob or database URL, a pandas or polars frame, an Arrow table or stream, or a list
        of them. Either may be a `Fingerprint`, or the path of one.
    key
        The key's columns, by name or by number from 1. With none, the whole row is the key.
        Beside a fingerprint, this, ``ignore``, ``rename``, ``round``, ``as_text`` and ``where``
        default to the fingerprint's own.
    ignore
        Columns to leave out.
    rename
        Columns that changed their name, as ``{old: new}``.
    round
        Round numbers to this many places first, half to even. It spares the columns of ``key``.
    as_text
        Columns to compare byte for byte, such as version numbers.
    tolerance
        By column, how far two cells may be apart and still count as equal: an amount (``0.005``), a
        share of the larger (``"0.01%"``), or a duration (``"1s"`` or a `datetime.timedelta`). It
        needs a ``key``, and neither side may be a fingerprint.
    where
        Conditions that rows must meet, as ``--where`` takes them.
    limit
        List at most this many rows. By default, or with 0, all are listed.
    names
        A table with the key's columns, in which to look up keys that a fingerprint hashed.
    table, query
        The rows of a database: one for both sides, or a pair.
    **layout
        ``delimiter``, ``header``, ``encoding``, ``decimal``, ``dates``, ``zone``, ``log_format``,
        ``sheet``, ``skip_lines`` and ``skip_bad_rows``, like the flags of those names.

    Raises
    ------
    IncompatibleError
        If a fingerprint has other columns, options or room than the other side.

    Examples
    --------
    >>> import pyarrow as pa
    >>> old = pa.table({"id": [1, 2], "city": ["Oslo", "Rome"]})
    >>> new = pa.table({"id": [2, 1, 3], "city": ["Bern", "Oslo", "Riga"]})
    >>> result = compare(old, new, key="id")
    >>> result
    <Comparison: exact, 1 added, 0 removed, 1 changed>
    >>> result.changed.to_pylist()
    [{'id': '2', 'city': {'old': 'Rome', 'new': 'Bern'}}]
    """
    request = request_of(key, ignore, rename, round, as_text, where, layout, tolerance)
    most = check_count(limit or 0, "limit", 0) or None
    old, new = map(_input, (old, new), _each_side(table, "table"), _each_side(query, "query"))
    outcome = compare_inputs(old, new, request, most, () if names is None else as_sources(names))
    tables = _tables(outcome)
    caveats = tuple(outcome.caveats())
    too_many = caveats[:1] if outcome.overflow else ()
    for message in (*outcome.warnings, *too_many):
        warnings.warn(message, stacklevel=2)
    return Comparison(
        outcome.exact,
        outcome.exact and not outcome.differs,
        tables[ADDED],
        tables[REMOVED],
        tables[CHANGED],
        outcome.named_counts,
        outcome.by_column,
        caveats,
        outcome.overflow.needed_k if outcome.overflow else None,
        outcome.tolerated or None,
        outcome.read.to_json() if outcome.read else None,
    )


def _each_side(given: Any, what: str) -> Sequence[str | None]:
    if given is None or isinstance(given, str):
        return given, given
    if len(given) != 2:
        raise InputError(f"{what} takes one for both sides, or a pair, but has {len(given)}")
    return tuple(given)


def _input(thing: Any, table: str | None, query: str | None) -> Input:
    if isinstance(thing, Fingerprint):
        return thing._stored
    return as_sources(thing, table=table, query=query)


def _tables(outcome: Outcome) -> list[Any]:
    """Return a table for each kind of change."""
    recipe, has_cells = outcome.recipe, outcome.by_column is not None
    others = (recipe.columns if recipe.key else ()) if has_cells else ("named",)
    names = [*outcome.key_names, *others]

    def batch(page: Page, change: int) -> Any:
        rows = page.changes == change
        columns = list(map(_text, page.keys[:, rows]))
        if not has_cells:
            columns.append(pa.array(page.named[rows]))
        elif recipe.key and change == CHANGED:
            columns += map(_pairs, page.old[:, rows], page.new[:, rows], page.listed[:, rows])
        elif recipe.key:
            columns += map(_text, (page.new if change == ADDED else page.old)[:, rows])
        return pa.record_batch(columns, names)

    keys, cells = (np.zeros((count, 0), object) for count in (recipe.key_size, len(recipe.columns)))
    empty = Page(np.zeros(0), keys, np.zeros(0, bool), cells.astype(bool), cells, cells)
    changes = range(len(CHANGES))
    pages = [[batch(page, change) for change in changes] for page in chain([empty], outcome.pages)]
    return [pa.Table.from_batches(batches) for batches in zip(*pages, strict=True)]


def _text(cells: Array) -> Any:
    return pa.array(cells, pa.string())


def _pairs(old: Array, new: Array, changed: Bools) -> Any:
    sides = [_text(old), _text(new)]
    return pa.StructArray.from_arrays(sides, ["old", "new"], mask=pa.array(~changed))
