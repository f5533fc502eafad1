"""The public entry."""

from collections.abc import Callable
from typing import Any

from sparsense.signals._measurements import Measurements
from sparsense.signals.appraisal import appraise
from sparsense.solvers import Solution


def reconstruct(
    measurements: Measurements,
    *,
    transform: Any = None,
    tol: float = 0.01,
    max_iterations: int = 3000,
    progress: Callable[[float], object] | None = None,
) -> Solution:
    """Reconstruct a series or an image from its measurements.

    By default the prior suits the data and there is nothing to tune. Scaling the measurements and
    their noise only scales the answer.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `Measurements.from_samples` or `Measurements.from_fourier`.
    transform : str or operator, optional
        Solve plain Basis Pursuit under this transform instead, on each channel: ``"wavelet"``,
        ``"haar"``, ``"undecimated-wavelet"``, ``"dct"``, ``"fourier"``, ``"gabor"``,
        ``"curvelet"``, ``"total-variation"``, or an operator on one flattened channel.
    tol : float
        The relative duality gap to reach.
    max_iterations : int
        The most iterations to spend on each convex problem.
    progress : callable, optional
        Called now and then with the share of the work that is done, from 0 to 1.

    Returns
    -------
    Solution
        ``x`` has the signal's shape, in float64 or complex128. ``status`` and ``gap`` describe the
        last convex problem, and the worst one where channels or blocks are solved apart.

    Warns
    -----
    sparsense.errors.ConvergenceWarning
        If the status is not ``"optimal"``.

    Examples
    --------
    >>> steps = np.repeat([0.0, 3.0, 1.0], 20)
    >>> gappy = np.where(np.arange(60) % 7 == 2, np.nan, steps)
    >>> solution = reconstruct(Measurements.from_samples(gappy))
    >>> solution.status, np.allclose(solution.x, steps, atol=0.01)
    ('optimal', True)
    """
    return appraise(
        measurements,
        transform=transform,
        tol=tol,
        max_iterations=max_iterations,
        progress=progress,
        stacklevel=3,
    ).solution
