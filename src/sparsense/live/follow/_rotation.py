"""Keeping track of a log's files while they are renamed, copied, truncated and compressed.

Sketches add in any order, so it is enough that each file has one mark and is read to its end.
"""

import contextlib
import dataclasses
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from sparsense.errors import DamagedError
from sparsense.live.follow._log_file import SAMPLE_BYTES, Log, Mark
from sparsense.live.follow._names import Family, Kin, style_of


class Rotation:
    """The live file at ``path``, and the rotated ones beside it, such as ``log.1`` or ``log.2.gz``.

    ``saved`` is an earlier `marks`. Without it, the rotated files that exist now are never read.
    ``released_at`` is the time of a version 1 checkpoint. ``lose`` is told of rows that are gone.
    """

    def __init__(
        self, path: Path, saved: Any, lose: Callable[[str], None], released_at: float | None = None
    ) -> None:
        self._path, self._lose, self._family = path, lose, Family(path)
        self._logs: dict[int, Log] = {}
        self._broken: dict[Path, list[int]] = {}
        self._marks = [] if saved is None else _read_marks(saved)
        if saved is None:
            live = self._list()
            self._skip(log for log in self._logs.values() if log is not live)
        elif released_at is not None:
            self._skip_unknown_to_version_1(released_at)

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
            mark.live, log.proven = log is live, not mark.skipped
            mark.alias = "" if mark.live else self._alias(log)
        if pairs:  # With no file at all, the log is more likely away than gone.
            self._marks = list(pairs)
            if any(mark.live and mark.offset for mark in orphans):
                self._lose(f"{self._path} was truncated or replaced, with no copy beside it")
        fresh = [(mark, log) for mark, log in pairs.items() if mark.stamp != log.stamp]
        for log in set(self._logs.values()) - {live, *(log for _, log in fresh)}:
            log.close()
        return sorted(fresh, key=lambda pair: (pair[0].live, pair[1].status.st_mtime_ns))

    def close(self) -> None:
        """Let go of every file."""
        for log in self._logs.values():
            log.close()

    def heads(self, size: int) -> Iterator[bytes]:
        """Yield the first bytes of the rotated files, newest first."""
        for log in sorted(self._logs.values(), key=lambda log: -log.status.st_mtime_ns):
            if self._kin(log) <= Kin.DATED:
                with contextlib.suppress(EOFError, FileNotFoundError):
                    yield log.read(0, size)

    def _kin(self, log: Log) -> Kin:
        return self._family.kin(log.path.name)

    def _alias(self, log: Log) -> str:
        return log.path.name if self._kin(log) > Kin.DATED else ""

    def _skip(self, logs: Iterable[Log]) -> None:
        """Mark files as history."""
        for log in logs:
            mark = Mark(log.status.st_ino, stamp=log.stamp)
            with contextlib.suppress(EOFError, FileNotFoundError):
                mark.advance(b"", log.read(0, SAMPLE_BYTES))
            mark.skipped = mark.offset == SAMPLE_BYTES or self._kin(log) is Kin.NUMBERED
            mark.start, mark.alias = "", self._alias(log)
            self._marks += [mark] if mark.offset else []
            log.close()

    def _skip_unknown_to_version_1(self, saved_at: float) -> None:
        """Such a checkpoint has no marks for the history under names that it did not look for."""
        with contextlib.suppress(FileNotFoundError):
            live = self._list()
            known = {live, *self._match(live)[0].values()}
            self._skip(
                log
                for log in self._logs.values()
                if log not in known
                and log.status.st_mtime < saved_at
                and (self._kin(log) in (Kin.DATED, Kin.NUMBERED) or "zst" in log.path.suffix)
            )

    def _list(self) -> Log | None:
        """Find the log's files by name, by inode and among those held open; return the live one."""
        known = {mark.inode for mark in self._marks if mark.offset}
        paths = [self._path]
        with contextlib.suppress(FileNotFoundError), os.scandir(self._path.parent) as entries:
            paths += [
                Path(entry.path)
                for entry in entries
                if entry.inode() in known
                or (entry.name.startswith(self._path.stem) and self._has_kin(entry.name))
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

    def _has_kin(self, name: str) -> bool:
        return self._family.kin(name) is not Kin.FOREIGN

    def _match(self, live: Log | None) -> tuple[dict[Mark, Log], list[Log], list[Mark]]:
        """Pair marks with files. Also return the files that are new, and the marks left over.

        A freed inode soon goes to a neighbour's file, and neighbours may begin alike. So the files
        that are surely the log's come first, and the others must show more.
        """
        pairs: dict[Mark, Log] = {}
        sure = [
            log
            for log in self._logs.values()
            if log is live or log.proven or self._kin(log) <= Kin.DATED
        ]
        numbered = [log for log in self._logs.values() if self._kin(log) is Kin.NUMBERED]
        # A numbered file that was there at the start may be a neighbour, and vouches for no other.
        own = [mark for mark in self._marks if not (mark.skipped and mark.alias)]
        self._pair(pairs, own, sure, live)
        self._pair(pairs, [mark for mark in own if mark.has_rows], numbered, live)
        for style in {style_of(log.path.name) for log in numbered}:
            marks = [mark for mark in self._marks if mark.skipped and style_of(mark.alias) == style]
            series = [log for log in numbered if style_of(log.path.name) == style]
            self._pair(pairs, marks, series, live)
        styles = {style_of(log.path.name) for mark, log in pairs.items() if mark.has_rows}
        sure += [log for log in numbered if log not in sure and style_of(log.path.name) in styles]
        self._pair(pairs, own, sure, live, last=True)
        for mark in self._marks:
            log = self._logs.get(mark.inode)
            if log and mark not in pairs and log not in pairs.values() and mark.has_rows:
                renamed = mark.live or mark.alias == log.path.name
                if renamed and self._test(log, mark.fits):
                    pairs[mark] = log
        strangers: list[Log] = []
        for log in sorted(sure, key=lambda log: (log is not live, log.packed)):
            known = [*pairs.values(), *strangers]
            if log not in known and (log is live or self._test(log, _is_original, known)):
                strangers.append(log)
        return pairs, strangers, [mark for mark in self._marks if mark not in pairs and mark.offset]

    def _pair(
        self,
        pairs: dict[Mark, Log],
        marks: list[Mark],
        logs: list[Log],
        live: Log | None,
        *,
        last: bool = False,
    ) -> None:
        """Add to ``pairs``: first the files that kept their inode, and then copies.

        The ``last`` resorts are a copy that was cut short, and a new file under the log's name.
        """
        taken = set(pairs.values())
        free = {log.status.st_ino: log for log in logs if log not in taken}
        for mark in marks:
            log = None if mark in pairs else free.get(mark.inode)
            if log and (mark.stamp == log.stamp or self._test(log, mark.fits)):
                pairs[mark] = free.pop(mark.inode)
        logs = sorted(free.values(), key=lambda log: (log is live, log.status.st_mtime_ns))
        marks = sorted(marks, key=lambda mark: -mark.offset)
        for test in (Mark.fits, Mark.outran) if last else (Mark.fits,):
            for mark in (mark for mark in marks if mark.offset and mark not in pairs):
                for log in logs:
                    # The live file can only be its own longer replacement, as rsync makes.
                    allowed = log is not live or (last and mark.live and test is Mark.fits)
                    if allowed and self._test(log, test, mark):
                        pairs[mark], mark.inode = log, log.status.st_ino
                        mark.stamp, mark.skipped = None, mark.skipped or test is Mark.outran
                        logs.remove(log)
                        break

    def _test(self, log: Log, test: Callable[..., bool], *arguments: Any) -> bool:
        """Apply a test, which a compressed file fails while it is half written or damaged."""
        if self._broken.get(log.path) == log.stamp:
            return False
        try:
            return test(*arguments, log)
        except EOFError as error:
            if log.quiet:
                self._broken[log.path] = log.stamp
                self._lose(str(error))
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
            for number in (mark.inode, mark.offset, mark.line, mark.head, mark.hole):
                if type(number) is not int or not 0 <= number < 1 << 128:
                    raise ValueError(number)
    except (TypeError, ValueError):
        raise DamagedError("the checkpoint's position in the file is damaged") from None
    return marks
