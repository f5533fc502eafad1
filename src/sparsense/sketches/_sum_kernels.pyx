"""The loops over words and weights: surveying them, summing repeats, and finding rows."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from sparsense._mixing cimport GOLDEN
from sparsense.values.key_word cimport HASHED_BIT

import numpy as np

cdef enum:
    _CACHE_BITS = 14  # A larger cache catches more repeats, but no longer fits the processor's.
    _LANES = 4  # Independent partial sums, so that the loop vectorises.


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


def survey_integers(const int64_t[::1] units):
    """Return integers as floats, their absolute sum, and whether any is negative."""
    cdef Py_ssize_t row, count = units.shape[0]
    cdef uint64_t small = 0, mass = 0, signs = 0, unit
    floats = np.empty(count)
    cdef double[::1] out = floats
    cdef double middle = 1.5 * 2.0**52
    with nogil:
        # Integers added to the bits of 1.5 * 2^52 add to its value. Unlike a cast, that vectorises.
        for row in range(count):
            unit = <uint64_t>units[row]
            out[row] = _value(unit + _bits(middle)) - middle
            signs |= unit
            unit = (unit ^ -(unit >> 63)) + (unit >> 63)
            small |= unit
            mass += unit
    if small >> 51 or <double>small * count >= 2.0**63:
        floats = np.asarray(units).astype(np.float64)
        return floats, survey(floats)[0], signs >> 63 != 0
    return floats, <double>mass, signs >> 63 != 0


cdef inline Py_ssize_t _combine(
    const uint64_t* words,
    const double* weights,
    Py_ssize_t rows,
    Py_ssize_t step,
    uint64_t* cache,
    int bits,
    uint64_t* out_words,
    uint64_t* out_sums,
    double* terms,
) noexcept nogil:
    """Pass a batch through the cache, in which each word is followed by the bits of its sum.

    Hits and misses alternate at random, so the loop has no branch: it always writes the slot out,
    and moves on only after a miss.
    """
    cdef Py_ssize_t row, count = 0
    cdef uint64_t word, old, old_sum, kept
    cdef uint64_t* slot
    cdef double weight = weights[0] if rows else 0, absolute = 0
    for row in range(rows):
        word = words[row]
        slot = cache + 2 * ((word * GOLDEN) >> (64 - bits))
        old, old_sum = slot[0], slot[1]
        kept = old_sum & -<uint64_t>(old == word)
        weight = weights[row] if step else weight
        slot[0], slot[1] = word, _bits(_value(kept) + weight)
        out_words[count], out_sums[count] = old, old_sum
        count += old_sum != kept
        if terms:
            absolute += _value(_bits(fabs(_value(kept)) + fabs(weight)) & -<uint64_t>(kept != 0))
    for row in range(1 << bits):
        out_words[count], out_sums[count] = cache[2 * row], cache[2 * row + 1]
        count += cache[2 * row + 1] != 0
    if terms:
        terms[0] = absolute
    return count


def combine(const uint64_t[::1] words, const double[::1] weights, bint rounds=False):
    """Return a batch, no longer than this one, with the same total for every word.

    Real streams are mostly repeats. Each word has one slot in a small cache, and evicts whichever
    other word is there. A single weight serves for all words.

    If it ``rounds``, the absolute sum of both terms of every addition is returned last. The caller
    bounds the rounding by it: both that of the partial sums, and that of weights which cancel.
    """
    cdef Py_ssize_t count, rows = words.shape[0], step = weights.shape[0] == rows
    if not step and weights.shape[0] != 1:
        raise ValueError("words and weights differ in length")
    cdef int bits = min(_CACHE_BITS, _bits_for(rows))
    cdef uint64_t[::1] table = np.zeros(2 << bits, np.uint64)
    kept_words, kept_sums = np.empty(rows + 1, np.uint64), np.empty(rows + 1, np.uint64)
    cdef uint64_t[::1] out_words = kept_words, out_sums = kept_sums
    cdef const uint64_t* x = &words[0]
    cdef const double* w = &weights[0]
    cdef uint64_t* cache = &table[0]
    cdef uint64_t* some = &out_words[0]
    cdef uint64_t* sums = &out_sums[0]
    cdef double terms = 0
    with nogil:  # Constant arguments give the common cases loops of their own.
        if bits < _CACHE_BITS or (rounds and not step):
            count = _combine(x, w, rows, step, cache, bits, some, sums, &terms)
        elif rounds:
            count = _combine(x, w, rows, 1, cache, _CACHE_BITS, some, sums, &terms)
        elif step:
            count = _combine(x, w, rows, 1, cache, _CACHE_BITS, some, sums, NULL)
        else:
            count = _combine(x, w, rows, 0, cache, _CACHE_BITS, some, sums, NULL)
    return kept_words[:count], kept_sums[:count].view(np.float64), terms if rounds else 0.0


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
            # The mask clears the sign, and for a word that is not hashed the whole weight.
            cells[words[row] & mask] += _value(_bits(weights[row]) & -(words[row] >> 63) >> 1)
    return filled


def sum_hashed(
    const uint64_t[::1] words, const double[::1] weights, const double[::1] cells, double least
):
    """Return the first row and the absolute weight of each hashed word in a cell above `least`."""
    cdef Py_ssize_t row, index, rows = words.shape[0], count = 0, distinct = 0
    if weights.shape[0] != rows or not cells.shape[0] or rows >= 0x7FFFFFFF:
        raise ValueError("words and weights differ in length, or there are no cells")
    cdef uint64_t word, slot, mask = cells.shape[0] - 1
    first = np.empty(rows + 1, np.int64)
    cdef int64_t[::1] chosen = first
    with nogil:
        for row in range(rows):
            chosen[count] = row
            count += (cells[words[row] & mask] > least) & (words[row] >= HASHED_BIT)
    cdef int bits = _bits_for(2 * count)
    cdef uint32_t[::1] table = np.zeros(<Py_ssize_t>1 << bits, np.uint32)  # 1 + an entry's index.
    sums = np.zeros(count)
    cdef double[::1] totals = sums
    mask = table.shape[0] - 1
    with nogil:
        for index in range(count):
            row = chosen[index]
            word = words[row]
            slot = (word * GOLDEN) >> (64 - bits)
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

    ``heads`` and ``links`` hold 1 + a word's index, and 0 at the end of a chain.
    """

    cdef const uint64_t[::1] words
    cdef uint32_t[::1] heads, links
    cdef int shift

    def __cinit__(self, const uint64_t[::1] words):
        cdef Py_ssize_t index, count = words.shape[0]
        if count >= 0x7FFFFFFF:
            raise ValueError("too many words are sought")
        cdef int bits = _bits_for(min(32 * count, max(2 * count, 1 << 16)))
        self.words, self.shift = words, 64 - bits
        self.heads = np.zeros(<Py_ssize_t>1 << bits, np.uint32)
        self.links = np.empty(count, np.uint32)
        cdef uint32_t* head
        with nogil:
            for index in range(count):
                head = &self.heads[(words[index] * GOLDEN) >> self.shift]
                self.links[index] = head[0]
                head[0] = <uint32_t>(index + 1)


cdef inline uint32_t* _link_to(_Chains chains, uint64_t word) noexcept nogil:
    """Return the link that leads to a word, or that ends its chain."""
    cdef uint32_t* link = &chains.heads[(word * GOLDEN) >> chains.shift]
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


def indices_among(const uint64_t[::1] words, const uint64_t[::1] entries):
    """Return each word's index among the distinct entries, or -1."""
    cdef _Chains chains = _Chains(entries)
    found = np.empty(words.shape[0], np.int64)
    cdef int64_t[::1] indices = found
    cdef Py_ssize_t row
    with nogil:
        for row in range(words.shape[0]):
            indices[row] = <int64_t>_link_to(chains, words[row])[0] - 1
    return found
