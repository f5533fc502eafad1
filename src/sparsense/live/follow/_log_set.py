"""Sorts the files that a pattern matches into logs, so that each file has exactly one reader.

A pattern may match a log's rotated files as well as the log, or two links to one file. So files
are grouped by name first, and two logs are merged whenever they turn out to share a file.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sparsense.live.follow._cursor import damaged_position
from sparsense.live.follow._folders import Folders
from sparsense.live.follow._log_file import LogFile
from sparsense.live.follow._log_reader import LogReader
from sparsense.live.follow._names import NameKind, default_log, possible_logs
from sparsense.live.follow.base import RowParser


class _SharedFileError(Exception):
    """A log has found a file that ``owner`` is reading already."""

    def __init__(self, owner: LogReader) -> None:
        self.owner = owner


class LogSet:
    """The known logs. ``saved`` is an earlier `position`.

    ``matches`` has the paths that the pattern matches at present, for each log. A log with none is
    remembered for as long as any of its files exists, so that it is not read again if it returns.
    ``unseen`` has the logs of which no file has been found yet, as behind a link to nothing.
    """

    def __init__(self, saved: Any, parser: RowParser) -> None:
        if type(saved) is not dict or not all(type(log) is dict for log in saved.values()):
            raise damaged_position()
        self._parser, self._folders = parser, Folders()
        self.matches: dict[LogReader, set[str]] = {}
        self.unseen: set[LogReader] = set()
        self._by_inode: dict[int, list[LogReader]] = {}
        for path, position in saved.items():
            self._index(self._add(path, position))

    def position(self) -> dict[str, Any]:
        """Return each log's position, by its path."""
        return {str(log.path): log.position() for log in self.matches if log not in self.unseen}

    def assign(self, paths: set[str]) -> None:
        """Give each matched path to a log. A log whose paths have changed is due for a scan."""
        by_name = {str(name): log for log in self.matches for name in log.files.names}
        # A log's own name is shorter than those of its rotated files, so it is met first.
        owners = {path: path for path in by_name}
        for path in sorted(paths | by_name.keys(), key=len):
            owners[path] = self._name_of_owner(path, by_name)
        matches: dict[LogReader, set[str]] = {log: set() for log in self.matches}
        for path in paths:
            matches[by_name[owners[path]]].add(path)
        for log, now in matches.items():
            if now != self.matches[log]:
                log.scan_at = -math.inf
        self.matches = matches

    def scan(self, log: LogReader) -> tuple[LogReader, bool]:
        """Scan a log. Return the log that it now is, and whether a file has come or gone."""
        merged = False
        while True:
            try:
                changed = log.scan(lambda file, log=log: self._check_new(log, file))  # type: ignore[misc]
            except _SharedFileError as shared:
                self._merge(shared.owner, log)
                log, merged = shared.owner, True
                continue
            if changed or merged:
                self._index(log)
            if log.rotation.cursors or log.errors():
                self.unseen.discard(log)
            return log, changed or merged

    def forget(self, logs: Iterable[LogReader]) -> None:
        """Drop logs whose files are all gone."""
        for log in logs:
            log.rotation.close()
            del self.matches[log]
            self.unseen.discard(log)
        self._by_inode = {}
        for log in self.matches:
            self._index(log)

    def _add(self, path: str, position: Any) -> LogReader:
        log = LogReader(Path(path), position, self._parser, self._folders, in_set=True)
        self.matches[log] = set()
        return log

    def _index(self, log: LogReader) -> None:
        for cursor in log.rotation.cursors:
            if log not in (logs := self._by_inode.setdefault(cursor.inode, [])):
                logs.append(log)

    def _name_of_owner(self, path: str, by_name: dict[str, LogReader]) -> str:
        """Find, make or merge the log that a path belongs to. Return its key in ``by_name``."""
        folder, separator, name = path.rpartition("/")
        folder += separator
        kinds = {folder + log: kind for log, kind in possible_logs(name).items()}
        known = sorted((log for log in kinds if log in by_name), key=len)
        own = folder + default_log(name)
        if not known:
            by_name[own] = self._add(own, {})
            self.unseen.add(by_name[own])
            return own
        owner = by_name[known[0]]
        for other in {by_name[log] for log in known} - {owner}:
            self._merge(owner, other)
            by_name.update(dict.fromkeys(map(str, other.files.names), owner))
        # Whether app.1.log is a rotation of app.log or another log, it is to be read once.
        if all(kinds[log] is NameKind.NUMBERED for log in known):
            owner.files.names.append(Path(own))
            by_name[own] = owner
        return known[0]

    def _check_new(self, log: LogReader, file: LogFile) -> None:
        for other in self._by_inode.get(file.inode, ()):
            if other is not log and other in self.matches and other.rotation.has_cursor_for(file):
                raise _SharedFileError(other)

    def _merge(self, log: LogReader, other: LogReader) -> None:
        log.rotation.absorb(other.rotation)
        self.matches[log] |= self.matches.pop(other)
        if other not in self.unseen:
            self.unseen.discard(log)
        self.unseen.discard(other)
        self._index(log)
        log.scan_at = -math.inf
