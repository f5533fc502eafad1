"""Compares data with data: hash both sides, join the hashes, and read the differing rows again."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sparsense._typing import Words
from sparsense.fingerprints.stored import Recipe
from sparsense.questions.compare._columns import Pairing, pair_columns
from sparsense.questions.compare._copies import RowBatch
from sparsense.questions.compare._listing import DifferingRows
from sparsense.questions.compare._remarks import differing_types, doubts_about_lines, unused_by_data
from sparsense.questions.compare._second_pass import SecondPass, SecondPassPlan
from sparsense.questions.compare._sides import DataSide, Progress
from sparsense.questions.compare.cells.hashing import column_seeds, sum_hashes
from sparsense.questions.compare.cells.respelling import TimeReader
from sparsense.questions.compare.cells.rules import ColumnRule, choose_rule
from sparsense.questions.compare.join.matching import (
    RECORD_WORDS,
    RowMatching,
    column_weights,
    make_records,
)
from sparsense.questions.compare.join.spill import Spill
from sparsense.questions.compare.outcome import CHANGED, Outcome, SideFacts
from sparsense.questions.compare.request import Request
from sparsense.tables.sources.source import Source

_Rules = list[ColumnRule]  # One side's, for each of the recipe's columns.


def compare_data(
    old: Sequence[Source],
    new: Sequence[Source],
    request: Request,
    limit: int | None,
    progress: Progress | None,
) -> Outcome:
    """Count every differing row, and list the first ``limit``."""
    how: dict[str, Any] = {"lines": request.names_no_column, "asked": request.named_columns}
    before = DataSide(old, request.reading(old=True), progress, **how)
    after = DataSide(new, request.reading(old=False), progress, **how)
    if before.name == after.name:
        before.name, after.name = "the old table", "the new table"
    sides, time_reader = (before, after), TimeReader(request.table.dates, request.table.zone)
    pairing = pair_columns(before, after, request)
    rules = _choose_rules(sides, pairing, time_reader)
    # Which rows are within a limit is only known once the tolerances have been applied.
    matching = _join(sides, pairing, rules, None if pairing.tolerances else limit)
    outcome = _examine(sides, pairing, rules, matching, time_reader, limit)
    audit = before.audit + after.audit
    outcome.read = audit.row_counts
    outcome.provenance = before.audit.provenance.join(after.audit.provenance)
    outcome.doubts += doubts_about_lines(before, after, request)
    outcome.notes += pairing.notes + differing_types(pairing.recipe.names, rules[0])
    outcome.warnings += dict.fromkeys(before.audit.messages() + after.audit.messages())
    outcome.warnings += pairing.warnings + (time_reader.warnings() if outcome.differs else [])
    if audit.rows:
        outcome.warnings += unused_by_data(request, rules[0], audit.applied | time_reader.applied)
    return outcome


def _choose_rules(
    sides: Sequence[DataSide], pairing: Pairing, time_reader: TimeReader
) -> list[_Rules]:
    (old, old_certain), (new, new_certain) = map(DataSide.types, sides, pairing.own)
    choose = partial(choose_rule, time_reader=time_reader, certain=old_certain and new_certain)
    values = pairing.recipe.rules
    return [list(map(choose, old, new, values)), list(map(choose, new, old, values))]


def _join(
    sides: Sequence[DataSide], pairing: Pairing, rules: Sequence[_Rules], limit: int | None
) -> RowMatching:
    recipe = pairing.recipe
    old, new = map(partial(_hash_side, recipe), sides, pairing.own, rules)
    matching = RowMatching(
        [side.rows for side in sides], len(recipe.names) - recipe.key_size, limit
    )
    matching.run((old, new))
    return matching


def _hash_side(recipe: Recipe, side: DataSide, names: Sequence[str], rules: _Rules) -> Spill:
    """Return a record for each row of a side."""
    key, others = slice(recipe.key_size), slice(recipe.key_size, None)
    seeds = column_seeds(len(names))
    weights = column_weights(len(names) - recipe.key_size).tolist()

    def records_of(batch: RowBatch) -> Words:
        def sums(part: slice, seeds: Words, weights: list[int]) -> Words:
            columns, typed = batch.columns[part], batch.typed[part]
            return sum_hashes(columns, rules[part], typed, seeds, weights, batch.size)

        keys = sums(key, seeds[key], [1] * recipe.key_size)
        return make_records(keys, sums(others, seeds[others, :1], weights))

    def numbered_records() -> Iterator[Words]:
        readers = {name: rule.read for name, rule in zip(names, rules, strict=True)}
        for first, records in side.read(readers, records_of, keep=len(names)):
            records[:, 1] += np.uint64(first)
            yield records

    spill = Spill(RECORD_WORDS)
    spill.fill(numbered_records())
    return spill


def _examine(
    sides: Sequence[DataSide],
    pairing: Pairing,
    rules: Sequence[_Rules],
    matching: RowMatching,
    time_reader: TimeReader,
    limit: int | None,
) -> Outcome:
    """Read the marked rows again, and complete the counts from them."""
    recipe, plan = pairing.recipe, _plan(sides, pairing, matching, time_reader)
    passes, facts = [], []
    for at, side in enumerate(sides):
        passes.append(second := SecondPass(rules[at], plan, matching, at))
        second.run(side, pairing.own[at])
        repeated, examples = int(matching.repeated[at]), tuple(second.example_keys)
        facts.append(SideFacts(side.name, side.rows, pairing.only[at], repeated, examples))
    listing = DifferingRows(passes[0], passes[1], plan, recipe)
    tally, counts = listing.tally(), matching.counts.tolist()
    counts[CHANGED] -= tally.tolerated_rows
    pages = listing.pages(min(sum(counts), limit or sum(counts)))
    outcome = Outcome(recipe, facts[0], facts[1], tuple(counts), pages)
    outcome.by_column = dict.fromkeys(recipe.columns, 0)
    outcome.tolerated = dict.fromkeys(pairing.tolerances, 0)
    for at, column in enumerate(plan.suspects):
        name = recipe.names[column]
        differing = matching.by_column[column - recipe.key_size] + tally.in_several[at]
        outcome.by_column[name] = int(differing - tally.tolerated[at])
        if tolerance := plan.tolerances.get(column):
            outcome.tolerated[name] = int(tally.tolerated[at])
            if differing and not tally.measured[at]:
                kind = "times" if tolerance.kind == "duration" else "numbers"
                outcome.warnings.append(
                    f"--tolerance {name}={tolerance.text} has no effect: it applies to two {kind}, "
                    "and no pair of differing cells in that column is two of those"
                )
    return outcome


def _plan(
    sides: Sequence[DataSide], pairing: Pairing, matching: RowMatching, time_reader: TimeReader
) -> SecondPassPlan:
    recipe = pairing.recipe
    *alone, several = matching.by_column.tolist()
    suspects = [column for column, count in enumerate(alone, recipe.key_size) if count or several]
    tolerances = {
        column: pairing.tolerances[recipe.names[column]]
        for column in suspects
        if recipe.names[column] in pairing.tolerances
    }
    rank_bits = (4 * max(side.rows for side in sides)).bit_length()
    return SecondPassPlan(recipe.key_size, suspects, tolerances, time_reader, rank_bits)
