"""Follows standard input or a named pipe."""

import contextlib
import sys
import threading
from pathlib import Path
from typing import Any

from sparsense._limits import LINE_BYTES
from sparsense.live.follow.base import BLOCK_BYTES, Follower, FollowOptions, no_row_error
from sparsense.tables.batches import Batch
from sparsense.tables.text.growing import GrowingTable

# The thread stops reading while this much is waiting, which in turn slows the pipe's writer.
_MOST_WAITING_BYTES = 4 * BLOCK_BYTES
# A read that finds less than this has caught up with the writer.
_CAUGHT_UP_BYTES = BLOCK_BYTES // 4


class PipeFollower(Follower):
    """A background thread waits for the pipe, so that `read` need not."""

    def __init__(self, source: str, options: FollowOptions) -> None:
        super().__init__(options)
        self._name = "standard input" if source == "-" else source
        self._arrived, self._unparsed = bytearray(), b""
        self._closed = self._caught_up = self._stopping = False
        self._error: OSError | None = None
        self._table: GrowingTable | None = None
        self._has_room = threading.Condition()
        threading.Thread(target=self._receive, args=[source], daemon=True).start()

    def _receive(self, source: str) -> None:
        try:
            with contextlib.ExitStack() as stack:
                file: Any = sys.stdin.buffer
                if source != "-":
                    file = stack.enter_context(Path(source).open("rb"))
                # Python cannot exit while a thread waits inside a buffered read.
                while data := getattr(file, "raw", file).read(BLOCK_BYTES):
                    with self._has_room:
                        self._arrived += data
                        self._has_room.wait_for(lambda: len(self._arrived) < _MOST_WAITING_BYTES)
        except OSError as error:
            self._error = error
        self._closed = True

    def stop(self) -> None:
        self._stopping = True  # What the pipe has delivered cannot be read again, so use it first.

    def read(self) -> Batch | None:
        if self._caught_up or self.ended:
            self._caught_up = False
            return None
        with self._has_room:
            final, arrived = self._closed, bytes(self._arrived)
            self._arrived.clear()
            self._has_room.notify()
        if self._error:
            raise self._error
        self._unparsed += arrived
        self.ended = final or self._stopping
        if not (self._unparsed and (arrived or final)):
            return None
        if not self._table:
            self._table = self.parser.new_table(self._name, self._unparsed, final)
            if not self._table:
                if len(self._unparsed) > LINE_BYTES:
                    raise no_row_error(self._name)
                return None
            self._unparsed = self._unparsed[self._table.start :]
        batch, used = self.parser.parse(self._table, self._unparsed, final=final)
        self._unparsed, self._caught_up = self._unparsed[used:], len(arrived) < _CAUGHT_UP_BYTES
        return batch
