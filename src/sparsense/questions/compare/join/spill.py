"""Records kept in memory while they are few, and in a temporary file beyond that."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import IO

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Bytes, Ints, Words
from sparsense.questions.compare.join._records import pack_rows, partition, unpack_rows
from sparsense.values.cells import PADDING, Spans

# There are 2^10 partitions. With more, each would fit the cache for longer tables, but be read from
# the file in smaller pieces.
PART_BITS = 10
# Records are partitioned once this many bytes wait. More would take memory, and mean fewer reads.
RUN_BYTES = 16 << 20
# Up to this many bytes stay in memory, so that small comparisons make no file.
HELD_BYTES = 2 << 20
# Partitions are joined about this many bytes at a time. More would not fit the cache.
GROUP_BYTES = 2 << 20


class ByteStore:
    """Bytes that are appended and read back. Threads may share it."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self.size = 0

    def append(self, data: Bytes) -> int:
        """Return where the bytes start."""
        with self._lock:
            start, self.size = self.size, self.size + len(data)
            if self.size <= HELD_BYTES:
                self._held += data.data
            else:
                self._write(data, start)
        return start

    def _write(self, data: Bytes, start: int) -> None:
        import tempfile

        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                self._file.write(self._held)
                self._held = bytearray()
            self._file.seek(start)
            self._file.write(data.data)
            self._file.flush()
        except OSError as error:
            cause = f"{error.strerror}, for temporary files. Set TMPDIR to a folder with room."
            raise OSError(error.errno, cause, tempfile.gettempdir()) from None

    def read(self, spans: Sequence[Sequence[int]], padding: int = 0) -> Bytes:
        """Return the bytes of each (start, stop), end to end."""
        data = np.empty(sum(stop - start for start, stop in spans) + padding, np.uint8)
        rest = data.data
        with self._lock:
            for start, stop in spans:
                if self._file is None:
                    rest[: stop - start] = self._held[start:stop]
                elif stop > start:
                    self._file.seek(start)
                    self._file.readinto(rest[: stop - start])  # type: ignore[attr-defined]
                rest = rest[stop - start :]
        return data

    def close(self) -> None:
        """Give the disk back."""
        if self._file is not None:
            self._file.close()

    __del__ = close


class Spill:
    """Records in partitions, by the top of their first word, which has ``bits`` bits.

    A record has ``width`` words, or is a packed row if that is 0. Within a partition they keep
    the order in which they came. Add them all before reading any.
    """

    def __init__(self, width: int, bits: int = 64) -> None:
        self._width, self._shift = width, max(bits - PART_BITS, 0)
        self._store = ByteStore()
        self._waiting: list[Bytes] = []
        self._waiting_bytes = 0
        self._runs: list[Ints] = []

    def add(self, records: Array) -> None:
        """Take records, which the caller must not change afterwards."""
        if self._hold(records):
            self._runs.append(self._write_run(self._take_waiting()))

    def fill(self, batches: Iterable[Array]) -> None:
        """Take all the records, and write them on other threads while more are being made."""
        runs = (self._take_waiting() for records in batches if self._hold(records))
        self._runs += in_order(self._write_run, runs, min(thread_count(), 2))
        self.finish()

    def add_rows(self, words: Words, columns: list[Spans]) -> None:
        """Take rows of text, each with the word that decides its partition."""
        self.add(pack_rows(columns, words))

    def finish(self) -> None:
        """Write out what is waiting."""
        if self._waiting or not self._runs:
            self._runs.append(self._write_run(self._take_waiting()))

    def _hold(self, records: Array) -> bool:
        """Let records wait, and say whether there are enough for a run."""
        self._waiting.append(records.reshape(-1).view(np.uint8))
        self._waiting_bytes += records.nbytes
        return self._waiting_bytes >= RUN_BYTES

    def _take_waiting(self) -> list[Bytes]:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        return waiting

    def _write_run(self, pieces: list[Bytes]) -> Ints:
        """Store records by partition, and return where each partition starts."""
        data, starts = partition(pieces, 8 * self._width, self._shift, 1 << PART_BITS)
        pieces.clear()
        return starts + self._store.append(data)

    @cached_property
    def _bounds(self) -> Ints:
        self.finish()
        return np.array(self._runs)

    @property
    def sizes(self) -> Ints:
        """The bytes in each partition."""
        return np.asarray(np.diff(self._bounds.sum(axis=0)))

    def records(self, parts: tuple[int, int]) -> Words:
        """Return all the records of a range of partitions."""
        data = self._store.read(self._bounds[:, parts].tolist())
        return data.view(np.uint64).reshape(-1, self._width)

    def pieces(self, parts: tuple[int, int]) -> Iterator[Words]:
        """Yield the records of a range of partitions, in pieces no longer than about two runs."""
        spans = self._bounds[:, parts]
        cuts = np.flatnonzero(np.diff(np.diff(spans).cumsum() // RUN_BYTES)) + 1
        for piece in np.split(spans, cuts):
            yield self._store.read(piece.tolist()).view(np.uint64).reshape(-1, self._width)

    def rows(self, parts: tuple[int, int], count: int) -> tuple[Words, list[Spans]]:
        """Return the words and the ``count`` columns of a range of partitions of packed rows."""
        padded = self._store.read(self._bounds[:, parts].tolist(), PADDING)
        words, bounds = unpack_rows(padded[:-PADDING], count)
        return words, [Spans(padded, starts, stops) for starts, stops in pairwise(bounds)]


def by_first_word(records: Array) -> Array:
    """Sort records by their first word. Often they are in order already."""
    words = np.ascontiguousarray(records[:, 0])
    return records if (words[:-1] <= words[1:]).all() else records.take(words.argsort(), axis=0)


def ranges(*spills: Spill) -> list[tuple[int, int]]:
    """Cut the partitions into ranges that fit the cache, and leave out the empty ranges."""
    ends = np.cumsum(np.append(0, sum(spill.sizes for spill in spills)))
    cuts = np.flatnonzero(np.diff(ends // GROUP_BYTES)) + 1
    bounds = [0, *cuts.tolist(), len(ends) - 1]
    return [(first, last) for first, last in pairwise(bounds) if ends[last] > ends[first]]
