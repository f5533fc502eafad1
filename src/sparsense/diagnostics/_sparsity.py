"""How close a signal is to a sparse one."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_count
from sparsense._typing import Floats
from sparsense.errors import InputError
from sparsense.solvers.sources import as_numbers, describe_non_finite


def _falling_sizes(x: ArrayLike, p: float) -> Floats:
    if not (isinstance(p, numbers.Real) and p > 0):
        raise InputError(f"p must be a positive number, not {p!r}")
    values = as_numbers(x, "x")
    if problem := describe_non_finite(values, "x"):
        raise InputError(problem)
    return np.sort(np.abs(values), axis=None)[::-1]


def best_k_term_error(x: ArrayLike, k: int, p: float = 2) -> float:
    """Return the ℓp norm of what is left of x without its k largest entries.

    No k-sparse vector is closer to x, so this is the yardstick for any recovery.

    Parameters
    ----------
    x : array
        A signal or its coefficients, of any shape.
    k : int
        How many entries to keep.
    p : float
        The norm: any positive number, or ``numpy.inf``.
    """
    tail = _falling_sizes(x, p)[check_count(k, "k", least=0) :]
    if not tail.any():
        return 0.0
    # Dividing by the largest entry keeps the p-th powers from overflowing.
    return float(tail[0] * np.linalg.norm(tail / tail[0], p))


def weak_lp_norm(x: ArrayLike, p: float) -> float:
    """Return the smallest R such that the i-th largest entry of x is at most ``R / i**(1/p)``.

    Parameters
    ----------
    x : array
        A signal or its coefficients, of any shape.
    p : float
        A positive exponent. The smaller it is, the faster the decay that is asked for.
    """
    sizes = _falling_sizes(x, p)
    sizes = sizes[sizes > 0]
    return float((sizes * np.arange(1, sizes.size + 1) ** (1 / p)).max(initial=0.0))
