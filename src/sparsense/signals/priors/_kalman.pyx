"""The Kalman filter and smoother (Durbin and Koopman, 2012) for a sum of two-state blocks.

A sample is the sum of the first state of every block, plus noise. All first states are stored
before all second ones, so each step is a few loops along rows, whatever the blocks stand for.
"""

from libc.math cimport M_PI, isnan, log

import numpy as np


cdef inline void advance(
    const double* moves, Py_ssize_t blocks, double* state, bint adjoint
) noexcept nogil:
    """Multiply each block's two states by its matrix."""
    cdef const double* upper = moves + (2 if adjoint else 1) * blocks
    cdef const double* lower = moves + (1 if adjoint else 2) * blocks
    cdef double first, second
    cdef Py_ssize_t j
    for j in range(blocks):
        first, second = state[j], state[blocks + j]
        state[j] = moves[j] * first + upper[j] * second
        state[blocks + j] = lower[j] * first + moves[3 * blocks + j] * second


cdef inline void spread(
    const double* moves, const double* shocks, double scale, Py_ssize_t blocks, double* covariance
) noexcept nogil:
    """Replace P by ``T P Tᵀ + scale·Q``."""
    cdef Py_ssize_t i, j, size = 2 * blocks
    cdef double a, b, c, d, first, second
    cdef double* top
    cdef double* bottom
    for i in range(blocks):
        top, bottom = covariance + i * size, covariance + (blocks + i) * size
        a, b, c, d = moves[i], moves[blocks + i], moves[size + i], moves[size + blocks + i]
        for j in range(size):
            first, second = top[j], bottom[j]
            top[j] = a * first + b * second
            bottom[j] = c * first + d * second
        advance(moves, blocks, top, False)
        advance(moves, blocks, bottom, False)
        top[i] += scale * shocks[i]
        bottom[blocks + i] += scale * shocks[blocks + i]


cdef inline double total(const double* state, Py_ssize_t blocks) noexcept nogil:
    cdef double found = 0
    cdef Py_ssize_t j
    for j in range(blocks):
        found += state[j]
    return found


cdef inline double observe(
    Py_ssize_t blocks, double noise, double* covariance, double* gain
) noexcept nogil:
    """Take one sample's information out of P. Set the gain, and return the sample's variance."""
    cdef Py_ssize_t i, j, size = 2 * blocks
    cdef double variance, share
    for j in range(size):
        gain[j] = 0
    for i in range(blocks):
        for j in range(size):
            gain[j] += covariance[i * size + j]
    variance = max(total(gain, blocks), 0.0) + noise
    for i in range(size):
        share = gain[i] / variance
        for j in range(size):
            covariance[i * size + j] -= share * gain[j]
    for j in range(size):
        gain[j] /= variance
    return variance


def kalman(
    const double[::1] y, const double[:, ::1] moves, const double[::1] shocks,
    const double[::1] start, double noise, const double[::1] scales, double[::1] smoothed=None,
):
    """Return minus the log likelihood of y, whose gaps are NaN, and fill ``smoothed`` if given.

    ``moves`` has the four entries of each block's matrix, row by row, in a column. ``shocks`` has
    the variance that each state gains in a step, and ``start`` the one it begins with. ``scales``
    multiplies the variances of each sample's noise and of the step that leads to it.
    """
    cdef Py_ssize_t n = y.shape[0], blocks = moves.shape[1], size = 2 * blocks, t, j, row
    cdef bint smooths = smoothed is not None
    if moves.shape[0] != 4 or not 0 < size == shocks.shape[0] == start.shape[0] or not noise > 0:
        raise ValueError("the model's arrays do not match, or it has no noise")
    if scales.shape[0] != n or (smooths and smoothed.shape[0] != n):
        raise ValueError("the scales and the output must be as long as the series")
    cdef double[:, ::1] covariance = np.diag(start), gains = np.zeros((n if smooths else 1, size))
    cdef double[::1] state = np.zeros(size), pull = np.zeros(size)
    cdef double cost = 0, surprise, variance
    with nogil:
        for t in range(n):
            if not isnan(y[t]):
                row = t if smooths else 0
                surprise = y[t] - total(&state[0], blocks)
                variance = observe(blocks, scales[t] * noise, &covariance[0, 0], &gains[row, 0])
                cost += log(2 * M_PI * variance) + surprise * surprise / variance
                for j in range(size):
                    state[j] += gains[row, j] * surprise
                if smooths:
                    smoothed[t] = surprise / variance
            advance(&moves[0, 0], blocks, &state[0], False)
            spread(&moves[0, 0], &shocks[0], scales[min(t + 1, n - 1)], blocks, &covariance[0, 0])
        if smooths:
            for t in range(n - 1, -1, -1):  # Each gain makes way for the pull of all later samples.
                advance(&moves[0, 0], blocks, &pull[0], True)
                if not isnan(y[t]):
                    surprise = smoothed[t]
                    for j in range(size):
                        surprise -= gains[t, j] * pull[j]
                    for j in range(blocks):
                        pull[j] += surprise
                for j in range(size):
                    gains[t, j] = pull[j]
            for t in range(n):
                for j in range(size):
                    state[j] = state[j] + scales[t] * shocks[j] * gains[t, j] if t else (
                        start[j] * gains[0, j]
                    )
                smoothed[t] = total(&state[0], blocks)
                advance(&moves[0, 0], blocks, &state[0], False)
    return cost / 2
