"""Reads rows as they are written: from a file through its rotations, or from a pipe."""

import errno
import os
import sys
from pathlib import Path
from typing import Any

from sparsense.errors import InputError
from sparsense.live.follow._log_follower import FileFollower
from sparsense.live.follow._pipe_follower import PipeFollower
from sparsense.live.follow.base import Follower, FollowOptions
from sparsense.tables.sources.packing import COMPRESSED_SUFFIXES


def open_follower(
    source: str,
    reading: FollowOptions,
    position: dict[str, Any] | None = None,
    *,
    released_at: float | None = None,
    once: bool = False,
    resumable: bool = False,
) -> Follower:
    """Follow a file, a pipe or ``-``.

    ``position`` comes from an earlier follower of the file, and ``released_at`` is the time of its
    checkpoint if that has version 1. ``once`` ends at the file's present end. ``resumable`` says
    that a later run will go on from there, so half a line can wait for it.
    """
    path, position = Path(source), position or {}
    if source != "-":
        if path.is_dir():
            raise InputError(f"{source} is a folder. A site follows one file.")
        if position.get("marks") is None and not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), source)
        if path.suffix in COMPRESSED_SUFFIXES:
            raise InputError(f"{source} is compressed, so it cannot grow. Unpack it into a pipe.")
        if path.is_file() or not path.exists():
            return FileFollower(
                path, reading, position, released_at, once=once, resumable=resumable
            )
    elif sys.stdin is None:
        raise InputError("standard input is closed. Name a file to follow.")
    return PipeFollower(source, reading)
