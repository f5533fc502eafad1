"""Sends each kind of measurements to its method."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.errors import InputError
from sparsense.signals._from_operator import solve_operator
from sparsense.signals._from_orthonormal import OrthonormalTask
from sparsense.signals.inputs.file import Contents
from sparsense.signals.inputs.plan import SamplingPlan
from sparsense.signals.mri.cartesian import reconstruct_coils, solve_slice
from sparsense.signals.mri.trajectory import reconstruct_trajectory
from sparsense.signals.solve.declip import declip
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.reconstruction import Reconstruction, describe_misfit

_OWN_PRIOR = {"clipped": "clipped signals", "trajectory": "scans along a trajectory"}
_ADVICE = "Give a larger noise level or none, or check that A and y belong together."


def run_method(contents: Contents, transform: Any, effort: Effort) -> Reconstruction:
    """Reconstruct, after checking that this kind of measurements can take a transform."""
    design, noise = contents.design, contents.noise
    if transform is not None and (design.sampling in _OWN_PRIOR or design.coils > 1):
        kind = _OWN_PRIOR.get(design.sampling, "several coils")
        raise InputError(f"{kind} have a prior of their own. Leave out the transform.")
    if design.sampling == "clipped":
        solution, naive_error = declip(contents, effort.tol, effort.limit, effort.report)
        return Reconstruction(replace(solution, noise=0.0), naive_error)
    if design.sampling == "trajectory":
        return reconstruct_trajectory(contents, effort)
    if design.sampling == "coils":
        method = solve_slice if design.coils > 1 else functools.partial(_one_coil, transform)
        solve = functools.partial(method, noise=noise, effort=effort.silent())
        return reconstruct_coils(contents, solve, effort.report)
    outcome = _run_scaled(contents, transform, effort)
    effort.report(1.0)
    return outcome


def _run_scaled(contents: Contents, transform: Any, effort: Effort) -> Reconstruction:
    """Reconstruct in units where the largest value is about 1, so that no square overflows."""
    design, largest = contents.design, float(np.abs(contents.values.view(np.float64)).max())
    unit = 2.0 ** max(math.frexp(largest)[1] - 1, -1000)
    y, noise = contents.values / unit, min(contents.noise / unit, 1e100)
    if design.sampling == "operator":
        declared = None if contents.is_noise_unknown else noise
        found, naive_error = solve_operator(design, y, declared, transform, effort), None
    else:
        found, naive_error = OrthonormalTask(design, y, noise).run(transform, effort)
    np.multiply(found.x, unit, out=found.x)
    found = replace(
        found,
        residual=found.residual * unit,
        noise=contents.noise or (found.noise or 0.0) * unit,
        error=found.error and found.error * unit,
    )
    misfit = describe_misfit(found, contents.values, _ADVICE)
    return Reconstruction(found, naive_error and naive_error * unit, misfit)


def _one_coil(
    transform: Any, values: Array, mask: Bools, _workers: int, *, noise: float, effort: Effort
) -> Reconstruction:
    """A slice from one coil needs no calibration: it is plain k-space."""
    design = SamplingPlan("fourier", mask.shape, False, values.size, mask=mask)
    outcome = _run_scaled(Contents(design, values.flatten(), noise), transform, effort)
    ones = np.ones((1, *mask.shape), np.complex128)
    return replace(outcome, solution=replace(outcome.solution, sensitivities=ones))
