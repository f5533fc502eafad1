"""The fast path for exactly sparse signals: guess the support, then let `polish` prove it.

The guess comes from approximate message passing (Donoho, Maleki and Montanari, 2009). It needs a
matrix that behaves like a random one, and gives up within a few iterations on any other.
"""

import numpy as np
from scipy.special import chdtri

from sparsense.solvers._search import Search
from sparsense.solvers._vectors import cast, kind, magnitudes, norm, scatter
from sparsense.solvers.methods._polish import polish

_STEPS = 200
_PATIENCE = 8  # Steps without progress before it gives up.
# How many entries noise alone may lift over the threshold, as a share of the measurements.
# Fewer make each step cleaner, but miss small entries for longer.
_FALSE_ALARMS = 0.15
_DUAL_STEPS = 400


def solve(search: Search) -> None:
    """Estimate x until the residual is small, and hand its support to `polish`."""
    problem = search.problem
    A, (m, n) = problem.A, problem.A.shape
    if not A.column_energy:
        return
    y = cast(problem.y, A.fast_in_single)
    share = min(_FALSE_ALARMS * m / n, 0.2)
    # Noise alone makes an entry's squared size chi-squared. A sign constraint hides half of it.
    width = problem.width
    if problem.nonnegative:
        share *= 2
    level = float(chdtri(width, share) / width) ** 0.5
    # Exact least squares finds the last small entries sooner, where it is cheap.
    goal = 1e-2 if A.explicit else 2e-5
    residual, where = y, np.empty(0, np.intp)
    values = np.empty((*y.shape[:-1], 0), kind(A.complex_in, A.fast_in_single))
    history = [1.0]
    while history[-1] > goal:
        if len(history) > _STEPS or not search.spend():
            return
        # The estimate is x plus noise that looks Gaussian, with this deviation.
        estimate = A.backward(residual / A.column_energy)
        estimate.T[where] += values.T
        threshold = level * history[-1] / (m * A.column_energy) ** 0.5
        where = np.flatnonzero(magnitudes(estimate, problem.nonnegative) > threshold)
        # The garrote leaves large entries almost unbiased, which soft thresholding does not.
        values = estimate.take(where, -1)
        shrinkage = (threshold / magnitudes(values)) ** 2
        values *= 1 - shrinkage
        slope = where.size + (2 / width - 1) * float(shrinkage.sum())
        x = scatter(values, where, n)
        # The last term is Onsager's correction, which keeps the noise Gaussian.
        residual = y - A.forward(x) + min(slope / m, 1.0) * residual
        history.append(norm(residual))
        stalled = len(history) > _PATIENCE and history[-1] > 0.97 * history[-_PATIENCE]
        if not history[-1] < 3 or (stalled and history[-1] > 1e-2):
            return
        if stalled:
            break
    if not A.explicit:
        x.T[where[shrinkage > 0.15]] = 0
    polish(search, x, np.zeros_like(y), _DUAL_STEPS)
