"""Making, loading, adding and describing fingerprints."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sparsense._typing import Words
from sparsense.errors import InputError
from sparsense.fingerprints.stored import FILE, Recipe, StoredSums, decode
from sparsense.fingerprints.sums import PowerSums
from sparsense.fingerprints.values import Cells, hash_rows, key_words
from sparsense.questions.compare._columns import own_recipe
from sparsense.questions.compare._conflicts import check_alike
from sparsense.questions.compare._sides import DataSide, Progress
from sparsense.questions.compare.request import Request
from sparsense.tables.sources.source import Source

_Shard = tuple[str, StoredSums | None, list[str]]


def make_fingerprint(
    sources: Sequence[Source], request: Request, k: int, progress: Progress | None = None
) -> tuple[StoredSums, list[str]]:
    """Return the fingerprint of the sources' rows together, and the reader's warnings."""
    return _not_empty(_shard(request, k, sources, progress))


def fingerprint_on(
    cluster: Any, sources: Sequence[Source], request: Request, k: int
) -> tuple[StoredSums, list[str]]:
    """Do what `make_fingerprint` does on a `Cluster`, with a task for each source."""
    shards = [[source] for source in sources]
    return _not_empty(cluster.fold(partial(_shard, request, k), shards, _add_shards))


def _shard(
    request: Request, k: int, sources: Sequence[Source], progress: Progress | None = None
) -> _Shard:
    sums = PowerSums.empty(k)
    side = DataSide(sources, request.reading(old=True), progress, lines=request.names_no_column)
    if not side.names:
        return side.name, None, []
    recipe, names = own_recipe(side, request)
    add_rows(sums, side, names, recipe, keep=0)
    stored = StoredSums(recipe, sums, side.rows, side.audit.provenance)
    return side.name, stored, side.audit.messages()


def _not_empty(shard: _Shard) -> tuple[StoredSums, list[str]]:
    name, stored, messages = shard
    if stored is None:
        raise InputError(f"{name} is empty, with not even a header to name its columns")
    return stored, messages


def _add_shards(first: _Shard, second: _Shard) -> _Shard:
    if first[1] is None or second[1] is None:
        return second if first[1] is None else first
    total = add_fingerprints(first[1], second[1], (first[0], second[0]))
    return first[0], total, list(dict.fromkeys(first[2] + second[2]))


def add_rows(
    sums: PowerSums, side: DataSide, names: Sequence[str], recipe: Recipe, *, keep: int
) -> None:
    """Add a side's rows to the sums. ``names`` are its own for the recipe's columns."""
    for _, (words, hashes) in side.read(names, partial(_entries, recipe), keep=keep):
        sums.add_rows(words, hashes)


def _entries(recipe: Recipe, columns: list[Cells]) -> tuple[Words, Words]:
    rules, size = recipe.rules, recipe.key_size
    return key_words(columns[:size], rules[:size]), hash_rows(columns, rules)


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
        "caveats": "; ".join(stored.provenance.caveats()),
    }
    return {name: text for name, text in facts.items() if text}
