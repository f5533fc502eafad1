"""Keeping track of a log's files while they are renamed, copied, truncated and compressed.

Sketches add in any order, so it is enough that each file has one mark and is read to its end.
"""

import contextlib
import dataclasses
import os
import re
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsense.errors import DamagedError
from sparsense.live._log import OPENERS, SAMPLE_BYTES, Log, Mark


class Rotation:
    """The live file at ``path``, and the rotated ones beside it, such as ``log.1`` or ``log.2.gz``.

    ``saved`` is an earlier `marks`. Without it, the rotated files that exist now are never read.
    """

    def __init__(self, path: Path, saved: Any, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        endings = "|".join(map(re.escape, OPENERS))
        self._rotated = re.compile(rf"{re.escape(path.name)}[._-]\d[\d._T-]*({endings})?")
        self._logs: dict[int, Log] = {}
        self._broken: dict[Path, list[int]] = {}
        self._marks = [] if saved is None else _read_marks(saved)
        if saved is None:
            self._skip_history()

    def marks(self) -> list[dict[str, Any]]:
        """Return the state as JSON values."""
        # A file's first bytes matter only while it can be copied short, so the rest go without.
        return [
            dataclasses.asdict(mark) | ({"start": ""} if mark.stamp and not mark.live else {})
            for mark in self._marks
            if mark.offset
        ]

    def scan(self) -> list[tuple[Mark, Log]]:
        """Return the files that may hold something new, oldest first.

        A file can be renamed or truncated while the folder is being read. So a file counts as new,
        and a mark as lost, only if a second look agrees.
        """
        suspects: set[object] = set()
        while True:
            with contextlib.suppress(FileNotFoundError):
                live = self._list()
                pairs, strangers, orphans = self._match(live)
                if (doubts := {*orphans, *(log.status.st_ino for log in strangers)}) <= suspects:
                    break
                suspects = doubts
        for log in strangers:
            pairs[Mark(log.status.st_ino)] = log
        for mark, log in pairs.items():
            if mark.live and log is not live:
                mark.stamp = None  # Half a last line, or a late one, may be still to come.
            mark.live = log is live
        if pairs:  # With no file at all, the log is more likely away than gone.
            self._marks = list(pairs)
            if any(mark.live and mark.offset for mark in orphans):
                self._warn(
                    f"{self._path} was truncated or replaced, and no rotated copy is beside it. "
                    "Any lines written to it after the last read are not counted."
                )
        fresh = [(mark, log) for mark, log in pairs.items() if mark.stamp != log.stamp]
        for log in set(self._logs.values()) - {live, *(log for _, log in fresh)}:
            log.close()
        return sorted(fresh, key=lambda pair: (pair[0].live, pair[1].status.st_mtime_ns))

    def close(self) -> None:
        """Let go of every file."""
        for log in self._logs.values():
            log.close()

    def _skip_history(self) -> None:
        live = self._list()
        for inode, log in self._logs.items():
            if log is not live:
                mark = Mark(inode, stamp=log.stamp)
                with contextlib.suppress(EOFError, FileNotFoundError):
                    mark.advance(b"", log.read(0, SAMPLE_BYTES))
                mark.skipped, mark.start = mark.offset == SAMPLE_BYTES, ""
                self._marks += [mark] if mark.offset else []
                log.close()

    def _list(self) -> Log | None:
        """Find the log's files by name, by inode and among those held open; return the live one."""
        known = {mark.inode for mark in self._marks if mark.offset}
        paths = [self._path]
        with contextlib.suppress(FileNotFoundError), os.scandir(self._path.parent) as entries:
            paths += [
                Path(entry.path)
                for entry in entries
                if self._rotated.fullmatch(entry.name) or entry.inode() in known
            ]
        held = {inode: log for inode, log in self._logs.items() if log.file}
        self._logs, live = {}, None
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                if stat.S_ISREG(status.st_mode) and status.st_ino not in self._logs:
                    log = held.pop(status.st_ino, None) or Log(path, status)
                    log.path, log.status = path, status
                    self._logs[status.st_ino] = log
                    live = log if path is self._path else live
        for inode, log in held.items():
            log.status = os.fstat(log.open().fileno())
            self._logs[inode] = log
        return live

    def _match(self, live: Log | None) -> tuple[dict[Mark, Log], list[Log], list[Mark]]:
        """Pair marks with files. Also return the files that are new, and the marks left over."""
        free, pairs = dict(self._logs), {}
        for mark in self._marks:
            log = free.get(mark.inode)
            if log and (mark.stamp == log.stamp or self._test(log, mark.fits)):
                pairs[mark] = free.pop(mark.inode)
        orphans = [mark for mark in self._marks if mark not in pairs and mark.offset]
        logs = [
            log
            for log in free.values()
            if log is live or log.file or self._rotated.fullmatch(log.path.name)
        ]
        logs.sort(key=lambda log: (log is live, log.status.st_mtime_ns))
        for test in (Mark.fits, Mark.outran):
            for mark in sorted(orphans, key=lambda mark: -mark.offset):
                for log in logs:
                    # The live file can only be its own longer replacement, as rsync makes.
                    allowed = log is not live or (mark.live and test is Mark.fits)
                    if allowed and self._test(log, test, mark):
                        pairs[mark], mark.inode = log, log.status.st_ino
                        mark.stamp, mark.skipped = None, mark.skipped or test is Mark.outran
                        logs.remove(log)
                        orphans.remove(mark)
                        break
        strangers: list[Log] = []
        for log in sorted(logs, key=lambda log: (log is not live, log.packed)):
            if log is live or self._test(log, _is_original, [*pairs.values(), *strangers]):
                strangers.append(log)
        return pairs, strangers, orphans

    def _test(self, log: Log, test: Callable[..., bool], *arguments: Any) -> bool:
        """Apply a test, which a compressed file fails while it is half written or damaged."""
        if self._broken.get(log.path) == log.stamp:
            return False
        try:
            return test(*arguments, log)
        except EOFError as error:
            if log.quiet:
                self._broken[log.path] = log.stamp
                self._warn(f"{error}. What is unread in it is not counted.")
            return False


def _is_original(others: list[Log], log: Log) -> bool:
    """Say whether a file is more than a copy, perhaps unfinished, of the start of another."""
    first = log.read(0, SAMPLE_BYTES)
    alike = [other for other in others if not other.packed and other.read(0, len(first)) == first]
    length = log.length()  # This also proves a compressed file complete.
    return not any(other.before(length) == log.before(length) for other in alike)


def _read_marks(saved: Any) -> list[Mark]:
    try:
        marks = [Mark(**fields) for fields in saved]
        for mark in marks:
            bytes.fromhex(mark.start)
            for number in (mark.inode, mark.offset, mark.line, mark.head):
                if type(number) is not int or not 0 <= number < 1 << 128:
                    raise ValueError(number)
    except (TypeError, ValueError):
        raise DamagedError("the checkpoint's position in the file is damaged") from None
    return marks
