"""Adding keys to every level of an energy sketch."""

from libc.stdint cimport int64_t, uint64_t

from sparsense._mixing cimport GOLDEN, mixed

cdef double[2] SIGNS = [1, -1]


def add_levels(
    double[:, :, :, ::1] counters, const uint64_t[:, ::1] salts, int row_bits,
    const int64_t[:, ::1] places, const uint64_t[::1] words, const double[::1] weights,
):
    """Add to counters by level, table, row and column, a table at a time to stay in the cache.

    `places` has a row for each table: twice each key's column, plus one if its weight is negated.
    """
    cdef Py_ssize_t level, table, key, levels = counters.shape[0], depth = counters.shape[1]
    cdef Py_ssize_t count = words.shape[0]
    cdef uint64_t row, place, salt, rows = counters.shape[2], columns = counters.shape[3]
    if not (
        salts.shape[0] == levels <= 64 and salts.shape[1] == places.shape[0] == depth
        and places.shape[1] == weights.shape[0] == count
        and 1 <= row_bits < 64 and rows == <uint64_t>1 << row_bits
    ):
        raise ValueError("the arrays do not fit each other")
    cdef double* cells
    with nogil:
        for level in range(levels):
            for table in range(depth):
                cells, salt = &counters[level, table, 0, 0], salts[level, table]
                for key in range(count):
                    row, place = words[key] >> (levels - 1 - level), places[table, key]
                    if level:
                        row = mixed(row * GOLDEN + salt) >> (64 - row_bits)
                    if row >= rows or place >> 1 >= columns:
                        raise ValueError("a key is past the counters")
                    cells[row * columns + (place >> 1)] += SIGNS[place & 1] * weights[key]
