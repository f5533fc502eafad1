"""Finds the files that may belong to one log: by name, by inode, and among those held open."""

import contextlib
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from sparsense.live.follow._folders import Folders, Signature, signature, signature_of
from sparsense.live.follow._log_file import LogFile
from sparsense.live.follow._names import (
    NameKind,
    age_order,
    numbers_in,
    possible_logs,
    series_of,
    without_compression,
)


class LogFiles:
    """The files of one log, as of the last `refresh`.

    ``names`` are the paths that the log goes by. The first is its own, and ``current`` is the file
    there. The others are the present and former targets of a link, and the paths that a pattern
    matched and that proved to be the same log. Rotated files are looked for beside each of them.
    ``in_set`` says that a pattern found the log, and has resolved its links already.
    """

    def __init__(self, names: list[Path], folders: Folders, *, in_set: bool) -> None:
        self.names, self.in_set, self._folders = names, in_set, folders
        self.by_inode: dict[int, LogFile] = {}
        self.current: LogFile | None = None
        self._target: Path | None = None
        self._names_in_use: set[Path] = set()
        self._signatures: dict[str | int, Signature] = {}

    @property
    def all(self) -> list[LogFile]:
        """Every file, whether or not it surely belongs to the log."""
        return [*self.by_inode.values()]

    def refresh(self, inodes: Iterable[int], *, fresh: bool = False) -> None:
        """List the files again. ``inodes`` are looked for under any name."""
        if not self.in_set:
            self._follow_link()
        paths = self._paths(set(inodes), fresh=fresh)
        statuses = {path: _status(path) for path in paths}
        held = {inode: file for inode, file in self.by_inode.items() if file.handle}
        self.by_inode, self.current = {}, None
        self._signatures = {str(name): None for name in self.names}
        for path, status in statuses.items():
            if status is None:
                continue
            if paths[path] is not NameKind.NUMBERED:
                self._signatures[str(path)] = signature_of(status)
            if stat.S_ISREG(status.st_mode) and status.st_ino not in self.by_inode:
                file = held.pop(status.st_ino, None) or LogFile(path, status, paths[path])
                file.path, file.status, file.kind = path, status, paths[path]
                self.by_inode[file.inode] = file
                if path == self.names[0]:
                    self.current = file
        for file in held.values():  # These were deleted, or moved to another folder.
            descriptor = file.open().fileno()
            file.status, file.kind = os.fstat(descriptor), NameKind.UNRELATED
            self.by_inode[file.inode] = file
            self._signatures[descriptor] = signature_of(file.status)

    def watch_only(self, files: Iterable[LogFile]) -> None:
        """Limit `changed` to the log's names and these files, since each costs a system call."""
        wanted = {str(name) for name in self.names} | {str(file.path) for file in files}
        known = {str(file.path): signature_of(file.status) for file in files if not file.handle}
        self._signatures = known | {
            key: seen for key, seen in self._signatures.items() if key in wanted or type(key) is int
        }

    def changed(self) -> bool:
        """Say cheaply whether anything has happened to the files since `refresh`."""
        return any(signature(key) != seen for key, seen in self._signatures.items())

    def drop_unused_names(self) -> None:
        """Forget the further names that no file goes by any more."""
        self.names[1:] = [name for name in self.names[1:] if name in self._names_in_use]

    def oldest_first(self, files: Iterable[LogFile]) -> list[LogFile]:
        """Sort files by age, as far as that can be told. ``current`` comes last."""
        files = list(files)
        rotated = [file for file in files if file is not self.current]
        kinds = {file.kind for file in rotated}
        is_one_series = len({series_of(file.path.name) for file in rotated}) == 1
        if NameKind.UNRELATED in kinds:
            pass  # A deleted file has no name to go by, so the given order is the best there is.
        elif is_one_series:  # Names are better than times, which compression may reset.
            log = (self._target or self.names[0]).name
            rotated.sort(key=lambda file: age_order(file.path.name, log))
        else:
            rotated.sort(key=lambda file: file.status.st_mtime_ns)
        return rotated + [file for file in files if file is self.current]

    def _follow_link(self) -> None:
        """If the log's own name is a link, also go by the name of its target."""
        if not self.names[0].is_symlink():
            return
        self._target = target = Path(os.path.realpath(self.names[0]))
        if target not in self.names:
            self.names += [*self._targets_between(self.names[-1], target), target]

    def _targets_between(self, old: Path, new: Path) -> list[Path]:
        """A link that moved from ``01.log`` to ``03.log`` unseen has pointed at ``02.log`` too."""
        series = series_of(new.name)
        if old.parent != new.parent or series_of(old.name) != series:
            return []
        names = self._folders.listing(new.parent).inodes
        return [
            new.with_name(name)
            for name in sorted({without_compression(name) for name in names})
            if series_of(name) == series
            and numbers_in(old.name) < numbers_in(name) < numbers_in(new.name)
        ]

    def _paths(self, inodes: set[int], *, fresh: bool) -> dict[Path, NameKind]:
        """Return the paths to look at, with the log's own name first."""
        folders = {name.parent for name in self.names}
        listings = {folder: self._folders.listing(folder, fresh=fresh) for folder in folders}
        paths = dict.fromkeys(self.names, NameKind.OWN)
        self._names_in_use = {self._target} if self._target else set()
        for log in self.names:
            for name in listings[log.parent].starting_with(log.stem):
                if (kind := self._kind(name, log)) is not NameKind.UNRELATED:
                    path = log.with_name(name)
                    paths[path] = min(kind, paths.get(path, kind))
                    self._names_in_use.add(log)
        for folder, listing in listings.items():
            for inode in inodes & listing.by_inode.keys():
                paths.setdefault(folder / listing.by_inode[inode], NameKind.UNRELATED)
        return paths

    def _kind(self, name: str, log: Path) -> NameKind:
        kind = possible_logs(name).get(log.name, NameKind.UNRELATED)
        if kind is NameKind.COMPRESSED and not self.in_set and log in (self.names[0], self._target):
            return NameKind.UNRELATED  # Beside the very file that was asked for, it is a backup.
        return kind


def _status(path: Path) -> os.stat_result | None:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return path.stat()
    return None
