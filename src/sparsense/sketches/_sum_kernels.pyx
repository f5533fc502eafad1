"""The loops over words and weights: surveying them, summing repeats, and finding rows."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from sparsense.sketches.key_word cimport HASHED_BIT

import numpy as np

cdef enum:
    _CACHE_BITS = 13
    _LANES = 4

cdef uint64_t _GOLDEN = 0x9E3779B97F4A7C15ULL


cdef inline uint64_t _bits(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits


cdef inline double _value(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, 8)
    return value


cdef inline int _bits_for(Py_ssize_t slots) noexcept nogil:
    """Return how many bits index a table of at least this many slots."""
    cdef int bits = 1
    while (<Py_ssize_t>1 << bits) < slots:
        bits += 1
    return bits


cdef inline double _fraction(double size) noexcept nogil:
    """Return the distance to a whole number. Adding 2^52 rounds, and needs no call to rint."""
    cdef double top = 4503599627370496.0
    size = size if size < top else top
    return fabs(size + top - top - size)


def survey(const double[::1] values):
    """Return the absolute sum, whether all are whole, and whether any has a minus sign."""
    cdef double[_LANES] masses = [0, 0, 0, 0], fractions = [0, 0, 0, 0]
    cdef uint64_t[_LANES] signs = [0, 0, 0, 0]
    cdef Py_ssize_t group, lane, row, count = values.shape[0]
    cdef double value
    with nogil:
        for group in range(count // _LANES):  # Fixed lanes give every machine the same sum.
            for lane in range(_LANES):
                value = values[_LANES * group + lane]
                masses[lane] += fabs(value)
                fractions[lane] += _fraction(fabs(value))
                signs[lane] |= _bits(value)
        for row in range(count - count % _LANES, count):
            masses[0] += fabs(values[row])
            fractions[0] += _fraction(fabs(values[row]))
            signs[0] |= _bits(values[row])
    return (
        masses[0] + masses[1] + masses[2] + masses[3],
        fractions[0] + fractions[1] + fractions[2] + fractions[3] == 0,
        (signs[0] | signs[1] | signs[2] | signs[3]) >> 63 != 0,
    )


def combine(const uint64_t[::1] words, const double[::1] weights):
    """Return a batch, no longer than this one, with the same total for every word.

    Real streams are mostly repeats. Each word has one slot in a small cache, and evicts whichever
    other word is there. Hits and misses alternate at random, so the loop has no branch: it always
    writes the slot out, and moves on only after a miss. A single weight serves for all words.
    Rounding is proportional to the absolute sum of all partial sums, which is returned last.
    """
    cdef Py_ssize_t row, rows = words.shape[0], count = 0, step = weights.shape[0] == rows
    if not step and weights.shape[0] != 1:
        raise ValueError("words and weights differ in length")
    cdef int bits = min(_CACHE_BITS, _bits_for(rows)), shift = 64 - bits
    cdef uint64_t[::1] cache = np.zeros(2 << bits, np.uint64)  # Each word, then its sum.
    kept_words, kept_sums = np.empty(rows + 1, np.uint64), np.empty(rows + 1, np.uint64)
    cdef uint64_t[::1] out_words = kept_words, out_sums = kept_sums
    cdef uint64_t word, old, old_sum, hit
    cdef uint64_t* slot
    cdef double total, partials = 0
    with nogil:
        for row in range(rows):
            word = words[row]
            slot = &cache[(word * _GOLDEN) >> shift << 1]
            old, old_sum = slot[0], slot[1]
            hit = -<uint64_t>(old == word)
            total = _value(old_sum & hit) + weights[row * step]
            slot[0], slot[1] = word, _bits(total)
            out_words[count], out_sums[count] = old, old_sum
            count += (old_sum & ~hit) != 0
            partials += _value(_bits(total) & (hit >> 1))
        for row in range(1 << bits):
            out_words[count], out_sums[count] = cache[2 * row], cache[2 * row + 1]
            count += cache[2 * row + 1] != 0
    return kept_words[:count], kept_sums[:count].view(np.float64), partials


def fill_cells(const uint64_t[::1] words, const double[::1] weights, int bits):
    """Sum the hashed words' absolute weights into ``2**bits`` cells, by their low bits."""
    if weights.shape[0] != words.shape[0] or not 0 <= bits < 40:
        raise ValueError("words and weights differ in length, or the cells are too many")
    cdef uint64_t mask = (<uint64_t>1 << bits) - 1
    filled = np.zeros(mask + 1)
    cdef double[::1] cells = filled
    cdef Py_ssize_t row
    with nogil:
        for row in range(words.shape[0]):
            cells[words[row] & mask] += _value(_bits(weights[row]) & -(words[row] >> 63) >> 1)
    return filled


def sum_hashed(
    const uint64_t[::1] words, const double[::1] weights, const double[::1] cells, double toll
):
    """Return the first row and the absolute weight of each hashed word whose cell tops a toll."""
    cdef Py_ssize_t row, index, rows = words.shape[0], count = 0, distinct = 0
    if weights.shape[0] != rows or not cells.shape[0] or rows >= 0x7FFFFFFF:
        raise ValueError("words and weights differ in length, or there are no cells")
    cdef uint64_t word, slot, mask = cells.shape[0] - 1
    first = np.empty(rows + 1, np.int64)
    cdef int64_t[::1] chosen = first
    with nogil:
        for row in range(rows):
            chosen[count] = row
            count += (cells[words[row] & mask] > toll) & (words[row] >= HASHED_BIT)
    cdef int bits = _bits_for(2 * count)
    cdef uint32_t[::1] table = np.zeros(<Py_ssize_t>1 << bits, np.uint32)  # 1 + an entry's place.
    sums = np.zeros(count)
    cdef double[::1] totals = sums
    mask = table.shape[0] - 1
    with nogil:
        for index in range(count):
            row = chosen[index]
            word = words[row]
            slot = (word * _GOLDEN) >> (64 - bits)
            while table[slot] and words[chosen[table[slot] - 1]] != word:
                slot = (slot + 1) & mask
            if not table[slot]:
                chosen[distinct] = row
                distinct += 1
                table[slot] = <uint32_t>distinct
            totals[table[slot] - 1] += fabs(weights[row])
    return first[:distinct], sums[:distinct]


cdef class _Chains:
    """Distinct words in a table so sparse that nearly any other word meets an empty cell.

    ``heads`` and ``links`` hold 1 + a word's place, and 0 at the end of a chain.
    """

    cdef const uint64_t[::1] words
    cdef uint32_t[::1] heads, links
    cdef int shift

    def __cinit__(self, const uint64_t[::1] words):
        cdef Py_ssize_t place, count = words.shape[0]
        if count >= 0x7FFFFFFF:
            raise ValueError("too many words are sought")
        cdef int bits = _bits_for(min(32 * count, max(2 * count, 1 << 16)))
        self.words, self.shift = words, 64 - bits
        self.heads = np.zeros(<Py_ssize_t>1 << bits, np.uint32)
        self.links = np.empty(count, np.uint32)
        cdef uint32_t* head
        with nogil:
            for place in range(count):
                head = &self.heads[(words[place] * _GOLDEN) >> self.shift]
                self.links[place] = head[0]
                head[0] = <uint32_t>(place + 1)


cdef inline uint32_t* _link_to(_Chains chains, uint64_t word) noexcept nogil:
    """Return the link that leads to a word, or that ends its chain."""
    cdef uint32_t* link = &chains.heads[(word * _GOLDEN) >> chains.shift]
    while link[0] and chains.words[link[0] - 1] != word:
        link = &chains.links[link[0] - 1]
    return link


def first_rows(const uint64_t[::1] words, const uint64_t[::1] wanted):
    """Return the first row of each of the distinct wanted words, or -1.

    A word that was found leaves the table, so its repeats are passed over like any other.
    """
    cdef _Chains chains = _Chains(wanted)
    found = np.full(wanted.shape[0], -1, np.int64)
    cdef int64_t[::1] rows = found
    cdef Py_ssize_t row, left = wanted.shape[0]
    cdef uint32_t* link
    with nogil:
        for row in range(words.shape[0]):
            link = _link_to(chains, words[row])
            if link[0]:
                rows[link[0] - 1] = row
                link[0] = chains.links[link[0] - 1]
                left -= 1
                if not left:
                    break
    return found


def places_among(const uint64_t[::1] words, const uint64_t[::1] entries):
    """Return each word's place among the distinct entries, or -1."""
    cdef _Chains chains = _Chains(entries)
    found = np.empty(words.shape[0], np.int64)
    cdef int64_t[::1] places = found
    cdef Py_ssize_t row
    with nogil:
        for row in range(words.shape[0]):
            places[row] = <int64_t>_link_to(chains, words[row])[0] - 1
    return found
