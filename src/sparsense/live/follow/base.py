"""What all followers share: their interface, and the parsing of bytes into rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsense._limits import LINE_BYTES, show_bytes
from sparsense.distributed.message import NO_LOG_PROBLEMS
from sparsense.errors import LimitError
from sparsense.tables.audit import Audit
from sparsense.tables.batches import Batch
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text.growing import GrowingTable
from sparsense.values.provenance import NO_PROVENANCE, Provenance

# Bytes read at a time. More is quicker on a backlog, but delays heartbeats and checkpoints.
BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class FollowOptions:
    """How to turn text into rows, and where warnings go."""

    table: TableOptions
    key_type: str
    n: int | None
    warn: Callable[[str], None]


class RowParser:
    """Parses the files of one follower, and collects what was left out, guessed or lost.

    ``skipped_whole_block`` says that no row of the last `parse` could be read.
    """

    def __init__(self, options: FollowOptions) -> None:
        self.options = options
        self._audit, self._provenance = Audit(), NO_PROVENANCE
        self._losses: list[str] = []
        self._applied: set[str] | None = None  # The options that had an effect, once a row is read.
        self.skipped_whole_block = False

    def new_table(self, name: str, head: bytes, final: bool) -> GrowingTable | None:
        """Decide the layout from a file's first bytes, unless they hold no row yet."""
        key_type, n = self.options.key_type, self.options.n
        table = GrowingTable(head, name, self.options.table, key_type=key_type, n=n, final=final)
        return table if table.ready else None

    def parse(self, table: GrowingTable, data: bytes, *, final: bool) -> tuple[Batch, int]:
        """Return the whole rows at the front of ``data``, and how many bytes they take."""
        parsed = table.parse(data, final=final)
        audit = table.take_tally()
        self.skipped_whole_block = 0 < audit.seen == audit.counts["unreadable"]
        if audit.seen or self._applied is not None:
            self._applied = audit.applied | (self._applied or set())
        self._audit.absorb(audit)
        self._provenance = self._provenance.join(audit.provenance)
        return parsed

    def report_loss(self, log: str, cause: str) -> None:
        """Warn that some rows of a log can never be counted."""
        self.options.warn(f"{cause}. Any rows that were still unread are not counted.")
        self._losses.append(log)

    def take_losses(self) -> list[str]:
        """Return the log of each loss since the last call."""
        losses, self._losses = self._losses, []
        return losses

    def take_provenance(self) -> Provenance:
        """Return how the rows were read, and which were left out, since the last call."""
        provenance, self._provenance = self._provenance, NO_PROVENANCE
        return provenance

    def unused_flags(self) -> list[str]:
        """Return a warning for each flag that has had no effect on the rows so far."""
        return [] if self._applied is None else self.options.table.unused(self._applied)

    @property
    def has_warnings(self) -> bool:
        """Whether `take_warnings` has anything to say."""
        return bool(self._audit.messages())

    def take_warnings(self) -> list[str]:
        """Return the warnings about the rows read since the last call."""
        audit, self._audit = self._audit, Audit()
        return audit.messages()


class Follower(ABC):
    """A source of rows that never waits for them.

    Attributes
    ----------
    ended
        Whether no more rows will come.
    problems
        The logs that are gone or unreadable at present.
    needs_checkpoint
        Set when a file has come or gone. If the site were killed before its next checkpoint, that
        file's rows could be lost, so the caller should save one soon and then clear this.
    """

    def __init__(self, options: FollowOptions) -> None:
        self.parser = RowParser(options)
        self.ended = self.needs_checkpoint = False
        self.problems = NO_LOG_PROBLEMS

    @abstractmethod
    def read(self) -> Batch | None:
        """Return the next rows, or None to say that it has caught up for now."""

    def position(self) -> dict[str, Any]:
        """Return, as JSON values, the position after the rows that `read` has returned."""
        return {"marks": None}  # A pipe has no cursors, which a checkpoint calls marks.

    def stop(self) -> None:
        """End as soon as nothing would be lost. Go on calling `read` until ``ended`` is set."""
        self.ended = True

    def close(self) -> None:  # noqa: B027
        """Close any files."""


def no_row_error(name: object) -> LimitError:
    """Return the error for a source whose first row is longer than any row may be."""
    return LimitError(
        f"{name} has no whole row in its first {show_bytes(LINE_BYTES)}. "
        "Put each record on a line of its own."
    )
