"""Sends each kind of measurements to its method."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals._from_operator import solve_operator
from sparsense.signals._from_orthonormal import Task
from sparsense.signals.inputs.clipping import AS_RECORDED
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.naive import first_guess
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.mri.cartesian import SliceAnswer, reconstruct_coils, solve_slice
from sparsense.signals.solve.declip import declip
from sparsense.signals.solve.effort import Effort
from sparsense.solvers import Solution


def run_method(
    contents: Contents, transform: Any, effort: Effort
) -> tuple[Solution, str, float | None]:
    """Return the answer, and the naive method's name and estimated error."""
    design, noise = contents.design, contents.noise
    naive_error: float | None
    if transform is not None and (design.sampling == "clipped" or design.coils > 1):
        kind = "clipped signals" if design.sampling == "clipped" else "several coils"
        raise InputError(f"{kind} have a prior of their own. Leave out the transform.")
    if design.sampling == "clipped":
        solution, naive_error = declip(contents, effort.tol, effort.limit, effort.report)
        return solution, AS_RECORDED, naive_error
    if design.sampling == "coils":
        method = solve_slice if design.coils > 1 else functools.partial(_one_coil, transform)
        solve = functools.partial(method, noise=noise, tol=effort.tol, limit=effort.limit)
        solution, naive_error = reconstruct_coils(contents, solve, effort.report)
        return solution, "zero filling", naive_error
    solution, naive_error = _run_scaled(contents, transform, effort)
    effort.report(1.0)
    return solution, first_guess(design, contents.values)[1], naive_error


def _run_scaled(
    contents: Contents, transform: Any, effort: Effort
) -> tuple[Solution, float | None]:
    """Reconstruct in units where the largest value is about 1, so that no square overflows."""
    design, largest = contents.design, float(np.abs(contents.values.view(np.float64)).max())
    unit = 2.0 ** max(math.frexp(largest)[1] - 1, -1000)
    y, noise = contents.values / unit, min(contents.noise / unit, 1e100)
    if design.sampling == "operator":
        found, naive = solve_operator(design, y, noise, transform, effort)
    else:
        found, naive = Task(design, y, noise).run(transform, effort)
    np.multiply(found.x, unit, out=found.x)
    error = found.error and found.error * unit
    return replace(found, residual=found.residual * unit, error=error), naive and naive * unit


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
    design = SamplingPlan("fourier", mask.shape, False, values.size, mask=mask)
    contents, silent = Contents(design, values.flatten(), noise), Effort(tol, limit, lambda _: None)
    found, naive_error = _run_scaled(contents, transform, silent)
    return replace(found, sensitivities=np.ones((1, *mask.shape), np.complex128)), naive_error
