"""Estimates of the conditions under which Donoho (2006) proves Basis Pursuit near-optimal.

Each is an extreme over all supports of a given size, which no fast method finds. A search over
some supports gives a bound on one side: it can show that a matrix is bad, never that it is good.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import linalg

from sparsense._arguments import check_count
from sparsense._hashing import check_seed
from sparsense._typing import Array, Ints
from sparsense.diagnostics._matrix import as_matrix
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.solvers import basis_pursuit

# More steps of either search tighten an estimate a little, and cost time in proportion.
_REWEIGHTING_STEPS = 30
_ASCENT_STEPS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The worst case that a search over some supports found. The true one may be worse.

    Attributes
    ----------
    value : float
        The worst value found.
    bound : {"upper", "lower"}
        Whether ``value`` is an upper or a lower bound on the true constant.
    support : numpy.ndarray
        The columns that gave it.
    samples : int
        How many supports the search started from.
    """

    value: float
    bound: Literal["upper", "lower"]
    support: Ints = field(repr=False)
    samples: int

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        side = "at most" if self.bound == "upper" else "at least"
        return f"{side} {self.value:.3g} (estimated from {self.samples} supports)"


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """Upper bounds on the constants η₁, η₂ and η₃ of Donoho (2006). Larger is better.

    Attributes
    ----------
    cs1 : Estimate
        The smallest singular value of k columns.
    cs2 : Estimate
        The least ``‖v‖₁ / (√m·‖v‖₂)`` over combinations v of k columns.
    cs3 : Estimate
        The least ``√log(n/m)·Q(v) / ‖v‖₁`` over those v, where Q(v) is the smallest ℓ1 norm with
        which the other columns make v. It is infinite if they make none of those tried.
    """

    cs1: Estimate
    cs2: Estimate
    cs3: Estimate


def _supports(matrix: Array, k: int, samples: int, seed: int) -> Iterator[Ints]:
    """Yield supports: alternately k random columns, and the k most like one random column."""
    n = matrix.shape[1]
    if check_count(k, "k") >= n:
        raise InputError(f"k must be less than the {n} columns of A, not {k}")
    rng = np.random.default_rng(check_seed(seed))
    lengths = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
    for sample in range(check_count(samples, "samples")):
        support = rng.choice(n, k, replace=False)
        if sample % 2:
            support = np.argsort(-np.abs(matrix[:, support[0]].conj() @ matrix) / lengths)[:k]
        yield np.sort(support)


def _worst(found: list[tuple[float, Ints]], bound: Literal["upper", "lower"]) -> Estimate:
    value, support = (min if bound == "upper" else max)(found, key=lambda pair: pair[0])
    return Estimate(value=float(value), bound=bound, support=support, samples=len(found))


def _sparsest_in_span(basis: Array) -> Array:
    """Seek the unit vector of least ℓ1 norm in a span, by iteratively reweighted least squares."""
    v: Array = basis @ basis[np.linalg.norm(basis, axis=1).argmax()].conj()
    for _ in range(_REWEIGHTING_STEPS):
        weighted = basis / np.sqrt(np.abs(v) + 1e-9)[:, None]
        v = basis @ np.linalg.eigh(weighted.conj().T @ weighted)[1][:, 0]
    return v


def _least_norm(matrix: Array, y: Array) -> Array | None:
    """Return the x of least ℓ1 norm with ``matrix @ x = y``, or None if none was found."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        solution = basis_pursuit(matrix, y, tol=1e-4)
    return solution.x if solution.residual <= 1e-7 * np.linalg.norm(y) else None


def _flatness_and_quotient(columns: Array, others: Array) -> tuple[float, float]:
    """Return the least ``‖v‖₁ / (√m·‖v‖₂)`` and ``Q(v) / ‖v‖₁`` found in the span of the columns.

    Q is defined in `Conditions`.
    """
    basis = linalg.orth(columns)
    if not basis.size:
        return np.inf, np.inf
    flatness = np.abs(_sparsest_in_span(basis)).sum() / np.sqrt(len(columns))
    # What lies closest to another column is cheapest to make from the others.
    projections = basis.conj().T @ others
    nearest = basis @ projections[:, np.linalg.norm(projections, axis=0).argmax()]
    quotient = np.inf
    for v in (nearest, columns.sum(axis=1)):
        if v.any() and (x := _least_norm(others, v)) is not None:
            quotient = min(quotient, np.abs(x).sum() / np.abs(v).sum())
    return flatness, quotient


def cs_conditions(A: Any, k: int, *, samples: int = 20, seed: int = 0) -> Conditions:
    """Estimate the constants in conditions CS1 to CS3 of Donoho (2006), for supports of size k.

    Parameters
    ----------
    A : array, sparse matrix or operator
        An m × n matrix with m < n. The paper's columns have norm 1; these are taken as given.
    k : int
        The size of a support.
    samples : int
        How many supports to try. Each costs two runs of Basis Pursuit.
    seed : int
        Picks the supports.
    """
    matrix = as_matrix(A)
    m, n = matrix.shape
    if m >= n:
        raise InputError(f"the conditions are about fewer rows than columns, but A is {m} × {n}")
    cs1, cs2, cs3 = [], [], []
    for support in _supports(matrix, k, samples, seed):
        columns, others = matrix[:, support], np.delete(matrix, support, axis=1)
        cs1.append((linalg.svdvals(columns)[-1] if k <= m else 0.0, support))
        flatness, quotient = _flatness_and_quotient(columns, others)
        cs2.append((flatness, support))
        cs3.append((quotient * np.sqrt(np.log(n / m)), support))
    return Conditions(cs1=_worst(cs1, "upper"), cs2=_worst(cs2, "upper"), cs3=_worst(cs3, "upper"))


def null_space_concentration(A: Any, k: int, *, samples: int = 10, seed: int = 0) -> Estimate:
    """Estimate the largest share of a null vector's ℓ1 norm that k entries can hold.

    Basis Pursuit recovers every k-sparse signal exactly when that share is below 1/2 (Donoho,
    2006, section IV). The estimate is a lower bound, so 1/2 or more proves that it fails on some
    signal on the estimate's ``support``.

    Parameters
    ----------
    A : array, sparse matrix or operator
        The measurement matrix.
    k : int
        The size of a support.
    samples : int
        How many supports to start from. Each costs up to four runs of Basis Pursuit.
    seed : int
        Picks the supports.
    """
    matrix = as_matrix(A)
    matrix = matrix / (np.abs(matrix).max() or 1.0)
    return _worst(
        [_most_concentrated(matrix, start) for start in _supports(matrix, k, samples, seed)],
        "lower",
    )


def _most_concentrated(matrix: Array, support: Ints) -> tuple[float, Ints]:
    """Find the best null vector for a signed support, move to its largest entries, and repeat."""
    m, n = matrix.shape
    signs = np.linalg.svd(matrix[:, support])[2][-1].conj()
    signs, share = np.where(signs == 0, 1, np.sign(signs)), 0.0
    for _ in range(_ASCENT_STEPS):
        row = np.zeros(n, matrix.dtype)
        row[support] = signs.conj()
        null = _least_norm(np.vstack([matrix, row]), np.r_[np.zeros(m), 1.0])
        if null is None:
            break
        support = np.sort(np.argsort(-np.abs(null))[: support.size])
        signs, previous = np.sign(null[support]), share
        share = float(np.abs(null[support]).sum() / np.abs(null).sum())
        if share < 1.001 * previous:
            break
    return share, support
