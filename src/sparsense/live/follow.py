"""Reads rows as they are written: from a file through its rotations, or from a pipe."""

import contextlib
import errno
import os
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsense._limits import LINE_BYTES, show_bytes
from sparsense.errors import InputError, LimitError
from sparsense.live._log import OPENERS, SAMPLE_BYTES, Log, Mark, digest
from sparsense.live._rotation import Rotation
from sparsense.tables.batches import Audit, Batch
from sparsense.tables.growing import GrowingTable
from sparsense.tables.options import TableOptions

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
        self._tally = Audit()

    @abstractmethod
    def read(self) -> Batch | None:
        """Return the next rows, or None to say that it has caught up for now."""

    def marks(self) -> Any:
        """Return, as JSON values, the position after the rows that `read` has returned."""
        return None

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
        self._tally += table.tally
        vars(table.tally).update(vars(Audit()))  # The table's parts share it, so empty it in place.
        return parsed


def follow(
    source: str,
    reading: FollowOptions,
    marks: Any = None,
    *,
    once: bool = False,
    resumable: bool = False,
) -> Follower:
    """Follow a file, a pipe or ``-``.

    ``marks`` comes from an earlier follower of the file. ``once`` ends at the file's present end.
    ``resumable`` says that a later run will go on from there, so half a line can wait for it.
    """
    path = Path(source)
    if source != "-":
        if path.is_dir():
            raise InputError(f"{source} is a folder. A site follows one file.")
        if marks is None and not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), source)
        if path.suffix in OPENERS:
            raise InputError(f"{source} is compressed, so it cannot grow. Unpack it into a pipe.")
        if path.is_file() or not path.exists():
            return _FileFollower(path, reading, marks, once=once, resumable=resumable)
    elif sys.stdin is None:
        raise InputError("standard input is closed. Name a file to follow.")
    return _PipeFollower(source, reading)


class _FileFollower(Follower):
    def __init__(
        self, path: Path, reading: FollowOptions, marks: Any, *, once: bool, resumable: bool
    ) -> None:
        super().__init__(os.fspath(path), reading)
        self._once, self._takes_all = once, once and not resumable
        self._rotation = Rotation(path, marks, reading.warn)
        self._tables: dict[Mark, GrowingTable] = {}
        self._round: Iterator[Batch] | None = None
        self._interrupted = False

    def read(self) -> Batch | None:
        self._round = self._round or self._read_round()
        if (batch := next(self._round, None)) is None:
            self._round, self.ended = None, self._once and not self._interrupted
        return batch

    def marks(self) -> Any:
        return self._rotation.marks()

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
                self._reading.warn(f"{error}. What is unread in it is not counted.")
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
            at_end = len(data) < size
            final = complete and at_end
            used = 0
            if table := self._tables.get(mark) or self._settle(mark, log, data, final=final):
                skip = max(table.start - mark.offset, 0)
                batch, used = self._parse(table, data[skip:], final=final)
                used += skip
                mark.advance(before, data[:used])
                mark.line = table.line
                if used:
                    yield batch
            if at_end:
                if self._once and data[used:].strip():
                    self._reading.warn(f"the last line of {log.path} waits for its line end")
                return
            size = BLOCK_BYTES if used else 2 * size

    def _settle(self, mark: Mark, log: Log, data: bytes, *, final: bool) -> GrowingTable | None:
        """Find a file's layout. After a restart the same first bytes give the same one."""
        head = log.read(0, mark.head or BLOCK_BYTES) if mark.offset else data
        if table := self._table(head, final=final and len(head) == mark.offset + len(data)):
            self._tables[mark], mark.head = table, len(head)
            table.line = max(table.line, mark.line)
        elif len(head) > LINE_BYTES:
            raise _no_row(log.path)
        return table


class _PipeFollower(Follower):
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
                    raise _no_row(self._name)
                return None
            self._held = self._held[self._layout.start :]
        batch, used = self._parse(self._layout, self._held, final=final)
        self._held, self._caught_up = self._held[used:], len(fresh) < BLOCK_BYTES // 4
        return batch


def _no_row(name: object) -> LimitError:
    return LimitError(
        f"{name} has no whole row in its first {show_bytes(LINE_BYTES)}. "
        "Put each record on a line of its own."
    )
