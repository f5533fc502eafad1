"""Counts keys exactly while they fit, and passes only the later ones into a sketch.

Keys are split by a hash among a fixed number of parts, each with its own share of the room. When
enough blocks are waiting, each thread takes whole parts and numbers their keys, in the table's
order. So all cores count at once, and their number never changes which keys find room. Once every
part is full nothing changes any more, and a block's keys are looked up by the thread that read it.
"""

from typing import NamedTuple

import numpy as np

from sparsense._threads import in_order, thread_count
from sparsense._typing import Array, Ints
from sparsense.questions.counting._index import HashedKeys, KeyIndex
from sparsense.questions.counting._key_bytes import KeyBytes
from sparsense.questions.counting._overflow import OverflowSketch, TurnedAway
from sparsense.questions.counting._top_keys import TopKeys
from sparsense.questions.counting._totals import Sums, Totals
from sparsense.sketches import Recovery, Sketch
from sparsense.tables.batches import CodedBatch
from sparsense.tables.query.keys import CodedKeys
from sparsense.values.dictionaries import encode_strings, first_rows
from sparsense.values.provenance import Provenance
from sparsense.values.texts import Texts, contiguous, gather

# The limits that the manual states. With the tables' slots and the totals, they make 280 MiB.
MOST_KEYS = 1 << 21
MOST_BYTES = 152 << 20
# More parts would let more threads count at once, but each reads its keys from further apart.
PARTS = 16
# A part has this much more than its even share, so that chance does not fill it early.
_SLACK = 1 / 32
# Blocks wait until they take so many bytes, which still fit the cache that the cores share.
_ROUND_BYTES = 12 << 20
# Less than this is not worth starting threads for.
_THREADED_BYTES = 1 << 20
# Summing a block by key first pays if its first so many rows have at most half as many keys.
_SAMPLE_ROWS = 4096


class _Block(NamedTuple):
    """Keys with their sums. Once they have their ``numbers``, ``hashed`` gives way to ``spill``."""

    keys: Texts
    sums: Sums
    numbers: Array
    hashed: HashedKeys | None
    spill: TurnedAway | None = None


class Counting:
    """A sink in which a key that found room has its true total: it had room from its first row."""

    def __init__(self, template: Sketch) -> None:
        share = (1 + _SLACK) / PARTS
        room = max(int(share * MOST_KEYS), 1)
        self._index = KeyIndex(room, int(share * MOST_BYTES), PARTS)
        self._totals = Totals(room * PARTS)
        self._bytes = KeyBytes(template.key_type)
        self._overflow = OverflowSketch(template.empty_like())
        self._waiting: list[_Block] = []
        self._waiting_bytes = self._arrivals = 0

    def prepare(self, coded: CodedBatch) -> _Block:
        """Hash a batch's keys, on any thread."""
        keys, sums = self._summed(coded)
        if self._index.full_parts < PARTS:
            hashed = HashedKeys(self._index, keys.offsets, keys.data, by_part=True)
            return _Block(keys, sums, hashed.numbers, hashed)
        return self._with_spill(
            _Block(keys, sums, self._index.number(keys.offsets, keys.data), None)
        )

    def _summed(self, coded: CodedBatch) -> tuple[Texts, Sums]:
        """Return keys in the order in which they came, with repeats summed if there are many."""
        if isinstance(coded.keys, CodedKeys):
            codes, entries = (
                contiguous(coded.keys.codes, np.int32),
                self._bytes.of(coded.keys.entries),
            )
            sums = Sums.by_code(codes, coded.weights, len(entries))
            used = _used_entries(codes, len(entries))
            return (entries, sums) if used is None else (entries.take(used), sums.take(used))
        keys = self._bytes.of(coded.keys)
        sample = keys[:_SAMPLE_ROWS]
        if 2 * len(encode_strings(sample.offsets, sample.data)[1]) > _SAMPLE_ROWS:
            return keys, Sums.of(coded.weights)
        codes, firsts = encode_strings(keys.offsets, keys.data)
        return keys.take(firsts), Sums.by_code(codes, coded.weights, len(firsts))

    def _with_spill(self, block: _Block) -> _Block:
        """Pick out the keys that found no room."""
        rows = np.flatnonzero(block.numbers < 0)
        spill = TurnedAway(self._bytes.take(block.keys, rows), block.sums.take(rows))
        return block._replace(hashed=None, spill=spill)

    def absorb(self, prepared: _Block) -> None:
        """Take the next block."""
        if prepared.hashed is None:
            self._count_waiting()
            self._add(prepared)
            return
        self._waiting.append(prepared)
        self._waiting_bytes += prepared.keys.data.nbytes + 32 * len(prepared.keys) + 1024
        if self._waiting_bytes >= _ROUND_BYTES:
            self._count_waiting()

    def _count_waiting(self) -> None:
        if not self._waiting:
            return
        blocks, arrival = self._waiting, self._arrivals
        threads = thread_count() if self._waiting_bytes >= _THREADED_BYTES else 1
        self._waiting, self._waiting_bytes = [], 0
        self._arrivals += sum(len(block.keys) for block in blocks)
        hashed = [block.hashed for block in blocks if block.hashed is not None]
        list(
            in_order(
                lambda part: self._index.number_part(part, hashed, arrival), range(PARTS), threads
            )
        )
        for block in in_order(self._with_spill, blocks, threads) if self._index.full else blocks:
            self._add(block)

    def _add(self, block: _Block) -> None:
        self._totals.add(block.numbers, block.sums, self._index.count)
        if block.spill is not None:
            self._overflow.add(block.spill)

    def largest(self, limit: int, provenance: Provenance) -> tuple[Recovery, int]:
        """Return the largest keys, and how many keys have a total other than 0.

        For a ``limit`` of 0 that is all keys. Otherwise it is at least one more than the limit, so
        that cutting the answer to the limit sets its ``floor`` from the first key left out.
        """
        self._count_waiting()
        rows, total, floor = self._totals.largest(limit + 1 if limit else 0, self._index.arrivals)
        keys = self._bytes.back(gather(*self._index.keys(rows)))
        found = TopKeys.of(keys, self._totals, rows, total, floor)
        if self._index.full:
            found = found.joined_with(self._overflow.recover(), self._overflow.rounding)
        return found.as_recovery(provenance, self._overflow.n), found.total


def _used_entries(codes: Array, count: int) -> Ints | None:
    """Return a dictionary's entries in the order in which rows first use them, or None if so."""
    firsts = first_rows(codes, count)
    if count and firsts[0] >= 0 and (firsts[1:] > firsts[:-1]).all():
        return None
    used = np.flatnonzero(firsts >= 0)
    return used.take(np.argsort(firsts.take(used)))
