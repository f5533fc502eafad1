"""Adding keys to every level of an energy sketch."""

from libc.stdint cimport int64_t, uint64_t

from sparsense._mixing cimport GOLDEN, mixed

cdef double[2] SIGNS = [1, -1]


def add_levels(
    double[:, :, :, ::1] counters, const uint64_t[:, ::1] salts, int row_bits,
    const int64_t[:, ::1] targets, const uint64_t[::1] words, const double[::1] weights,
):
    """Add to counters by level, table, row and column, a table at a time to stay in the cache.

    `targets` has a row for each table: twice each key's column, plus one if its weight is negated.
    """
    cdef Py_ssize_t level, table, key, levels = counters.shape[0], depth = counters.shape[1]
    cdef Py_ssize_t count = words.shape[0]
    cdef uint64_t row, target, salt, rows = counters.shape[2], columns = counters.shape[3]
    if not (
        salts.shape[0] == levels <= 64 and salts.shape[1] == targets.shape[0] == depth
        and targets.shape[1] == weights.shape[0] == count
        and 1 <= row_bits < 64 and rows == <uint64_t>1 << row_bits
    ):
        raise ValueError("the arrays do not fit each other")
    cdef double* cells
    with nogil:
        for level in range(levels):
            for table in range(depth):
                cells, salt = &counters[level, table, 0, 0], salts[level, table]
                for key in range(count):
                    row, target = words[key] >> (levels - 1 - level), targets[table, key]
                    if level:
                        row = mixed(row * GOLDEN + salt) >> (64 - row_bits)
                    if row >= rows or target >> 1 >= columns:
                        raise ValueError("a key is past the counters")
                    cells[row * columns + (target >> 1)] += SIGNS[target & 1] * weights[key]
