"""Reconstructions that are plain Basis Pursuit: under a chosen transform, and Donoho's schemes."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense import transforms
from sparsense._linear import Operator
from sparsense._typing import Array, Bools
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.signals.inputs.samplings import Multiscale
from sparsense.signals.solve.constraint import ReweightedProblem, RowSubset
from sparsense.signals.solve.effort import Effort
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


def choose_transform(transform: Any, n: int) -> tuple[str, Callable[[tuple[int, ...]], Any]]:
    """Check the user's transform. Return its name, and what makes it for a channel's sides."""
    if isinstance(transform, str):
        if transform not in TRANSFORMS:
            known = ", ".join(TRANSFORMS)
            raise InputError(f"unknown transform {transform!r}. Choose from: {known}.")
        return transform, functools.cache(TRANSFORMS[transform])
    if tuple(getattr(transform, "shape", ()))[1:] != (n,):
        raise InputError(f"the transform must be a name, or an operator with {n} columns")
    return "the given transform", lambda _sides: transform


def pursue(A: Operator, y: Array, radius: float, transform: Any, effort: Effort) -> Solution:
    """Call `basis_pursuit` without its warnings, since `reconstruct` warns once for all parts."""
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


def pursue_details(problem: ReweightedProblem, effort: Effort, kept: Bools | None) -> Solution:
    """Keep the coarse coefficients as measured, and find the details of least ℓ1 norm."""
    A = problem.A
    if not isinstance(A, Multiscale):  # There were too few measurements for this channel.
        return pursue(A, problem.y, problem.radius, None, effort)
    coarse, scrambled = np.split(problem.y, [A.coarse.size])
    rows: Operator = A.scrambled
    if kept is not None:
        kept = kept[A.coarse.size :]
        rows, scrambled = RowSubset(rows, rows.shape[1], kept), scrambled[kept]
    found = pursue(rows, scrambled, problem.radius, None, effort)
    dual = np.concatenate([0 * coarse, found.dual])
    return replace(found, x=A.assemble(coarse, found.x), dual=dual)
