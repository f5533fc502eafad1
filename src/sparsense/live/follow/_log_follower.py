"""Follows one log that was asked for by name."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sparsense.distributed.message import NO_LOG_PROBLEMS, LogProblems
from sparsense.live.follow._folders import Folders
from sparsense.live.follow._log_reader import LogReader, describe
from sparsense.live.follow.base import Follower, FollowOptions
from sparsense.tables.batches import Batch

# Every rotation leaves a moment without a file, so a log counts as gone only after this long.
GONE_SECONDS = 5.0


class OlderCheckpoint(NamedTuple):
    """The format version of a checkpoint from an earlier release, and the time it was written."""

    version: int
    saved_at: float


class LogFollower(Follower):
    """Reads in rounds: each scans the log's files, and reads them to their ends."""

    def __init__(
        self,
        path: Path,
        options: FollowOptions,
        position: dict[str, Any],
        older: OlderCheckpoint | None,
        *,
        once: bool,
        resumable: bool,
    ) -> None:
        super().__init__(options)
        self._once, self._resumable = once, resumable
        self._log = LogReader(path, position, self.parser, Folders(), in_set=False)
        if position.get("marks") is None:
            path.open("rb").close()  # At the first start, an unreadable log is a plain mistake.
            self._log.rotation.skip_history()
        elif older:
            self._log.rotation.skip_history_unknown_to(older.version, older.saved_at)
        self._round: Iterator[Batch] | None = None
        self._last_seen = -math.inf

    def read(self) -> Batch | None:
        self._round = self._round or self._read_round()
        if (batch := next(self._round, None)) is None:
            self._round, self.ended = None, self._once and not self._log.interrupted
        return batch

    def position(self) -> dict[str, Any]:
        return self._log.position()

    def close(self) -> None:
        self._log.rotation.close()

    def _read_round(self) -> Iterator[Batch]:
        log = self._log
        files_changed = log.scan()
        yield from log.read(once=self._once, resumable=self._resumable)
        self.needs_checkpoint |= files_changed
        if errors := log.errors():
            if self._once:
                raise errors[0]
            self.problems = LogProblems.of(unreadable=1, reason=describe(errors[0]))
        elif self._is_gone():
            if not self.problems.gone:
                self.parser.options.warn(f"{log.path} is gone. It is read when it comes back.")
            self.problems = LogProblems.of(gone=1, reason=f"{log.path} does not exist")
        else:
            self.problems = NO_LOG_PROBLEMS
        log.warn_of_errors()

    def _is_gone(self) -> bool:
        if self._log.files.current:
            self._last_seen = time.monotonic()
            return False
        if self._once:  # If the file has been read under a rotated name, nothing is missing.
            return any(cursor.live for cursor in self._log.rotation.cursors)
        return time.monotonic() - self._last_seen >= GONE_SECONDS
