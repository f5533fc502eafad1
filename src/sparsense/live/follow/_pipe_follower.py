"""Reads a pipe without waiting for it."""

import contextlib
import sys
import threading
from pathlib import Path
from typing import Any

from sparsense._limits import LINE_BYTES
from sparsense.live.follow.base import BLOCK_BYTES, Follower, FollowOptions, no_row
from sparsense.tables.batches import Batch
from sparsense.tables.text.growing import GrowingTable


class PipeFollower(Follower):
    """A thread does the waiting, and stops reading when a few blocks are unused."""

    def __init__(self, source: str, reading: FollowOptions) -> None:
        super().__init__("standard input" if source == "-" else source, reading)
        self._arrived, self._held = bytearray(), b""
        self._closed = self._caught_up = self._last = False
        self._error: OSError | None = None
        self._layout: GrowingTable | None = None
        self._room = threading.Condition()
        threading.Thread(target=self._pump, args=[source], daemon=True).start()

    def _pump(self, source: str) -> None:
        try:
            with contextlib.ExitStack() as stack:
                file: Any = sys.stdin.buffer
                if source != "-":
                    file = stack.enter_context(Path(source).open("rb"))
                # Python cannot exit while a thread waits inside a buffered read.
                while data := getattr(file, "raw", file).read(BLOCK_BYTES):
                    with self._room:
                        self._arrived += data
                        self._room.wait_for(lambda: len(self._arrived) < 4 * BLOCK_BYTES)
        except OSError as error:
            self._error = error
        self._closed = True

    def wind_up(self) -> None:
        self._last = True  # What the pipe has delivered cannot be read again.

    def read(self) -> Batch | None:
        if self._caught_up or self.ended:
            self._caught_up = False
            return None
        with self._room:
            final, fresh = self._closed, bytes(self._arrived)
            self._arrived.clear()
            self._room.notify()
        if self._error:
            raise self._error
        self._held += fresh
        self.ended = final or self._last
        if not (self._held and (fresh or final)):
            return None
        if not self._layout:
            self._layout = self._table(self._held, final=final)
            if not self._layout:
                if len(self._held) > LINE_BYTES:
                    raise no_row(self._name)
                return None
            self._held = self._held[self._layout.start :]
        batch, used = self._parse(self._layout, self._held, final=final)
        self._held, self._caught_up = self._held[used:], len(fresh) < BLOCK_BYTES // 4
        return batch
