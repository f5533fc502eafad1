"""Reads tables again, to name the keys that a sketch found and to total them exactly."""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsense._typing import Floats
from sparsense.sketches import Recovery
from sparsense.sketches.columns import key_column, words_of
from sparsense.tables.batches import Audit, Batch
from sparsense.tables.options import TableOptions
from sparsense.tables.reading import overlap, read_batches
from sparsense.tables.sources import Source


@dataclass
class Findings:
    """A recovery with the names that were seen, and the total weight seen for each entry."""

    recovery: Recovery
    totals: Floats

    def __add__(self, other: "Findings") -> "Findings":
        mine, theirs = self.recovery, other.recovery
        keys = np.where(mine.named, mine.keys, theirs.keys)
        named = dataclasses.replace(mine, keys=keys, named=mine.named | theirs.named)
        return Findings(named, self.totals + other.totals)

    def __neg__(self) -> "Findings":
        return Findings(self.recovery, -self.totals)

    def recounted(self) -> Recovery:
        """Return the totals as the values, in order, without the keys that came to nothing."""
        recovery = dataclasses.replace(
            self.recovery, values=self.totals, stderr=np.zeros(len(self.totals))
        )
        order = np.lexsort((recovery._words, -np.abs(self.totals)))
        return recovery._take(order[: np.count_nonzero(self.totals)])


@dataclass(frozen=True)
class SecondPass:
    """The task for one file. Unless it ``counts``, it stops as soon as every key has a name."""

    recovery: Recovery
    options: TableOptions
    key_type: str
    counts: bool

    def nothing(self) -> Findings:
        """Return the findings of no data."""
        return Findings(self.recovery, np.zeros(len(self.recovery)))

    def is_done(self, findings: Findings) -> bool:
        """Say whether more data could add nothing."""
        return not len(self.recovery) or (not self.counts and bool(findings.recovery.named.all()))

    def __call__(
        self, source: Source, on_progress: Callable[[int], None] | None = None
    ) -> Findings:
        """Read one file."""
        findings = self.nothing()

        def use(batch: Batch) -> None:
            recovery = findings.recovery
            places = recovery._locate(words_of(key_column(batch.keys, self.key_type, None)))
            rows = np.flatnonzero(places >= 0)
            findings.totals += np.bincount(places[rows], batch.weights[rows], len(recovery))
            if not recovery.named[places[rows]].all():
                findings.recovery = recovery.with_names(batch.keys)

        batches = read_batches(
            source,
            self.options,
            Audit(),
            key_type=self.key_type,
            n=self.recovery._n,
            on_progress=on_progress,
        )
        overlap(itertools.takewhile(lambda _: not self.is_done(findings), batches), use)
        return findings
