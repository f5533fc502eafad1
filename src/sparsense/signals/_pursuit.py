"""Reconstructions that are plain Basis Pursuit: under a chosen transform, and Donoho's schemes."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense import transforms
from sparsense._linear import Operator
from sparsense._typing import Array
from sparsense.errors import ConvergenceWarning
from sparsense.signals._reweighted import Effort, ReweightedProblem
from sparsense.signals._samplings import Multiscale
from sparsense.solvers import Solution, basis_pursuit

TRANSFORMS: dict[str, Callable[[tuple[int, ...]], Any]] = {
    "wavelet": transforms.wavelet,
    "haar": functools.partial(transforms.wavelet, name="haar"),
    "undecimated-wavelet": transforms.undecimated_wavelet,
    "dct": transforms.dct,
    "fourier": transforms.fourier,
    "gabor": transforms.gabor,
    "curvelet": transforms.curvelet,
    "total-variation": transforms.finite_differences,
}


def pursue(A: Operator, y: Array, radius: float, transform: Any, effort: Effort) -> Solution:
    """Call `basis_pursuit`. It stays silent, as `reconstruct` warns once for all parts."""
    if not y.size or (transform is not None and not transform.shape[0]):
        return Solution(x=A._backward(y), status="optimal", gap=0, residual=0, dual=0 * y)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return basis_pursuit(
            A,
            y,
            radius,
            transform=transform,
            tol=effort.tol,
            max_iterations=effort.limit,
            callback=lambda done, _gap: effort.report(done / (done + 100)),
        )


def pursue_details(problem: ReweightedProblem, effort: Effort) -> Solution:
    """Keep the coarse coefficients as measured, and find the details of least ℓ1 norm."""
    A = problem.A
    if not isinstance(A, Multiscale):  # A channel that the budget did not reach.
        return pursue(A, problem.y, problem.radius, None, effort)
    coarse, scrambled = np.split(problem.y, [A.coarse.size])
    found = pursue(A.scrambled, scrambled, problem.radius, None, effort)
    dual = np.concatenate([0 * coarse, found.dual])
    return replace(found, x=A.assemble(coarse, found.x), dual=dual)
