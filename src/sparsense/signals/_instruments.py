"""Measurements that have one method of their own, and no choice of prior."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.signals._clipping import AS_RECORDED
from sparsense.signals._coils import SliceAnswer, reconstruct_coils, solve_slice
from sparsense.signals._declip import declip
from sparsense.signals._design import SamplingPlan
from sparsense.signals._file import Contents
from sparsense.signals._measurements import Measurements
from sparsense.solvers import Solution


def reconstruct_instrument(
    contents: Contents, transform: Any, tol: float, limit: int, tell: Callable[[float], object]
) -> tuple[Solution, str, float | None]:
    """Return the answer, and the naive method's name and estimated error."""
    design = contents.design
    if transform is not None and (design.sampling == "clipped" or design.coils > 1):
        kind = "clipped signals" if design.sampling == "clipped" else "several coils"
        raise InputError(f"{kind} have a prior of their own. Leave out the transform.")
    if design.sampling == "clipped":
        solution, as_it_is = declip(contents, tol, limit, tell)
        return solution, AS_RECORDED, as_it_is
    method = solve_slice if design.coils > 1 else functools.partial(_one_coil, transform)
    solve = functools.partial(method, noise=contents.noise, tol=tol, limit=limit)
    solution, naive = reconstruct_coils(contents, solve, tell)
    return solution, "zero filling", naive


def _one_coil(
    transform: Any,
    values: Array,
    mask: Bools,
    _workers: int,
    *,
    noise: float,
    tol: float,
    limit: int,
) -> SliceAnswer:
    """A slice from one coil needs no calibration: it is plain k-space."""
    from sparsense.signals.appraisal import appraise

    design = SamplingPlan("fourier", mask.shape, False, values.size, mask=mask)
    taken = Measurements(Contents(design, values.flatten(), noise))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = appraise(taken, transform=transform, tol=tol, max_iterations=limit)
    ones = np.ones((1, *mask.shape), np.complex128)
    return replace(found.solution, sensitivities=ones), found.naive_error
