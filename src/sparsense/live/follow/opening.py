"""Chooses the kind of follower for what the user named."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sparsense.errors import InputError
from sparsense.live.follow._discovery import is_pattern
from sparsense.live.follow._log_follower import LogFollower, OlderCheckpoint
from sparsense.live.follow._log_reader import describe
from sparsense.live.follow._pipe_follower import PipeFollower
from sparsense.live.follow._set_follower import SetFollower
from sparsense.live.follow.base import Follower, FollowOptions
from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES

__all__ = ["OlderCheckpoint", "describe", "open_follower"]


def open_follower(
    source: str,
    options: FollowOptions,
    position: dict[str, Any] | None = None,
    *,
    older: OlderCheckpoint | None = None,
    excluded: Collection[Path] = (),
    once: bool = False,
    resumable: bool = False,
) -> Follower:
    """Follow a file, a folder, a glob pattern, a named pipe, or ``-`` for standard input.

    Parameters
    ----------
    position, older
        The `Follower.position` of an earlier run, and its checkpoint if that has an old version.
    excluded
        Files that are no logs, though a folder or a pattern may hold them.
    once
        End at the present end of the files.
    resumable
        A later run will continue from there, so half a line can wait for it.
    """
    if source == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed. Name a file to follow.")
        return PipeFollower(source, options)
    path, position = Path(source), position or {}
    if _names_many_logs(path, position):
        return SetFollower(source, options, position, excluded, once=once, resumable=resumable)
    if path.is_dir():
        raise InputError(
            f"{source} is a folder, but the checkpoint is of one file. Give another --checkpoint."
        )
    if path.suffix in COMPRESSED_SUFFIXES and path.exists():
        raise InputError(f"{source} is compressed, so it cannot grow. Unpack it into a pipe.")
    if path.exists() and not path.is_file():
        return PipeFollower(source, options)
    return LogFollower(path, options, position, older, once=once, resumable=resumable)


def _names_many_logs(path: Path, position: dict[str, Any]) -> bool:
    """A checkpoint decides if there is one: it has ``marks`` for one log, and ``logs`` for many."""
    if position.get("marks") is not None:
        return False
    return "logs" in position or path.is_dir() or (is_pattern(str(path)) and not path.exists())
