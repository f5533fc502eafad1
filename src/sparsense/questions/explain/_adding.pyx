"""The two loops that every row passes through on its way into a `CellSums`."""

from libc.stdint cimport int32_t, uint8_t


def add_looked_up(int32_t[::1] sums, const int32_t[::1] codes, const int32_t[::1] terms):
    """Add ``terms[codes]`` to ``sums``."""
    cdef Py_ssize_t row
    cdef size_t last = terms.shape[0] - 1
    if sums.shape[0] != codes.shape[0] or not terms.shape[0]:
        raise ValueError("the codes do not fit the sums")
    with nogil:
        for row in range(codes.shape[0]):
            sums[row] += terms[min(<size_t>codes[row], last)]


def add_rows(
    double[:, :, ::1] sums,
    const int32_t[::1] cells,
    const uint8_t[::1] sides,
    const double[::1] amounts,
    const double[::1] bases,
):
    """Add 1, the amount, the base and the squared amount to ``sums[cell, side]`` for each row.

    A row's ``sides`` has bit 0 set for the old side, and bit 1 for the new. None stands for ones.
    """
    cdef Py_ssize_t row, rows = cells.shape[0]
    cdef bint has_amounts = amounts is not None, has_bases = bases is not None
    cdef double amount, base
    cdef double* cell
    if sums.shape[1] != 2 or sums.shape[2] != 4 or sides.shape[0] != rows:
        raise ValueError("the rows do not fit the sums")
    if (has_amounts and amounts.shape[0] != rows) or (has_bases and bases.shape[0] != rows):
        raise ValueError("the rows do not fit the sums")
    with nogil:
        for row in range(rows):
            if <size_t>cells[row] >= <size_t>sums.shape[0]:
                continue
            amount = amounts[row] if has_amounts else 1
            base = bases[row] if has_bases else 1
            cell = &sums[cells[row], 0, 0]
            add(cell + 4 * (sides[row] >> 1 & 1), amount, base)
            if sides[row] == 3:
                add(cell, amount, base)


cdef inline void add(double* sums, double amount, double base) noexcept nogil:
    sums[0] += 1
    sums[1] += amount
    sums[2] += base
    sums[3] += amount * amount
