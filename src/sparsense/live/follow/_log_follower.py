"""Reads a file as it is written, through its rotations."""

import base64
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparsense._limits import LINE_BYTES
from sparsense.errors import DamagedError, InputError
from sparsense.live.follow._headers import HEAD_BYTES, Heads
from sparsense.live.follow._log_file import SAMPLE_BYTES, Log, Mark, digest
from sparsense.live.follow._rotation import Rotation
from sparsense.live.follow.base import BLOCK_BYTES, Follower, FollowOptions, no_row
from sparsense.tables.batches import Batch
from sparsense.tables.text.growing import GrowingTable
from sparsense.values.provenance import Provenance


class FileFollower(Follower):
    def __init__(
        self,
        path: Path,
        reading: FollowOptions,
        position: dict[str, Any],
        released_at: float | None,
        *,
        once: bool,
        resumable: bool,
    ) -> None:
        super().__init__(os.fspath(path), reading)
        self._once, self._takes_all = once, once and not resumable
        try:
            head = base64.b64decode(position.get("head", ""), validate=True)
        except (TypeError, ValueError):
            raise DamagedError("the checkpoint's copy of the header is damaged") from None
        self._rotation = Rotation(path, position.get("marks"), self._lose, released_at)
        self._heads = Heads(
            head,
            lambda head, final: self._table(head, final=final),
            lambda: self._rotation.heads(HEAD_BYTES),
            by_name=any(not column[:1].isdigit() for column in reading.options.columns),
        )
        self._heads.learnt = position.get("learnt")
        self._tables: dict[Mark, GrowingTable] = {}
        self._round: Iterator[Batch] | None = None
        self._interrupted = False

    def read(self) -> Batch | None:
        self._round = self._round or self._read_round()
        if (batch := next(self._round, None)) is None:
            self._round, self.ended = None, self._once and not self._interrupted
        return batch

    def position(self) -> dict[str, Any]:
        head = base64.b64encode(self._heads.head).decode()
        return {"marks": self._rotation.marks(), "head": head, "learnt": self._heads.learnt}

    def _lose(self, cause: str) -> None:
        self._reading.warn(f"{cause}. What was unread in it is not counted.")
        doubt = f"lines of {Path(self._name).name} may have been lost in rotation"
        self._noted = self._noted.join(Provenance(doubts=(doubt,)))

    def close(self) -> None:
        self._rotation.close()

    def _read_round(self) -> Iterator[Batch]:
        """Read every file to its end. One that is rotated meanwhile waits for the next round."""
        files, self._interrupted = self._rotation.scan(), False
        self._tables = {
            mark: table for mark, table in self._tables.items() if mark.live or not mark.stamp
        }
        for mark, log in files:
            try:
                if not mark.skipped:
                    yield from self._read_file(mark, log)
                # Within one tick of the clock, a file can change and keep its stamp.
                mark.stamp = log.stamp if log.packed or log.quiet else None
            except FileNotFoundError:
                self._interrupted = True
            except EOFError as error:
                mark.stamp = log.stamp
                self._lose(str(error))
            except InputError as error:
                moved = "" if mark.live else f" (The file is now {log.path}.)"
                raise type(error)(f"{error}{moved}") from None

    def _read_file(self, mark: Mark, log: Log) -> Iterator[Batch]:
        complete = self._takes_all or log.packed or (log.quiet and not mark.live)
        size = BLOCK_BYTES
        while True:
            # One read fetches both the new bytes and the proof that the file was not truncated.
            back = min(mark.offset, SAMPLE_BYTES)
            data = log.read(mark.offset - back, back + size)
            before, data = data[:back], data[back:]
            if digest(before) != mark.digest:
                raise FileNotFoundError(f"{log.path} was truncated")
            if not data:
                return
            if hole := _hole(before, data):
                mark.advance(before, data[:hole])
                mark.hole = mark.offset
                continue
            at_end = len(data) < size
            final = complete and at_end
            used = 0
            if table := self._tables.get(mark) or self._settle(mark, log, data, final=final):
                skip = max(mark.hole + table.start - mark.offset, 0)
                batch, used = self._parse(table, data[skip:], final=final)
                used += skip
                mark.advance(before, data[:used])
                mark.line = table.line
                mark.learnt = self._heads.learnt = table.learnt
                if used:
                    yield batch
            if at_end:
                if self._once and data[used:].strip():
                    self._reading.warn(f"the last line of {log.path} waits for its line end")
                return
            size = BLOCK_BYTES if used else 2 * size

    def _settle(self, mark: Mark, log: Log, data: bytes, *, final: bool) -> GrowingTable | None:
        """Find a file's layout. After a restart the same first bytes give the same one."""
        read = mark.offset - mark.hole
        head = log.read(mark.hole, mark.head or BLOCK_BYTES) if read else data
        for size in dict.fromkeys([len(head) if read else min(len(head), HEAD_BYTES), len(head)]):
            whole = final and size == read + len(data)
            if table := self._heads.table(head[:size], final=whole, newest=not read):
                self._tables[mark], mark.head = table, size
                table.line = max(table.line, mark.line)
                if mark.learnt is not None:
                    table.learnt = mark.learnt
                return table
        if len(head) > LINE_BYTES:
            raise no_row(log.path)
        return None


def _hole(before: bytes, data: bytes) -> int:
    """Count the zeros that a truncated file begins with, if its writer kept its old offset."""
    if before.strip(b"\0") or not (before or data.startswith(bytes(8))):
        return 0
    return len(data) - len(data.lstrip(b"\0"))
