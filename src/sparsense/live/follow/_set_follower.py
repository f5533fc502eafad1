"""Follows every log that a glob pattern or a folder holds, while logs come and go."""

import contextlib
import errno
import math
import os
import sys
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from sparsense.distributed.message import LogProblems
from sparsense.errors import InputError
from sparsense.live.follow._discovery import Discovery
from sparsense.live.follow._log_reader import LogReader, describe
from sparsense.live.follow._log_set import LogSet
from sparsense.live.follow.base import Follower, FollowOptions
from sparsense.tables.batches import Batch

# A sweep checks all the idle logs and the folders for a change. The pause after it is this many
# times its cost, within limits: a longer pause saves CPU, and finds an idle log's next row later.
_SWEEP_PAUSE_FACTOR = 150
_LONGEST_SWEEP_PAUSE_SECONDS = 3.0
# A sweep as cheap as this is simply done in every round.
_NEGLIGIBLE_SECONDS = 0.0005
# The search is also repeated without a visible cause, in case a link's target has been relinked.
_SEARCH_SECONDS = 60.0
# When told to stop, it takes up to this long to read what the idle logs have gained.
_LAST_ROUND_SECONDS = 2.0
# File descriptors that are left for the broker, the checkpoint and the rotated files of one log.
_SPARE_DESCRIPTORS = 100


class SetFollower(Follower):
    """Reads in rounds. A log that has changed lately is checked in each, and the rest in sweeps.

    Each live file is held open, so that it can be read to its end after it is deleted.
    """

    def __init__(
        self,
        pattern: str,
        options: FollowOptions,
        position: dict[str, Any],
        excluded: Collection[Path],
        *,
        once: bool,
        resumable: bool,
    ) -> None:
        super().__init__(options)
        self._pattern, self._once, self._resumable = pattern, once, resumable
        self._discovery = Discovery(pattern, excluded)
        self._logs = LogSet(position.get("logs", {}), self.parser)
        self._round: Iterator[Batch] | None = None
        self._sweep_at = self._search_at = -math.inf
        self._stop_at = math.inf
        self._active: set[LogReader] = set()  # Those with a finite ``scan_at``.
        self._dormant: set[LogReader] = set()  # Those no longer matched, and read to their ends.
        self._failing: set[LogReader] = set()
        self._open_files: dict[LogReader, int] = {}
        self._free_descriptors = _raise_open_file_limit() - _SPARE_DESCRIPTORS
        self._warned: set[str] = set()
        self._unseen_at_first_start: set[LogReader] = set()
        if "logs" not in position:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """Skip the files that were rotated before now, except those that the pattern matches."""
        root = self._discovery.root
        if not root.is_dir():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(root))
        self._search()
        if not self._discovery.found and self._discovery.errors:
            raise self._discovery.errors[0]
        if not self._discovery.found and self._once and not self._resumable:
            raise InputError(f"no file matches {self._pattern}")
        for log, paths in self._logs.matches.items():
            with contextlib.suppress(OSError):  # The first scan meets it again, and reports it.
                log.rotation.skip_history({Path(path) for path in paths})
        self._unseen_at_first_start = set(self._logs.unseen)
        self._sweep_at = self._search_at = -math.inf

    def read(self) -> Batch | None:
        is_last_round = self._round is None and self._stop_at < math.inf
        if is_last_round:
            self._once, self._sweep_at = True, -math.inf
        self._round = self._round or self._read_round()
        batch = next(self._round, None)
        if batch is None:
            self._round = None
            self.ended = self._once and not any(log.interrupted for log in self._active)
        self.ended = self.ended or time.monotonic() > self._stop_at
        return batch

    def stop(self) -> None:
        self._stop_at = time.monotonic() + _LAST_ROUND_SECONDS

    def position(self) -> dict[str, Any]:
        return {"logs": self._logs.position()}

    def close(self) -> None:
        for log in self._logs.matches:
            log.rotation.close()

    def _read_round(self) -> Iterator[Batch]:
        if not self._discovery.root.is_dir() and not any(self._open_files.values()):
            # Its volume may be unmounted, so the logs must not be forgotten.
            self._set_problems(gone=[f"{self._discovery.root} does not exist"], unreadable=[])
            self._search_at = -math.inf
            return
        due = self._due_logs()
        # All files are opened before any is read, since a backlog can take long.
        scanned = self._scan(due)
        once = self._once and self._stop_at == math.inf
        for log, files_changed in scanned.items():
            for batch in log.read(once=once, resumable=self._resumable):
                # The rows of a deleted file cannot be read again after a restart.
                self.needs_checkpoint |= any(file.deleted for file in log.files.all)
                yield batch
            self.needs_checkpoint |= files_changed
            self._update_groups(log)
        self._forget_gone(scanned)
        self._update_problems()
        if once and self._failing and self._failing == self._logs.matches.keys():
            # No log could be read, so the flags are more likely at fault than the files.
            raise min(self._failing, key=lambda log: log.path).errors()[0]

    def _due_logs(self) -> list[LogReader]:
        """Return the logs that need a scan."""
        candidates: Collection[LogReader] = self._active
        now, began = time.time(), time.thread_time()
        sweeping = time.monotonic() >= self._sweep_at
        if sweeping:
            if time.monotonic() >= self._search_at or self._discovery.changed():
                self._search()
            candidates = self._logs.matches
        due = [
            log
            for log in candidates
            if log.scan_at <= now or (log not in self._dormant and log.files.changed())
        ]
        if sweeping and (cost := time.thread_time() - began) > _NEGLIGIBLE_SECONDS:
            pause = min(_SWEEP_PAUSE_FACTOR * cost, _LONGEST_SWEEP_PAUSE_SECONDS)
            self._sweep_at = time.monotonic() + pause
        return due

    def _search(self) -> None:
        is_routine = time.monotonic() >= self._search_at
        self._discovery.search(resolve_again=is_routine)
        self._logs.assign(self._discovery.found)
        self._dormant = {log for log in self._dormant if self._logs.matches.get(log) == set()}
        for log in self._dormant:
            if is_routine or log.files.changed():
                log.scan_at = -math.inf
        if is_routine:
            self._search_at = time.monotonic() + _SEARCH_SECONDS

    def _scan(self, due: list[LogReader]) -> dict[LogReader, bool]:
        """Scan logs. Return those that remain after merging, and whether their files changed."""
        scanned: dict[LogReader, bool] = {}
        # A new log may be an old one that has moved. That must be seen before the old is given up.
        for log in sorted(due, key=lambda log: log not in self._logs.unseen):
            if log in self._logs.matches and log not in scanned:
                survivor, files_changed = self._logs.scan(log)
                scanned[survivor] = files_changed or scanned.get(survivor, False)
                self.needs_checkpoint |= files_changed
                self._limit_open_files(survivor)
        return {log: changed for log, changed in scanned.items() if log in self._logs.matches}

    def _update_groups(self, log: LogReader) -> None:
        """After a log has been read, note whether it is failing, active or dormant."""
        log.warn_of_errors()
        _set_membership(self._failing, log, is_member=bool(log.errors()))
        _set_membership(self._active, log, is_member=log.scan_at < math.inf)
        is_dormant = not self._logs.matches[log] and log not in self._active
        _set_membership(self._dormant, log, is_member=is_dormant)
        if is_dormant:
            log.rotation.close()
            for cursor in log.rotation.cursors:  # Its deletion from now on is no loss.
                cursor.live = cursor.unread = False
        self._limit_open_files(log)

    def _limit_open_files(self, log: LogReader) -> None:
        """Past the system's limit, a log's files are open only while they are being read."""
        count = sum(1 for file in log.files.all if file.handle)
        self._free_descriptors += self._open_files.pop(log, 0)
        if count > self._free_descriptors:
            log.rotation.close()
        else:
            self._open_files[log] = count
            self._free_descriptors -= count

    def _forget_gone(self, scanned: Collection[LogReader]) -> None:
        logs = self._logs
        gone = [log for log in scanned if not (logs.matches[log] or log.rotation.cursors)]
        gone = [log for log in gone if not log.errors()]
        for log in gone:
            if log in logs.unseen and log not in self._unseen_at_first_start:
                log.report_loss(f"{log.path} was removed before it could be opened")
        if gone:
            logs.forget(gone)
            self.needs_checkpoint = True
        if scanned:  # Merging drops logs too.
            for group in (self._active, self._dormant, self._failing):
                group.intersection_update(logs.matches)
            self._unseen_at_first_start &= logs.unseen
            for log in self._open_files.keys() - logs.matches.keys():
                self._free_descriptors += self._open_files.pop(log)

    def _update_problems(self) -> None:
        unreadable = [describe(error) for error in self._discovery.errors]
        gone = [f"{log.path} does not exist, but a link names it" for log in self._logs.unseen]
        self._set_problems(gone, unreadable)

    def _set_problems(self, gone: list[str], unreadable: list[str]) -> None:
        notes = {*gone, *unreadable}
        if not (notes or self._discovery.found):
            notes = {f"no file matches {self._pattern} at present"}
        for note in sorted(notes - self._warned):
            self.parser.options.warn(note)
        self._warned = notes
        unreadable = unreadable + [describe(log.errors()[0]) for log in self._failing]
        reason = min(unreadable or notes, default="")
        self.problems = LogProblems.of(gone=len(gone), unreadable=len(unreadable), reason=reason)


def _set_membership(group: set[LogReader], log: LogReader, *, is_member: bool) -> None:
    if is_member:
        group.add(log)
    else:
        group.discard(log)


def _raise_open_file_limit() -> int:
    """Return how many files this process may hold open. The usual default is only 1,024."""
    if sys.platform == "win32":
        return 0  # There, an open file cannot be renamed or deleted.
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return sys.maxsize
    with contextlib.suppress(ValueError, OSError):
        wanted = 10_240 if hard == resource.RLIM_INFINITY else hard  # The most that macOS allows.
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
