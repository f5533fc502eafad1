"""What a comparison found, in the one form that the command and `Comparison` both read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sparsense._typing import Array, Bools
from sparsense.fingerprints.stored import Recipe
from sparsense.values.provenance import NO_PROVENANCE, Provenance

CHANGES = ("removed", "added", "changed")
REMOVED, ADDED, CHANGED = range(3)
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


class Facts(NamedTuple):
    """What is known of one side as a whole."""

    name: str
    rows: int
    own_columns: tuple[str, ...] = ()
    repeated: int = 0
    examples: tuple[tuple[str, ...], ...] = ()


@dataclass
class Outcome:
    """The counts, and the rows as ``pages`` that are made as they are read, once.

    ``by_column`` is whole only after the last page. It is None, and counts are of keys rather than
    rows, if a side is a fingerprint. ``overflow`` is then set if the keys did not fit: the room,
    about how many keys differ, and the room to ask for.
    """

    recipe: Recipe
    old: Facts
    new: Facts
    counts: tuple[int, ...]
    pages: Iterator[Page]
    by_column: dict[str, int] | None = None
    overflow: tuple[int, int, int] | None = None
    unnamed: int = 0
    provenance: Provenance = NO_PROVENANCE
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
        """Whether the counts are whole."""
        return self.overflow is None and not self.provenance.spoils_exact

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
        for side in (self.old, self.new):
            if own := side.own_columns:
                columns = f"column{'s' * (len(own) > 1)} {', '.join(map(repr, own))}"
                said.append(f"only {side.name} has the {columns}")
        for side in (self.old, self.new):
            if count := side.repeated:
                what = ("key" if self.recipe.key else "row") + (" is" if count == 1 else "s are")
                some = ", ".join(repr(" · ".join(key)[:60]) for key in side.examples)
                lead = ", such as" if count > len(side.examples) else ":"
                said.append(f"{count:,} {what} repeated in {side.name}{lead} {some}")
        return [*said, *self.provenance.caveats(), *self.notes]
