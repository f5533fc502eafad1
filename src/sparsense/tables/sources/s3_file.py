"""An S3 object as a seekable file, which fetches ahead of its reader with several requests."""

import functools
import io
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from sparsense._s3 import REQUESTS_AT_ONCE, S3Object

# Larger requests waste less time on latency, and smaller ones run side by side sooner.
_SMALLEST_REQUEST, _LARGEST_REQUEST = 64 << 10, 2 << 20
# What may be fetched before it is needed. More hides more latency, and takes that much memory.
_AHEAD_BYTES = 16 << 20
# The same for Parquet. It is less, since the reader itself takes two row groups before their turn.
_AHEAD_PART_BYTES = 4 << 20
# Fetching a gap of this size costs less than another request.
_GAP_BYTES = 256


class Segment(NamedTuple):
    """Some of an object's bytes, which may still be on their way."""

    start: int
    stop: int
    content: "Future[memoryview]"

    @classmethod
    def of(cls, start: int, content: bytes | memoryview) -> "Segment":
        """Wrap bytes that have arrived."""
        arrived: Future[memoryview] = Future()
        arrived.set_result(memoryview(content))
        return cls(start, start + len(content), arrived)


def request_pool() -> ThreadPoolExecutor:
    """Return the threads that wait for the store. A forked process gets its own."""
    return _pool_of(os.getpid())


@functools.cache
def _pool_of(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(REQUESTS_AT_ONCE, "sparsense-s3")


class S3File(io.BufferedIOBase):
    """Serves reads from the ``held`` segments, and fetches the rest.

    The longer the reader goes on without a seek, the further ahead it fetches, though not past
    ``expected_end``.
    """

    def __init__(self, stored: S3Object, held: Sequence[Segment] = ()) -> None:
        self._stored, self._held = stored, held
        self.size = self.expected_end = stored.version.size
        self._position = self._run_start = 0
        self._ahead: deque[Segment] = deque()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size)[whence]
        if position < 0:
            raise OSError("a seek before the start of the file")
        if not self._run_start <= position <= self._position:
            self._run_start = position
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        stop = self.size if size is None or size < 0 else min(self._position + size, self.size)
        parts = []
        while self._position < stop:
            segment = self._held_segment() or self._next_segment(stop)
            first, last = self._position - segment.start, min(stop, segment.stop) - segment.start
            parts.append(segment.content.result()[first:last])
            self._position += last - first
        return b"".join(parts)

    read1 = read

    def close(self) -> None:
        self._drop_ahead()
        super().close()

    def fetch_parts(self, parts: Iterable[Sequence[tuple[int, int]]]) -> Iterator[Any]:
        """Yield for each part a file of its own, which holds these byte ranges.

        The requests for the next parts are already under way. This is for Parquet, where a part is
        the wanted columns of one row group.
        """
        waiting: deque[list[Segment]] = deque()
        for ranges in parts:
            waiting.append([self._fetch(*request) for request in self._requests_for(ranges)])
            while waiting and _is_enough([segment for part in waiting for segment in part]):
                yield S3File(self._stored, [*waiting.popleft(), *self._held])
        while waiting:
            yield S3File(self._stored, [*waiting.popleft(), *self._held])

    def _requests_for(self, ranges: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Leave out the ranges that are held, join those that touch, and cut long ones."""
        joined: list[list[int]] = []
        for start, stop in sorted(ranges):
            start, stop = max(start, 0), min(stop, self.size)
            if any(held.start <= start and stop <= held.stop for held in self._held):
                continue
            if joined and start <= joined[-1][1] + _GAP_BYTES:
                joined[-1][1] = max(joined[-1][1], stop)
            else:
                joined.append([start, stop])
        for start, stop in joined:
            for first in range(start, stop, _LARGEST_REQUEST):
                yield first, min(first + _LARGEST_REQUEST, stop)

    def _held_segment(self) -> Segment | None:
        position = self._position
        return next((one for one in self._held if one.start <= position < one.stop), None)

    def _next_segment(self, stop: int) -> Segment:
        """Return the segment at the position. Ask for all up to ``stop``, and some beyond."""
        ahead, position = self._ahead, self._position
        while ahead and ahead[0].stop <= position:
            ahead.popleft()
        if ahead and ahead[0].start > position:
            self._drop_ahead()
        run = position - self._run_start
        goal = min(max(stop, min(stop + run, self.expected_end)), position + _AHEAD_BYTES)
        size = min(max(stop - position, run, _SMALLEST_REQUEST), _LARGEST_REQUEST)
        while (asked := ahead[-1].stop if ahead else position) < goal:
            ahead.append(self._fetch(asked, min(asked + size, self.size)))
        return ahead[0]

    def _drop_ahead(self) -> None:
        while self._ahead:
            self._ahead.pop().content.cancel()

    def _fetch(self, start: int, stop: int) -> Segment:
        return Segment(start, stop, request_pool().submit(self._stored.read, start, stop))


def _is_enough(segments: list[Segment]) -> bool:
    """Say whether so much is under way that the oldest part should be handed out."""
    size = sum(segment.stop - segment.start for segment in segments)
    return size >= _AHEAD_PART_BYTES or len(segments) >= REQUESTS_AT_ONCE
