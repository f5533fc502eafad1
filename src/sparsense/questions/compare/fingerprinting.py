"""Making, loading, adding and describing fingerprints."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparsense._typing import Words
from sparsense.errors import InputError
from sparsense.fingerprints.lines import UnhashedLines
from sparsense.fingerprints.stored import FILE, Recipe, StoredSums, decode
from sparsense.fingerprints.sums import PowerSums
from sparsense.fingerprints.values import NULL_TEXT, ValueRule, hash_rows, key_words
from sparsense.questions.compare._columns import own_recipe
from sparsense.questions.compare._conflicts import check_alike
from sparsense.questions.compare._copies import RowBatch
from sparsense.questions.compare._remarks import unused_by_fingerprints
from sparsense.questions.compare._sides import DataSide, Progress, Readers
from sparsense.questions.compare.cells.respelling import replaced
from sparsense.questions.compare.request import Request
from sparsense.tables.audit import Audit, RowCounts
from sparsense.tables.query.block import Block
from sparsense.tables.sources.source import Source
from sparsense.values.cells import Spans


class Fingerprinted(NamedTuple):
    """A new fingerprint, what became of the rows that were read, and warnings."""

    stored: StoredSums
    read: RowCounts
    warnings: list[str]


class _Shard(NamedTuple):
    """The fingerprint of some sources, or None if they have not even a header."""

    name: str
    stored: StoredSums | None
    audit: Audit


def make_fingerprint(
    sources: Sequence[Source], request: Request, k: int, progress: Progress | None = None
) -> Fingerprinted:
    """Return the fingerprint of the sources' rows together."""
    return _finish(_read_shard(request, k, sources, progress), request)


def fingerprint_on(
    cluster: Any, sources: Sequence[Source], request: Request, k: int
) -> Fingerprinted:
    """Do what `make_fingerprint` does on a `Cluster`, with a task for each source."""
    shards = [[source] for source in sources]
    return _finish(cluster.fold(partial(_read_shard, request, k), shards, _add_shards), request)


def _read_shard(
    request: Request, k: int, sources: Sequence[Source], progress: Progress | None = None
) -> _Shard:
    sums = PowerSums.empty(k)
    lines, asked = request.names_no_column, request.named_columns
    side = DataSide(sources, request.reading(old=True), progress, lines=lines, asked=asked)
    if not side.names:
        return _Shard(side.name, None, side.audit)
    recipe, names = own_recipe(side, request)
    add_rows(sums, side, names, recipe, keep=0)
    unhashed = side.unhashed
    if side.header_is_guess and recipe.key:
        unhashed = unhashed._replace(guessed_headers=1)
    stored = StoredSums(recipe, sums, side.rows, side.audit.provenance, unhashed)
    return _Shard(side.name, stored, side.audit)


def _add_shards(first: _Shard, second: _Shard) -> _Shard:
    if first.stored is None or second.stored is None:
        return second if first.stored is None else first
    total = add_fingerprints(first.stored, second.stored, (first.name, second.name))
    return _Shard(first.name, total, first.audit + second.audit)


def _finish(shard: _Shard, request: Request) -> Fingerprinted:
    name, stored, audit = shard
    if stored is None:
        raise InputError(f"{name} is empty, with not even a header to name its columns")
    unused = unused_by_fingerprints(request.table, audit) if audit.rows else []
    # A filter that matches nothing in one shard may match in another.
    stored = stored._replace(provenance=audit.provenance)
    return Fingerprinted(stored, audit.row_counts, audit.messages() + unused)


def add_rows(
    sums: PowerSums, side: DataSide, names: Sequence[str], recipe: Recipe, *, keep: int
) -> None:
    """Add a side's rows to the sums. ``names`` are its own for the recipe's columns."""

    def entries(batch: RowBatch) -> tuple[Words, Words]:
        (columns, rules), size = spelled(batch, recipe), recipe.key_size
        return key_words(columns[:size], rules[:size]), hash_rows(columns, rules)

    for _, (words, hashes) in side.read(readers_for(names, recipe), entries, keep=keep):
        sums.add_rows(words, hashes)


def readers_for(names: Sequence[str], recipe: Recipe) -> Readers:
    """Return how to read a recipe's first columns, given a table's own names for them."""
    return {
        name: _read_with_nulls if rule.as_text else Block.spans
        for name, rule in zip(names, recipe.rules, strict=False)
    }


def spelled(batch: RowBatch, recipe: Recipe) -> tuple[list[Spans], list[ValueRule]]:
    """Return a batch of a recipe's first columns as text, and the rule for each."""
    rules = zip(recipe.rules, batch.typed, strict=False)
    return [column.spans() for column in batch.columns], [r._replace(typed=t) for r, t in rules]


def _read_with_nulls(block: Block, column: int) -> Spans:
    cells, nulls = block.spans(column), block.nulls(column)
    return cells if nulls is None else replaced(cells, np.flatnonzero(nulls), NULL_TEXT)


def load_fingerprints(sources: Sequence[Source]) -> StoredSums:
    """Return the sum of some fingerprint files."""
    total = _load(sources[0])
    for source in sources[1:]:
        total = add_fingerprints(total, _load(source), (sources[0].name, source.name))
    return total


def _load(source: Source) -> StoredSums:
    if source.kind != "fingerprint":
        raise InputError(
            f"{source.name} is not a fingerprint. Make one with sparsense fingerprint."
        )
    if source.rereadable:
        return decode(FILE.read(source.path), source.name)
    with source.open() as file:
        return decode(file.read(FILE.largest), source.name)


def add_fingerprints(first: StoredSums, second: StoredSums, names: Sequence[str]) -> StoredSums:
    """Return the fingerprint of two tables' rows together. Errors call the two by ``names``."""
    check_alike(first, second, names)
    ignore = tuple(sorted({*first.recipe.ignore, *second.recipe.ignore}))
    return StoredSums(
        first.recipe._replace(ignore=ignore),
        first.sums + second.sums,
        first.rows + second.rows,
        first.provenance.join(second.provenance),
        first.unhashed.join(second.unhashed),
    )


def describe_fingerprint(stored: StoredSums) -> dict[str, str]:
    """Return what `info` shows, as plain text that is not yet escaped."""
    recipe = stored.recipe
    facts = {
        "kind": "fingerprint",
        "k": str(stored.sums.k),
        "rows": f"{stored.rows:,}",
        "key": ", ".join(recipe.key) or "the whole row",
        "columns": ", ".join(recipe.columns),
        "ignored": ", ".join(recipe.ignore),
        "renamed": ", ".join(map("=".join, recipe.renamed.items())),
        "as text": ", ".join(recipe.as_text),
        "rounded to": "" if recipe.round is None else f"{recipe.round} places",
        "decimal mark": "comma" if recipe.decimal else "",
        "where": " and ".join(recipe.where),
        "dates": recipe.dates or "",
        "zone": recipe.zone or "",
        "not hashed": _describe_lines(stored.unhashed),
        "caveats": "; ".join(stored.provenance.caveats()),
    }
    return {name: text for name, text in facts.items() if text}


def _describe_lines(lines: UnhashedLines) -> str:
    counts = {
        "empty rows": lines.empty_rows,
        "repeated headers": lines.repeated_headers,
        "guessed headers": lines.guessed_headers,
        "guessed titles": lines.titles,
    }
    return ", ".join(f"{noun} {count:,}" for noun, count in counts.items() if count)
