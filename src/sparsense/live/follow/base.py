"""What following a file and following a pipe have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsense._limits import LINE_BYTES, show_bytes
from sparsense.errors import LimitError
from sparsense.tables.audit import Audit
from sparsense.tables.batches import Batch
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text.growing import GrowingTable
from sparsense.values.provenance import NO_PROVENANCE, Provenance

BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class FollowOptions:
    """How to turn text into rows, and where warnings go."""

    options: TableOptions
    key_type: str
    n: int | None
    warn: Callable[[str], None]


class Follower(ABC):
    """A source of rows that never waits for them."""

    def __init__(self, name: str, reading: FollowOptions) -> None:
        self.ended = False
        self._name, self._reading = name, reading
        self._tally, self._noted = Audit(), NO_PROVENANCE

    @abstractmethod
    def read(self) -> Batch | None:
        """Return the next rows, or None to say that it has caught up for now."""

    def position(self) -> dict[str, Any]:
        """Return, as JSON values, the position after the rows that `read` has returned."""
        return {"marks": None}

    def noted(self) -> Provenance:
        """Return how the rows were read, and which were left out, since the last call."""
        noted, self._noted = self._noted, NO_PROVENANCE
        return noted

    def wind_up(self) -> None:
        """End as soon as nothing would be lost."""
        self.ended = True

    @property
    def has_warnings(self) -> bool:
        """Whether `warnings` has anything to say."""
        return bool(self._tally.messages())

    def warnings(self) -> list[str]:
        """Return what there is to say about the rows read since the last call."""
        tally, self._tally = self._tally, Audit()
        return tally.messages()

    def close(self) -> None:  # noqa: B027
        """Let go of any files."""

    def _table(self, head: bytes, *, final: bool) -> GrowingTable | None:
        """Settle the layout from a file's first bytes, unless they hold no row yet."""
        options, key_type, n = self._reading.options, self._reading.key_type, self._reading.n
        table = GrowingTable(head, self._name, options, key_type=key_type, n=n, final=final)
        return table if table.ready else None

    def _parse(self, table: GrowingTable, data: bytes, *, final: bool) -> tuple[Batch, int]:
        parsed = table.parse(data, final=final)
        tally = table.take_tally()
        self._tally, self._noted = self._tally + tally, self._noted.join(tally.provenance)
        return parsed


def no_row(name: object) -> LimitError:
    """Return the error for a source whose first row has no end in sight."""
    return LimitError(
        f"{name} has no whole row in its first {show_bytes(LINE_BYTES)}. "
        "Put each record on a line of its own."
    )
