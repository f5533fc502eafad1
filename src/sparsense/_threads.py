"""How many threads to use, and how work is spread over them without changing its order."""

import contextlib
import functools
import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from sparsense.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# So many items beyond one a thread are under way, so that no thread waits for the consumer.
SPARE_ITEMS = 2


def thread_count() -> int:
    """Return ``SPARSENSE_NUM_THREADS``, else ``NUMBA_NUM_THREADS``, else the usable cores."""
    for name in ("SPARSENSE_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if given := os.environ.get(name, "").strip():
            if not given.isdecimal() or int(given) < 1:
                raise InputError(f"{name} must be a whole number of at least 1, not {given!r}")
            return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cpu_quota() or sys.maxsize)


@functools.cache
def cpu_quota(root: str = "/") -> int | None:
    """Return how many cores' worth of time a container allows, rounded up, if it sets a limit.

    Linux keeps the limit in the process's control group, or in any group above that.
    """
    quotas = []
    for line in _text_of(Path(root, "proc/self/cgroup")).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # Version 2 has one tree for all controllers.
            files = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            place = Path(root, "sys/fs/cgroup", controllers, folder)
            words = " ".join(_text_of(place / name) for name in files).split()
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def in_order(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    threads: int,
    on_stop: Callable[[], None] = lambda: None,
) -> Generator[_Result, None, None]:
    """Run ``work`` on every item, on several threads, and yield the results in the items' order.

    Items are started in order too. An error is raised when its item's turn comes. At the end,
    for whatever reason, ``on_stop`` is called before the threads are waited for.
    """
    items = iter(items)
    first = list(islice(items, 2 if threads > 1 else 0))
    with _workers(work, threads if len(first) == 2 else 0, on_stop) as tasks:
        items = chain(first, items)
        del first
        if tasks is None:
            yield from map(work, items)
            return
        replies: deque[SimpleQueue[Any]] = deque()
        for item in items:
            replies.append(SimpleQueue())
            tasks.put((item, replies[-1]))
            if len(replies) >= threads + SPARE_ITEMS:
                yield _result_of(replies.popleft())
        while replies:
            yield _result_of(replies.popleft())


@contextlib.contextmanager
def _workers(
    work: Callable[[Any], Any], count: int, on_stop: Callable[[], None]
) -> Iterator["SimpleQueue[Any] | None"]:
    """Yield the queue that some threads take tasks from, or None if no thread was started.

    These are plain threads, because an executor refuses work once the main thread has ended.
    """
    tasks: SimpleQueue[Any] = SimpleQueue()
    cancelled, started = threading.Event(), []

    def serve() -> None:
        while (task := tasks.get()) is not None and not cancelled.is_set():
            _reply(work, *task)
            del task

    # From Python 3.12, no thread can be started while the interpreter shuts down.
    with contextlib.suppress(RuntimeError):
        for _ in range(0 if sys.is_finalizing() else count):
            thread = threading.Thread(target=serve, daemon=True)
            thread.start()
            started.append(thread)
    try:
        yield tasks if started else None
    finally:
        cancelled.set()
        on_stop()
        for _ in started:
            tasks.put(None)
        for thread in started:
            # The garbage collector may end an abandoned generator on any thread, or at exit.
            if thread is not threading.current_thread() and not sys.is_finalizing():
                thread.join()


def _reply(work: Callable[[Any], Any], item: Any, reply: "SimpleQueue[Any]") -> None:
    try:
        reply.put((work(item), None))
    except BaseException as error:
        reply.put((None, error))


def _result_of(reply: "SimpleQueue[Any]") -> Any:
    result, error = reply.get()
    if error is not None:
        raise error
    return result
