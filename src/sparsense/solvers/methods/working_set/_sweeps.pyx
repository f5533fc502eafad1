"""Cyclic coordinate descent for ``½‖B x − y‖² + penalty·Σ weights·|x|`` (Friedman et al., 2010).

``values`` holds x, with a row for each right-hand side. A complex entry is two neighbouring reals,
whose two columns of B are orthogonal and equally long. So an entry is a small group of numbers that
is shrunk as one. ``energies`` holds the squared norm of each entry's column.

Both functions make one sweep for each row of ``history``, and copy x there after it. They return
the largest violation of the optimality conditions that the last sweep met, as a share of the
entry's threshold, and stop early once that is at most ``enough``.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t

ctypedef fused index_t:
    int32_t
    int64_t


cdef struct Entry:
    double *first  # In `values`.
    Py_ssize_t sides  # Rows of `values`.
    Py_ssize_t stride  # From one of those rows to the next.
    Py_ssize_t parts  # 2 if the entry is complex, or else 1.


cdef inline double violation_of(double excess, double weight, double penalty) noexcept nogil:
    """Return an excess of correlation as a share of the threshold. A free entry has weight 1."""
    if excess == 0:
        return 0
    return excess / (penalty * weight if weight > 0 else penalty)


cdef inline double update(
    Entry entry, double *steps, double energy, double weight, double penalty, bint nonnegative
) noexcept nogil:
    """Minimise over one entry, and return by how much it violated its optimality condition.

    ``steps`` comes in as the correlations of its columns with the residual, and goes out as the
    change of each of its numbers.
    """
    cdef Py_ssize_t side, part, at
    cdef double size = 0, largest = 0, kept = 0, threshold = penalty * weight
    cdef double *value
    if entry.sides * entry.parts == 1:
        # The usual case, in fewer operations: a real number is soft-thresholded.
        size = steps[0] + energy * entry.first[0]
        if size > threshold and energy > 0:
            kept = (size - threshold) / energy
        elif size < -threshold and energy > 0 and not nonnegative:
            kept = (size + threshold) / energy
        steps[0], entry.first[0] = kept - entry.first[0], kept
        return violation_of(fabs(steps[0]) * energy, weight, penalty)
    for side in range(entry.sides):
        for part in range(entry.parts):
            at = side * entry.parts + part
            steps[at] += energy * entry.first[side * entry.stride + part]
            if nonnegative and steps[at] < 0:
                steps[at] = 0
            size += steps[at] * steps[at]
    if size > threshold * threshold and energy > 0:
        size = sqrt(size)
        kept = (size - threshold) / (size * energy)
    for side in range(entry.sides):
        for part in range(entry.parts):
            at = side * entry.parts + part
            value = entry.first + side * entry.stride + part
            steps[at], value[0] = kept * steps[at] - value[0], kept * steps[at]
            largest = max(largest, fabs(steps[at]))
    return violation_of(largest * energy, weight, penalty)


cdef inline void subtract_multiple(
    double *target, const double *source, double factor, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(size):
        target[at] -= factor * source[at]


cdef inline double sparse_dot(
    const double *data, const index_t *rows, Py_ssize_t size, const double *vector
) noexcept nogil:
    """Keep two sums, so that an addition need not wait for the one before it."""
    cdef double even = 0, odd = 0
    cdef Py_ssize_t at
    for at in range(0, size - 1, 2):
        even += data[at] * vector[rows[at]]
        odd += data[at + 1] * vector[rows[at + 1]]
    if size % 2:
        even += data[size - 1] * vector[rows[size - 1]]
    return even + odd


cdef Entry describe_entry(
    const double[:, ::1] values,
    const double[::1] energies,
    const double[::1] weights,
    const double[:, :, ::1] history,
) except *:
    """Return how an entry lies in ``values``, after checking the lengths that both sweeps use."""
    cdef Py_ssize_t sides = values.shape[0], size = values.shape[1], count = weights.shape[0]
    if sides == 0 or count == 0 or size not in (count, 2 * count):
        raise ValueError("values must have rows, with one or two numbers for each weight")
    if energies.shape[0] != count:
        raise ValueError("there must be an energy for each weight")
    if history.shape[1] != sides or history.shape[2] != size:
        raise ValueError("each row of history must have the shape of values")
    return Entry(NULL, sides, size, size // count)


cdef int check_columns(
    const index_t[::1] rows, const index_t[::1] starts, Py_ssize_t stored, Py_ssize_t height
) except -1:
    """Check that a CSC matrix points only at its ``stored`` numbers and its ``height`` rows."""
    cdef Py_ssize_t at, end = starts[starts.shape[0] - 1]
    cdef index_t least = 0, greatest = -1
    if starts[0] != 0 or end > min(stored, rows.shape[0]):
        raise ValueError("the columns must lie within data and rows")
    for at in range(starts.shape[0] - 1):
        if starts[at] > starts[at + 1]:
            raise ValueError("the starts of the columns must not fall")
    for at in range(end):
        least, greatest = min(least, rows[at]), max(greatest, rows[at])
    if least < 0 or greatest >= height:
        raise ValueError("a row number lies outside the residual")
    return 0


def sweep_gram(
    const double[:, ::1] gram,
    double[:, ::1] correlations,
    double[:, ::1] values,
    const double[::1] energies,
    const double[::1] weights,
    double penalty,
    bint nonnegative,
    double enough,
    double[:, :, ::1] history,
):
    """Sweep with ``BᵀB`` at hand, and keep ``correlations`` equal to ``Bᵀ(y − B x)``.

    An entry that stays at zero then costs almost nothing.
    """
    cdef Py_ssize_t size = values.shape[1], sweep, j, side, part, column
    cdef Entry entry = describe_entry(values, energies, weights, history)
    cdef double[:, ::1] steps = np.empty((entry.sides, entry.parts))
    cdef double worst = 0, violation
    if gram.shape[0] != size or gram.shape[1] != size:
        raise ValueError("gram must have a row and a column for each column of values")
    if correlations.shape[0] != entry.sides or correlations.shape[1] != size:
        raise ValueError("correlations must have the shape of values")
    with nogil:
        for sweep in range(history.shape[0]):
            worst = 0
            for j in range(weights.shape[0]):
                column = j * entry.parts
                entry.first = &values[0, column]
                for side in range(entry.sides):
                    for part in range(entry.parts):
                        steps[side, part] = correlations[side, column + part]
                violation = update(
                    entry, &steps[0, 0], energies[j], weights[j], penalty, nonnegative
                )
                if violation == 0:
                    continue
                worst = max(worst, violation)
                for side in range(entry.sides):
                    for part in range(entry.parts):
                        subtract_multiple(
                            &correlations[side, 0], &gram[column + part, 0], steps[side, part], size
                        )
            if worst <= enough:
                break
            history[sweep, :, :] = values
    return worst


def sweep_sparse(
    const double[::1] data,
    const index_t[::1] rows,
    const index_t[::1] starts,
    double[:, ::1] residual,
    double[:, ::1] values,
    const double[::1] energies,
    const double[::1] weights,
    double penalty,
    bint nonnegative,
    double enough,
    double[:, :, ::1] history,
):
    """Sweep over the columns of a CSC matrix B, and keep ``residual`` equal to ``y − B x``."""
    cdef Py_ssize_t size = values.shape[1], sweep, j, side, part, column, at, end
    cdef Entry entry = describe_entry(values, energies, weights, history)
    cdef double[:, ::1] steps = np.empty((entry.sides, entry.parts))
    cdef double worst = 0, violation, step
    cdef double *misses
    if starts.shape[0] != size + 1:
        raise ValueError("the matrix must have a column for each column of values")
    if residual.shape[0] != entry.sides:
        raise ValueError("residual must have a row for each row of values")
    check_columns(rows, starts, data.shape[0], residual.shape[1])
    with nogil:
        for sweep in range(history.shape[0]):
            worst = 0
            for j in range(weights.shape[0]):
                column = j * entry.parts
                entry.first = &values[0, column]
                for side in range(entry.sides):
                    misses = &residual[side, 0]
                    for part in range(entry.parts):
                        at, end = starts[column + part], starts[column + part + 1]
                        steps[side, part] = sparse_dot(&data[at], &rows[at], end - at, misses)
                violation = update(
                    entry, &steps[0, 0], energies[j], weights[j], penalty, nonnegative
                )
                if violation == 0:
                    continue
                worst = max(worst, violation)
                for side in range(entry.sides):
                    misses = &residual[side, 0]
                    for part in range(entry.parts):
                        step = steps[side, part]
                        for at in range(starts[column + part], starts[column + part + 1]):
                            misses[rows[at]] -= step * data[at]
            if worst <= enough:
                break
            history[sweep, :, :] = values
    return worst
