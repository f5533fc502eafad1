"""The lock that guards a sketch, which is safe across ``fork``.

A child process has only the thread that forked it. Had another thread been inside an update, the
child would inherit a lock that nobody will release, and half-changed counters. So a fork first
waits until no other thread is inside any sketch.
"""

import contextlib
import os
import threading
import weakref
from collections.abc import Iterator

_all_locks: "weakref.WeakSet[SketchLock]" = weakref.WeakSet()
_registry = threading.RLock()
_held_for_fork: list[list["SketchLock"]] = []


class SketchLock:
    """A mutex. Do not make a new one while holding one: a fork takes them in the other order."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        # A fork waits on this one. It is re-entrant, since a signal handler may fork in a thread
        # that is itself inside the sketch.
        self._in_use = threading.RLock()
        with _registry:
            _all_locks.add(self)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Hold the lock for a ``with`` block."""
        with self._in_use, self._mutex:
            yield


def _before_fork() -> None:
    _registry.acquire()
    held: list[SketchLock] = []
    _held_for_fork.append(held)
    for lock in list(_all_locks):
        lock._in_use.acquire()
        held.append(lock)


def _after_fork() -> None:
    # A fork that began before this module was imported has acquired nothing.
    if _held_for_fork:
        for lock in _held_for_fork.pop():
            lock._in_use.release()
        _registry.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
