"""Sums cells into slices, and finds the slice that differs most from the rest.

A row of sums has four entries: the amounts seen on the old and new sides, then the amounts
expected there if the row followed the trend. In their units, all vary like Poisson counts.
"""

import numpy as np

from libc.math cimport log1p
from libc.stdint cimport int32_t, int64_t


cdef struct Sums:
    double old
    double new
    double expected_old
    double expected_new


cdef struct Excess:
    double amount  # How much more the new side has than its expected share of both sides.
    double variance


cdef inline Excess excess(Sums sums) noexcept nogil:
    if sums.expected_old <= 0 or sums.expected_new <= 0:
        return Excess(0, 0)
    cdef double share = sums.expected_new / (sums.expected_old + sums.expected_new)
    cdef double both = sums.old + sums.new
    return Excess(sums.new - both * share, both * share * (1 - share))


cdef inline double log_ratio_term(double seen, double surplus) noexcept nogil:
    """Return seen * log(seen / expected), accurately even where the two are close."""
    if seen <= 1e-12 * -surplus or seen <= 0 or seen <= surplus:
        return 0
    return seen * log1p(surplus / (seen - surplus))


cdef inline double deviance(Sums sums) noexcept nogil:
    """Return the binomial deviance of the split between the sides from the expected split."""
    cdef double surplus = excess(sums).amount
    return 2 * (log_ratio_term(sums.new, surplus) + log_ratio_term(sums.old, -surplus))


cdef inline Sums minus(Sums whole, Sums part) noexcept nogil:
    """Return the rest of the whole, which is empty if only rounding errors are left."""
    cdef Sums rest = Sums(
        max(whole.old - part.old, 0),
        max(whole.new - part.new, 0),
        whole.expected_old - part.expected_old,
        whole.expected_new - part.expected_new,
    )
    if rest.expected_old <= 1e-11 * whole.expected_old:
        return Sums(0, 0, 0, 0)
    if rest.expected_new <= 1e-11 * whole.expected_new:
        return Sums(0, 0, 0, 0)
    return rest


cdef inline Sums row_of(const double[::1] row) except *:
    if row.shape[0] != 4:
        raise ValueError("a row of sums has four entries")
    return Sums(row[0], row[1], row[2], row[3])


def gain(const double[::1] part, const double[::1] whole):
    """Return how far the deviance falls when a part of the whole gets a trend of its own."""
    cdef Sums inside = row_of(part), total = row_of(whole)
    return deviance(inside) + deviance(minus(total, inside)) - deviance(total)


def add_rows(
    const double[:, ::1] rows,
    const int32_t[::1] groups,
    Py_ssize_t count,
    const int64_t[::1] chosen,
):
    """Sum the chosen rows, or all if ``chosen`` is None, into ``count`` groups."""
    if rows.shape[1] != 4 or groups.shape[0] != rows.shape[0]:
        raise ValueError("the groups do not fit the rows")
    result = np.zeros((count, 4))
    cdef double[:, ::1] sums = result
    cdef bint takes_all = chosen is None
    cdef size_t row, group
    cdef Py_ssize_t step, entry, steps = rows.shape[0] if takes_all else chosen.shape[0]
    cdef double values[4]
    with nogil:
        for step in range(steps):
            row = step if takes_all else chosen[step]
            if row >= <size_t>rows.shape[0]:
                continue
            group = groups[row]
            if group >= <size_t>count:
                continue
            for entry in range(4):
                values[entry] = sums[group, entry] + rows[row, entry]
            for entry in range(4):
                sums[group, entry] = values[entry]
    return result


def best_row(const double[:, ::1] rows, const double[::1] whole, double direction):
    """Find the row with the largest ``gain``, of those whose excess is not against ``direction``.

    Return its number and gain, then three sums over all rows: of the squared excess, of its
    variance, and of that variance squared.
    """
    if rows.shape[1] != 4:
        raise ValueError("a row of sums has four entries")
    cdef Sums part, rest, total = row_of(whole)
    cdef Excess inside, beyond
    cdef Py_ssize_t row, best = -1
    cdef double bound, gained, most = 0, squares = 0, variance = 0, variance_squares = 0
    cdef double before = deviance(total)
    with nogil:
        for row in range(rows.shape[0]):
            part = Sums(rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3])
            inside = excess(part)
            if inside.variance <= 0:
                continue
            squares += inside.amount * inside.amount
            variance += inside.variance
            variance_squares += inside.variance * inside.variance
            # A deviance is at most twice Pearson's statistic, which needs no logarithm.
            rest = minus(total, part)
            beyond = excess(rest)
            bound = inside.amount * inside.amount / inside.variance
            if beyond.variance > 0:
                bound += beyond.amount * beyond.amount / beyond.variance
            if 2 * bound - before <= most or direction * inside.amount < 0:
                continue
            gained = deviance(part) + deviance(rest) - before
            if gained > most:
                best, most = row, gained
    return best, most, squares, variance, variance_squares


def deviance_of(const double[::1] sums):
    """Return the deviance of one row of sums from its expected split between the sides."""
    return deviance(row_of(sums))


def residuals(
    const double[::1] old,
    const double[::1] new,
    const double[::1] expected_old,
    const double[::1] expected_new,
    const double[::1] dispersion,
):
    """Return each cell's squared Pearson residual and its deviance, over its dispersion.

    A cell that exists on one side only has no split, so its deviance is from its expected amount.
    """
    cdef Py_ssize_t cell, count = old.shape[0]
    for length in (new.shape[0], expected_old.shape[0], expected_new.shape[0], dispersion.shape[0]):
        if length != count:
            raise ValueError("the arrays differ in length")
    result = np.zeros((2, count))
    cdef double[:, ::1] out = result
    cdef Sums sums
    cdef Excess split
    cdef double seen, surplus
    with nogil:
        for cell in range(count):
            sums = Sums(old[cell], new[cell], expected_old[cell], expected_new[cell])
            split = excess(sums)
            if split.variance > 0:
                out[0, cell] = split.amount * split.amount / (split.variance * dispersion[cell])
                out[1, cell] = deviance(sums) / dispersion[cell]
            elif sums.expected_old <= 0 or sums.expected_new <= 0:
                seen = sums.old + sums.new
                surplus = seen - sums.expected_old - sums.expected_new
                out[1, cell] = 2 * (log_ratio_term(seen, surplus) - surplus) / dispersion[cell]
    return result[0], result[1]
