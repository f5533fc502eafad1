"""The default scheme's decoder: read a bucket, confirm the key elsewhere, subtract it, repeat."""

from typing import NamedTuple

import numpy as np

from sparsense._jit import kernel, long_step, step
from sparsense._typing import Floats, Ints, Words
from sparsense.schemes.peeling._code_words import (
    ROWS,
    Table,
    add_word,
    dot_word,
    place_key,
    place_word,
)
from sparsense.schemes.peeling._lanes import FLOAT_LANES, read_signs, sum_squares

# Energy below this, on the decoder's scale, is zero. It keeps reciprocals finite.
SILENCE = 2.0**-200
_ROUNDS = 200
# A bucket is read again once it has lost this share of its energy since the last reading.
_CHANGE = 0.15
# Mean magnitude over RMS is 0.80 for noise and 1 for a lone key. Below this, flips cannot help.
_WORTH_FLIPPING = 0.81
_ONE = np.uint64(1)


class PeelingState(NamedTuple):
    """The decoder's settings and working memory.

    ``residual`` is the counters less all that was found, and ``energy`` its sum of squares in each
    bucket. ``quiet`` is the energy that rounding alone could leave. The found keys of a first-row
    bucket form a list: it starts at ``heads[bucket]`` and goes on through ``links``.
    """

    sigmas: float
    flips: int
    quiet: float
    unit: float
    residual: Floats
    energy: Floats
    keys: Words
    values: Floats
    heads: Ints
    links: Ints
    weakest: Words
    weakness: Floats


@step
def _measure(table: Table, search: PeelingState, bucket: int) -> None:
    energy = 0.0
    for lane in range(0, table.width, FLOAT_LANES):
        energy += sum_squares(search.residual, bucket * table.width + lane)
    search.energy[bucket] = energy


@long_step
def _evidence(table: Table, search: PeelingState, key: np.uint64, skip: int) -> tuple[float, float]:
    """Return the value that fits a key's buckets, except row ``skip``'s, and its size in sigmas.

    Were the key invented, its words would be independent of those buckets, so the sigmas are those
    of a sum of random signs, whatever the data.
    """
    total = trust = 0.0
    for row in range(ROWS):
        if row != skip:
            bucket, word = place_key(table, row, key)
            noise = search.energy[bucket] + SILENCE
            total += dot_word(table, search.residual, bucket, word) / noise
            trust += 1 / noise
    return total / (trust * table.width), total / np.sqrt(trust)


@long_step
def _refit(table: Table, search: PeelingState, slot: int) -> float:
    """Move a found key's value to fit its buckets, and return the move in sigmas."""
    key, old = search.keys[slot], search.values[slot]
    move, sigmas = _evidence(table, search, key, ROWS)
    new = np.rint((old + move) / search.unit) * search.unit if search.unit else old + move
    if new == old:
        return 0.0
    search.values[slot] = new
    for row in range(ROWS):
        bucket, word = place_key(table, row, key)
        add_word(table, search.residual, bucket, word, old - new)
        _measure(table, search, bucket)
    return abs(sigmas)


@step
def _confirm(
    table: Table, search: PeelingState, row: int, bucket: int, signs: np.uint64
) -> tuple[bool, np.uint64]:
    """Try a pattern of signs as a positive key's word, then as a negative key's."""
    for sign in (1.0, -1.0):
        home, key = place_word(table, row, signs if sign > 0 else signs ^ table.mask)
        possible = home == bucket and key <= table.last_key
        if possible and sign * _evidence(table, search, key, row)[1] > search.sigmas:
            return True, key
    return False, signs


@step
def _rank_bits(table: Table, search: PeelingState, bucket: int) -> float:
    """List the bucket's weakest bits, weakest first, and return its mean magnitude."""
    for rank in range(search.flips):
        search.weakness[rank] = np.inf
    total = 0.0
    for lane in range(table.width):
        size = abs(search.residual[bucket * table.width + lane])
        total += size
        rank = search.flips - 1
        if size < search.weakness[rank]:
            while rank > 0 and size < search.weakness[rank - 1]:
                search.weakness[rank] = search.weakness[rank - 1]
                search.weakest[rank] = search.weakest[rank - 1]
                rank -= 1
            search.weakness[rank] = size
            search.weakest[rank] = _ONE << np.uint64(lane)
    return total / table.width


@long_step
def _read(table: Table, search: PeelingState, bucket: int, flip: bool) -> tuple[bool, np.uint64]:
    """Look for the key that dominates a bucket, optionally flipping its weakest bits."""
    row = bucket // table.buckets
    signs = np.uint64(0)
    for lane in range(0, table.width, FLOAT_LANES):
        signs |= read_signs(search.residual, bucket * table.width + lane) << np.uint64(lane)
    patterns = 1
    if flip:
        rms = np.sqrt(search.energy[bucket] / table.width)
        if _rank_bits(table, search, bucket) > _WORTH_FLIPPING * rms:
            patterns = 1 << search.flips
    for pattern in range(patterns):
        if pattern:  # A Gray code: each pattern differs from the one before in a single bit.
            rank = 0
            while not pattern >> rank & 1:
                rank += 1
            signs ^= search.weakest[rank]
        found, key = _confirm(table, search, row, bucket, signs)
        if found:
            return True, key
    return False, signs


@step
def _record(table: Table, search: PeelingState, key: np.uint64, count: int) -> int:
    """Return the slot of a key, which is ``count`` if the key is new."""
    home = place_key(table, 0, key)[0]
    slot = search.heads[home]
    while slot >= 0 and search.keys[slot] != key:
        slot = search.links[slot]
    if slot < 0:
        slot = count
        search.keys[slot], search.values[slot] = key, 0.0
        search.links[slot], search.heads[home] = search.heads[home], slot
    return slot  # type: ignore[no-any-return]


@step
def _energy_near(table: Table, search: PeelingState, key: np.uint64) -> float:
    """Return the harmonic sum of a key's bucket energies, on which its fit depends."""
    trust = 0.0
    for row in range(ROWS):
        trust += 1 / (search.energy[place_key(table, row, key)[0]] + SILENCE)
    return 1 / trust


@kernel
def peel(table: Table, search: PeelingState) -> int:
    """Fill ``search`` with every key that can be confirmed, and return how many there are.

    Each round reads only the buckets, and refits only the keys, whose energy has changed. Flipping
    bits is slow, so it waits until plain reading finds nothing more.
    """
    buckets = len(search.energy)
    for bucket in range(buckets):
        _measure(table, search, bucket)
    read_at = np.full((2, buckets), np.inf)
    fitted_at = np.full(len(search.keys), np.inf)
    count, flip = 0, False
    for _ in range(_ROUNDS):
        before, unsettled = count, False
        for bucket in range(buckets):
            last = read_at[np.int64(flip)]
            while search.quiet < search.energy[bucket] < (1 - _CHANGE) * last[bucket]:
                last[bucket] = search.energy[bucket]
                found, key = _read(table, search, bucket, flip)
                if found and count < len(search.keys):
                    slot = _record(table, search, key, count)
                    count += slot == count
                    _refit(table, search, slot)
        for slot in range(count):
            energy = _energy_near(table, search, search.keys[slot])
            if energy < (1 - _CHANGE / 4) * fitted_at[slot]:
                fitted_at[slot] = energy
                unsettled |= _refit(table, search, slot) > 0.5
        if count == before and not unsettled and flip:
            break
        flip = count > before if flip else count == before and not unsettled
    return count


@kernel
def standard_errors(table: Table, keys: Words, energy: Floats) -> Floats:
    """Return each fitted key's standard error. Every key in a bucket uses a degree of freedom."""
    freedom = np.full(len(energy), np.float64(table.width))
    for key in keys:
        for row in range(ROWS):
            freedom[place_key(table, row, key)[0]] -= 1
    errors = np.empty(len(keys), np.float64)
    for index, key in enumerate(keys):
        trust = 0.0
        for row in range(ROWS):
            bucket = place_key(table, row, key)[0]
            trust += max(freedom[bucket], 1.0) ** 2 / energy[bucket]
        errors[index] = 1 / np.sqrt(trust)
    return errors
