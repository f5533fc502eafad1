"""What a comparison found, in the one form that the command and `Comparison` both read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sparsense._typing import Array, Bools
from sparsense.fingerprints.stored import Recipe
from sparsense.tables.audit import RowCounts
from sparsense.values.provenance import NO_PROVENANCE, Provenance

CHANGES = ("removed", "added", "changed")
REMOVED, ADDED, CHANGED = range(3)
# Longer pages would print a little faster, and hold more Python strings at once.
PAGE_ROWS = 8192


class Page(NamedTuple):
    """Some differing rows. The arrays of text have a row for each column of the table.

    ``listed`` marks the cells to show: those that changed, and all of an added or removed row.
    ``old`` and ``new`` hold None elsewhere, on an absent side, and for a null compared as text.
    A key that is not ``named`` is its hash, in the first part.
    """

    changes: Array
    keys: Array
    named: Bools
    listed: Bools
    old: Array
    new: Array


class SideFacts(NamedTuple):
    """What is known of one side as a whole. ``examples`` has a few of its ``repeated`` keys."""

    name: str
    rows: int
    own_columns: tuple[str, ...] = ()
    repeated: int = 0
    examples: tuple[tuple[str | None, ...], ...] = ()


class Overflow(NamedTuple):
    """A fingerprint's room, about how many keys differ in all, and the room to ask for."""

    k: int
    estimate: int
    needed_k: int


@dataclass
class Outcome:
    """The counts, and the rows as ``pages`` that are made as they are read, once.

    Attributes
    ----------
    by_column
        The changed cells. It is None if a side is a fingerprint, and the counts are then of keys.
    tolerated
        For each column with a tolerance, the differing cells that it let pass.
    read
        What became of the rows of data, or None if both sides are fingerprints.
    unnamed
        How many of the listed keys are known only by their hashes.
    doubts, notes
        What the verdict must say beside the ``provenance``. A doubt spoils `exact`.
    """

    recipe: Recipe
    old: SideFacts
    new: SideFacts
    counts: tuple[int, ...]
    pages: Iterator[Page]
    by_column: dict[str, int] | None = None
    tolerated: dict[str, int] = field(default_factory=dict)
    read: RowCounts | None = None
    overflow: Overflow | None = None
    unnamed: int = 0
    provenance: Provenance = NO_PROVENANCE
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def key_names(self) -> tuple[str, ...]:
        """The columns of a page's keys."""
        return self.recipe.key or self.recipe.columns

    @property
    def named_counts(self) -> dict[str, int]:
        """The counts, in the order in which they are reported."""
        return {CHANGES[change]: self.counts[change] for change in (ADDED, REMOVED, CHANGED)}

    @property
    def exact(self) -> bool:
        """Whether the counts take in every row."""
        return not (self.overflow or self.doubts or self.provenance.spoils_exact)

    @property
    def differs(self) -> bool:
        """Whether any row or column is known to differ."""
        own = self.old.own_columns + self.new.own_columns
        return bool(any(self.counts) or self.overflow or own)

    def caveats(self) -> list[str]:
        """Return all that qualifies the counts, as clauses."""
        said = []
        if self.overflow:
            room, keys, advice = self.overflow
            said.append(
                f"too many differences: about {keys:,} keys differ, and the fingerprint has room "
                f"for {room:,}, so none is listed or counted. Fingerprint again with -k {advice}"
            )
        sides = self.old, self.new
        said += [_own_columns(side) for side in sides if side.own_columns]
        said += [self._repeats(side) for side in sides if side.repeated]
        if self.tolerated:
            cells = ", ".join(f"{name} {count:,}" for name, count in self.tolerated.items())
            said.append(f"cells that differ within the tolerance, and count as equal: {cells}")
        return [*said, *self.provenance.caveats(), *self.doubts, *self.notes]

    def _repeats(self, side: SideFacts) -> str:
        noun = "key" if self.recipe.key else "row"
        subject = f"1 {noun} is" if side.repeated == 1 else f"{side.repeated:,} {noun}s are"
        keys = (" · ".join("null" if part is None else part for part in k) for k in side.examples)
        lead = ", such as" if side.repeated > len(side.examples) else ":"
        return f"{subject} repeated in {side.name}{lead} {', '.join(repr(k[:60]) for k in keys)}"


def _own_columns(side: SideFacts) -> str:
    noun = "column" if len(side.own_columns) == 1 else "columns"
    return f"only {side.name} has the {noun} {', '.join(map(repr, side.own_columns))}"
