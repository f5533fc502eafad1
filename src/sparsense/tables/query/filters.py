"""Applies conditions to a block's rows.

A condition has three outcomes. A row matches it, or does not, or has a cell that it cannot read,
such as ``1500 EUR`` for ``amount>0``. Such a row is skipped and spoils ``exact``, unless another
condition rules it out anyway. A missing value simply does not match an ordering or a network.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.tables.query.block import Block, Tests
from sparsense.tables.query.conditions import Condition, Instant
from sparsense.tables.query.derived import (
    cell_at,
    is_empty,
    why_no_address,
    why_no_time,
    without_missing,
)
from sparsense.tables.query.matching import in_networks, is_one_of, matches_pattern
from sparsense.tables.query.orderings import number_order, time_order


class Selection(NamedTuple):
    """The rows that match, and those that may or may not. ``why`` explains one of the latter."""

    matching: Bools
    undecided: Bools | None = None
    why: Callable[[int], str] = str

    @property
    def possible(self) -> Bools:
        """The rows that are not ruled out."""
        return self.matching if self.undecided is None else self.matching | self.undecided

    def take(self, rows: Ints) -> "Selection":
        """Return the outcome for some of the rows."""
        if self.undecided is None:
            return Selection(self.matching.take(rows))
        why = self.why
        return Selection(
            self.matching.take(rows), self.undecided.take(rows), lambda at: why(rows[at])
        )

    def both(self, other: "Selection") -> "Selection":
        """Return the outcome of two conditions that must both hold."""
        matching = self.matching & other.matching
        if self.undecided is None and other.undecided is None:
            return Selection(matching)

        def why(row: int) -> str:
            return other.why(row) if self.matching[row] else self.why(row)

        return Selection(matching, self.possible & other.possible & ~matching, why)


def apply_filters(block: Block, tests: dict[str, Tests]) -> None:
    """Keep the rows that meet the conditions of all these flags.

    Each condition sees only the rows that the earlier ones have not ruled out.
    """
    doubts: Selection | None = None
    for flag, conditions in tests.items():
        for count, (column, condition) in enumerate(conditions, 1):
            outcome = selected_by(block, column, condition, flag)
            outcome = outcome if doubts is None else doubts.both(outcome)
            _count_matches(block, flag, conditions[:count], outcome)
            if outcome.undecided is not None:
                doubts = outcome.take(np.flatnonzero(outcome.possible))
            block.narrow(outcome.possible)
    if doubts is not None:
        skip_undecided(block, doubts)


def selected_by_all(block: Block, tests: Tests, flag: str) -> Selection:
    """Test every row against all of a flag's conditions."""
    outcomes = [selected_by(block, column, condition, flag) for column, condition in tests]
    everything = Selection(np.ones(len(block), np.bool_))
    outcome = functools.reduce(Selection.both, outcomes, everything)
    _count_matches(block, flag, tests, outcome)
    return outcome


def decided(block: Block, tests: dict[str, Tests]) -> list[Bools]:
    """Say for each flag which rows meet its conditions, after skipping the undecided rows."""
    outcomes = [selected_by_all(block, conditions, flag) for flag, conditions in tests.items()]
    for index in range(len(outcomes)):
        if (kept := skip_undecided(block, outcomes[index])) is not None:
            outcomes = [outcome.take(kept) for outcome in outcomes]
    return [outcome.matching for outcome in outcomes]


def skip_undecided(block: Block, outcome: Selection) -> Ints | None:
    """Leave out the rows that a filter could not read. Return those that stay, if any went."""
    if outcome.undecided is None or not outcome.undecided.any():
        return None
    block.audit.count(
        "undecided", outcome.undecided, lambda row: f"{block.place(row)}: {outcome.why(row)}"
    )
    block.narrow(~outcome.undecided, filtered=False)
    return np.flatnonzero(~outcome.undecided)


def _count_matches(block: Block, flag: str, tests: Tests, outcome: Selection) -> None:
    name = " ".join(_as_typed(flag, condition) for _, condition in tests)
    block.audit.matches[name] = int(np.count_nonzero(outcome.matching))


def _as_typed(flag: str, condition: Condition) -> str:
    return f"--{flag.replace('_', '-')} '{condition}'"


def selected_by(block: Block, column: int, condition: Condition, flag: str) -> Selection:
    """Test one column against one condition."""
    outcome = _tested(block, column, condition, _as_typed(flag, condition))
    derived = block.table.derived[~column] if column < 0 else None
    if derived is None or derived.why_not is None:
        return outcome
    # A bucket or a network is empty where its source cannot be read, which is no missing value.
    source = block.column(derived.source)
    unmade = is_empty(block.column(column))
    if condition.value == "" or not unmade.any():  # COL:hour!= asks just whether it can be read.
        return outcome
    unmade = without_missing(source, unmade)
    why_not = functools.partial(derived.why_not, block, source)
    return Selection(
        outcome.matching & ~unmade,
        unmade if outcome.undecided is None else unmade | outcome.undecided,
        lambda row: why_not(row) if unmade[row] else outcome.why(row),
    )


def _tested(block: Block, column: int, condition: Condition, typed: str) -> Selection:
    values = block.column(column)
    unread: Bools | None
    if isinstance(condition.bound, Instant):
        matching, unread = time_order(block, column, condition.operator, condition.bound)
        return _with_unread(block, column, matching, unread, why_no_time)
    if condition.bound is not None:
        matching, unread = number_order(block, column, condition.operator, condition.bound)
        explain = block.decimals(column).explain
        return _with_unread(
            block, column, matching, unread, lambda _, cells, row: explain(cell_at(cells, row))
        )
    if "~" in condition.operator:
        found = matches_pattern(block, values, condition.value)
        return Selection(~found if condition.is_negated else found)
    found = is_one_of(block, column, condition, typed)
    if not condition.networks:
        return Selection(~found if condition.is_negated else found)
    inside, is_address = in_networks(values, condition.networks)
    found |= inside
    matching = is_address & ~found if condition.is_negated else found
    return _with_unread(block, column, matching, ~(is_address | found), why_no_address)


def _with_unread(
    block: Block, column: int, matching: Bools, unread: Bools | None, why: Callable[..., str]
) -> Selection:
    """Return an outcome in which the unread cells that are not missing values are undecided."""
    if unread is None or not unread.any():
        return Selection(matching)
    values = block.column(column)
    return Selection(
        matching, without_missing(values, unread), functools.partial(why, block, values)
    )
