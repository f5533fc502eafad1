"""Lists folders, and shares each listing among the logs in that folder."""

import bisect
import os
import time
from pathlib import Path

# File times are coarse, so a folder can change twice and keep one modification time. A listing is
# reused only if the folder was this much older than it. The second is for whole-second times.
_FINE_TICK_SECONDS, _COARSE_TICK_SECONDS = 0.05, 2.0
# No listing is reused for longer, in case a file server's clock differs from ours.
_REUSE_SECONDS = 5.0

Signature = tuple[int, int, int, int] | None


def signature_of(status: os.stat_result) -> Signature:
    """Return the facts that change when a file is written, replaced, renamed or re-permitted."""
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def signature(path_or_descriptor: str | int) -> Signature:
    """Return a file's present signature, or None if it cannot be had."""
    try:
        return signature_of(os.stat(path_or_descriptor))  # noqa: PTH116
    except OSError:
        return None


def changed_just_now(status: os.stat_result) -> bool:
    """Say whether a further change might leave the modification time as it is."""
    tick = _FINE_TICK_SECONDS if status.st_mtime_ns % 10**9 else _COARSE_TICK_SECONDS
    return abs(time.time() - status.st_mtime) < tick


class FolderListing:
    """The names in a folder. A folder that does not exist has none."""

    def __init__(self, folder: Path) -> None:
        self.signature: Signature = None
        self.inodes: dict[str, int] = {}
        try:
            status = folder.stat()
            self.signature = None if changed_just_now(status) else signature_of(status)
            with os.scandir(folder) as entries:
                self.inodes = {entry.name: entry.inode() for entry in entries}
        except (FileNotFoundError, NotADirectoryError):
            pass
        self._sorted = sorted(self.inodes)
        self.by_inode = {inode: name for name, inode in self.inodes.items()}

    def starting_with(self, prefix: str) -> list[str]:
        """Return the names that begin with a prefix."""
        start = end = bisect.bisect_left(self._sorted, prefix)
        while end < len(self._sorted) and self._sorted[end].startswith(prefix):
            end += 1
        return self._sorted[start:end]


class Folders:
    """Without this cache, a thousand logs in one folder would list it a thousand times a round."""

    def __init__(self) -> None:
        self._listings: dict[Path, FolderListing] = {}
        self._cleared_at = time.monotonic()

    def listing(self, folder: Path, *, fresh: bool = False) -> FolderListing:
        """Return a folder's names, from the cache unless it has changed or ``fresh`` is set."""
        if time.monotonic() - self._cleared_at > _REUSE_SECONDS:
            self._listings, self._cleared_at = {}, time.monotonic()
        known = None if fresh else self._listings.get(folder)
        if known is None or not known.signature or known.signature != signature(str(folder)):
            known = self._listings[folder] = FolderListing(folder)
        return known
