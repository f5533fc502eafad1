"""`reconstruct`, the public function. ``appraisal`` checks its arguments and does the work."""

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

    There is nothing to tune: priors are tried on measurements that are held out, which also gives
    an estimate of the error. Scaling the measurements and their noise only scales the answer.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, or from a constructor of `Measurements`.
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
        ``x`` has the signal's shape, in float64 or complex128. ``prior`` names what was chosen,
        with ``+`` between the parts of a blend. ``error`` estimates the RMS error in the data's
        units: over the gaps where samples were taken, and otherwise over the whole signal. It is
        None if nothing is missing, or if the measurements are too few or too alike to tell.
        ``noise`` is the standard deviation that was given or estimated.
        ``status`` and ``gap`` say whether that prior's own problem was solved, and are those of
        the worst where parts, channels or blocks are solved apart.

    Warns
    -----
    sparsense.errors.ConvergenceWarning
        If the status is not ``"optimal"``, or if the answer misses the measurements by far more
        than their noise.

    Examples
    --------
    >>> import numpy as np
    >>> steps = np.repeat([0.0, 3.0, 1.0], 20)
    >>> signal = np.where(np.arange(60) % 7 == 2, np.nan, steps)
    >>> solution = reconstruct(Measurements.from_samples(signal))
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
