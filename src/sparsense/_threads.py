"""How many threads to use, and how work is spread over them without changing its order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from sparsense.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    """Return ``SPARSENSE_NUM_THREADS``, else ``NUMBA_NUM_THREADS``, else the usable cores."""
    for name in ("SPARSENSE_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if given := os.environ.get(name, "").strip():
            if not given.isdecimal() or int(given) < 1:
                raise InputError(f"{name} must be a whole number of at least 1, not {given!r}")
            return int(given)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Yield each item's result in order, with only two more under way than there are threads."""
    items = iter(items)
    first = list(islice(items, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, items))
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    try:
        waiting = deque(pool.submit(work, item) for item in first)
        del first
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) >= threads + 2:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
