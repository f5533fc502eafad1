"""Finds the files that a glob pattern or a folder holds, and notices when that may have changed.

The standard `glob` would not do: it hides the folders that it cannot read, and does not say which
folders it looked in. Polling is used rather than inotify, since it also works on network volumes.
"""

import fnmatch
import os
import re
from collections.abc import Collection
from pathlib import Path

from sparsense.live.follow._folders import Signature, changed_just_now, signature, signature_of

_EVERYTHING = ("**", "*")


def is_pattern(text: str) -> bool:
    """Say whether a path holds a wildcard."""
    return bool(re.search(r"[*?[]", text))


class Discovery:
    """``*``, ``?`` and ``[...]`` match within a name, and ``**`` matches any depth of folders.

    A folder stands for all the files below it. Hidden files are left out, and so are ``*.tmp``,
    which kubelet and Docker write while they compress a log, unless the pattern asks for them.

    Attributes
    ----------
    root
        The folder before the first wildcard.
    found
        The matching files as of the last `search`, with all links resolved.
    errors
        Why each folder that could not be searched could not.
    """

    def __init__(self, pattern: str, excluded: Collection[Path]) -> None:
        parts = Path(pattern).parts
        fixed = len(parts)
        while fixed and is_pattern(str(Path(*parts[:fixed]))) and not Path(*parts[:fixed]).is_dir():
            fixed -= 1
        self.root, self._parts = Path(*parts[:fixed]), parts[fixed:]
        self._excluded = {os.path.realpath(path) for path in excluded}
        self.found: set[str] = set()
        self.errors: list[OSError] = []
        self._folders: dict[str, Signature] = {}
        self._visited: set[tuple[str, tuple[str, ...]]] = set()
        # Resolving a link takes a system call for each folder on its way, so targets are kept.
        self._targets: dict[tuple[str, Signature], str] = {}
        self._earlier_targets = self._targets

    def changed(self) -> bool:
        """Say cheaply whether a file may have come or gone since the last `search`."""
        return any(signature(folder) != seen for folder, seen in self._folders.items())

    def search(self, *, resolve_again: bool) -> None:
        """Find the files. ``resolve_again`` also notices a change half way along a link."""
        self._earlier_targets = {} if resolve_again else self._targets
        self.found, self.errors, self._folders, self._targets = set(), [], {}, {}
        self._search(os.path.realpath(self.root), self._parts)
        self._visited, self._earlier_targets = set(), {}

    def _search(self, folder: str, parts: tuple[str, ...]) -> None:
        parts = parts or _EVERYTHING
        if (folder, parts) in self._visited:  # Links between folders can form a circle.
            return
        self._visited.add((folder, parts))
        part, rest = parts[0], parts[1:]
        if part == "**":
            self._search(folder, rest)
        for entry in self._entries(folder):
            if not _matches(entry.name, part):
                continue
            try:
                self._visit(entry, parts)
            except FileNotFoundError:
                continue
            except OSError as error:
                self.errors.append(error)

    def _visit(self, entry: os.DirEntry[str], parts: tuple[str, ...]) -> None:
        part, rest = parts[0], parts[1:]
        if entry.is_dir():
            self._search(self._resolve(entry), parts if part == "**" else rest)
        elif part != "**" and not rest:
            # A link to nothing is kept, since its log may be in the middle of a rotation.
            is_log = entry.is_file() or not os.path.exists(entry.path)  # noqa: PTH110
            if is_log and (path := self._resolve(entry)) not in self._excluded:
                self.found.add(path)

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        first_visit = folder not in self._folders
        try:
            if first_visit:
                self._folders[folder] = None
                status = os.stat(folder)  # noqa: PTH116
                self._folders[folder] = None if changed_just_now(status) else signature_of(status)
            with os.scandir(folder) as entries:
                return list(entries)
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            if first_visit:
                self.errors.append(error)
            return []

    def _resolve(self, entry: os.DirEntry[str]) -> str:
        if not entry.is_symlink():
            return entry.path
        link = entry.path, signature_of(entry.stat(follow_symlinks=False))
        self._targets[link] = self._earlier_targets.get(link) or os.path.realpath(entry.path)
        return self._targets[link]


def _matches(name: str, part: str) -> bool:
    if name.startswith(".") and not part.startswith("."):
        return False
    if name.endswith(".tmp") and not part.endswith(".tmp"):
        return False
    return fnmatch.fnmatchcase(name, part)
