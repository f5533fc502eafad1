"""The phase transition of Donoho and Tanner: where Basis Pursuit stops finding a typical signal.

The formulas are those of the statistical dimension (Amelunxen, Lotz, McCoy and Tropp, 2014). A
threshold t traces the curve: each entry on the support costs ``1 + t²`` measurements, and each
other entry the mean square of a normal variable soft-thresholded at t.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri

from sparsense._arguments import check_count
from sparsense._typing import Floats
from sparsense.errors import InputError
from sparsense.solvers.sources import as_numbers


def _tail_moments(t: Any, nonnegative: bool) -> list[Any]:
    """Return the moments 0 to 4 of how far a normal variable lies beyond the threshold."""
    moments = [ndtr(-t), np.exp(-t * t / 2) / math.sqrt(2 * math.pi) - t * ndtr(-t)]
    for order in (2, 3, 4):
        moments.append((order - 1) * moments[-2] - t * moments[-1])
    return [moment * (1 if nonnegative else 2) for moment in moments]


def _curve(t: Any, nonnegative: bool) -> tuple[Any, Any]:
    """Return k/n and m/n at the point of the curve where t is the best threshold."""
    _, first, second, _, _ = _tail_moments(t, nonnegative)
    density = first / (t + first)
    return density, density * (1 + t * t) + (1 - density) * second


def _threshold(coordinate: Callable[[Any], Any], target: Any) -> Any:
    """Return the t at which a coordinate of the curve, k/n or m/n, equals the target."""
    return elementwise.find_root(
        lambda t, goal: coordinate(t) - goal, (0.0, 30.0), args=(target,)
    ).x


def phase_transition(rate: ArrayLike, *, nonnegative: bool = False) -> float | Floats:
    """Return the k/m at which Basis Pursuit recovers half of all k-sparse real signals.

    This is the limit for large n and Gaussian matrices. Most random matrices share it.

    Parameters
    ----------
    rate : float or array
        m/n, above 0 and at most 1.
    nonnegative : bool
        Whether the signal is non-negative and the solver is told so.
    """
    rates = as_numbers(rate, "rate")
    if np.iscomplexobj(rates) or not ((rates > 0) & (rates <= 1)).all():
        raise InputError(f"the rate m/n must be above 0 and at most 1, not {rate!r:.60}")
    ratios = _curve(_threshold(lambda t: _curve(t, nonnegative)[1], rates), nonnegative)[0] / rates
    return float(ratios) if rates.ndim == 0 else np.asarray(ratios)


def measurements_needed(k: int, n: int, *, nonnegative: bool = False, success: float = 0.5) -> int:
    """Return how many random measurements recover a real signal with k non-zeros among n.

    Parameters
    ----------
    k, n : int
        The number of non-zeros and the length of the signal.
    nonnegative : bool
        Whether the signal is non-negative and the solver is told so.
    success : float
        The chance of exact recovery to aim for. The default gives the Donoho-Tanner curve; plan
        with 0.99. The margin comes from a normal approximation to the transition.
    """
    k, n = check_count(k, "k", least=0), check_count(n, "n")
    if k > n:
        raise InputError(f"a signal of length n = {n} cannot have k = {k} non-zeros")
    if not (isinstance(success, numbers.Real) and 0 < success < 1):
        raise InputError(f"success must be a chance strictly between 0 and 1, not {success!r}")
    if k in (0, n):
        return k
    t = float(_threshold(lambda t: _curve(t, nonnegative)[0], k / n))
    _, _, second, _, fourth = _tail_moments(t, nonnegative)
    middle = k * (1 + t * t) + (n - k) * second
    variance = k * (2 + 4 * t * t) + (n - k) * (fourth - second**2) - 2 * middle
    needed = middle + float(ndtri(success)) * math.sqrt(max(variance, 0.0))
    return min(max(math.ceil(needed), k), n)
