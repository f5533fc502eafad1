"""A reconstruction with the naive method's error beside its own, for the commands."""

import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsense._arguments import check_count
from sparsense.errors import ConvergenceWarning, InputError, InputTypeError
from sparsense.signals._file import Contents
from sparsense.signals._instruments import reconstruct_instrument
from sparsense.signals._measurements import Measurements
from sparsense.signals._reweighted import Effort
from sparsense.signals._task import Task
from sparsense.signals.guess import first_guess
from sparsense.solvers import Solution


@dataclass(frozen=True)
class Appraisal:
    """An answer, and the naive method with its error, estimated just as ``solution.error`` is."""

    solution: Solution
    naive: str
    naive_error: float | None

    @property
    def no_better(self) -> bool:
        """Whether the naive method is estimated to do as well."""
        ours, theirs = self.solution.error, self.naive_error
        return ours is not None and theirs is not None and 0 < ours >= theirs


def _run(contents: Contents, transform: Any, effort: Effort) -> tuple[Solution, float | None]:
    """Reconstruct in units where the largest value is about 1, so that no square overflows."""
    design, largest = contents.design, float(np.abs(contents.values.view(np.float64)).max())
    unit = 2.0 ** max(math.frexp(largest)[1] - 1, -1000)
    y, noise = contents.values / unit, min(contents.noise / unit, 1e100)
    if design.sampling == "operator":
        from sparsense.signals._own_operator import solve_operator

        found, naive = solve_operator(design, y, noise, transform, effort)
    else:
        found, naive = Task(design, y, noise).run(transform, effort)
    np.multiply(found.x, unit, out=found.x)
    error = found.error and found.error * unit
    return replace(found, residual=found.residual * unit, error=error), naive and naive * unit


def appraise(
    measurements: Measurements,
    *,
    transform: Any = None,
    tol: float = 0.01,
    max_iterations: int = 3000,
    progress: Callable[[float], object] | None = None,
    stacklevel: int = 2,
) -> Appraisal:
    """Do what `reconstruct` does, warning included, and say how the naive method fares."""
    if not isinstance(measurements, Measurements):
        raise InputTypeError(
            f"reconstruct takes Measurements, not {type(measurements).__name__}. "
            "Use measure, Measurements.from_samples, from_fourier or load."
        )
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol < 1):
        raise InputError(f"tol must be a number from 1e-12 to below 1, not {tol!r}")
    if not (progress is None or callable(progress)):
        raise InputTypeError(f"progress must be a function of the share done, not {progress!r}")
    limit, tell = check_count(max_iterations, "max_iterations"), progress or (lambda _done: None)
    contents = measurements._contents
    if contents.design.sampling in ("coils", "clipped"):
        found, naive, theirs = reconstruct_instrument(contents, transform, float(tol), limit, tell)
    else:
        found, theirs = _run(contents, transform, Effort(float(tol), limit, tell))
        naive = first_guess(contents.design, contents.values)[1]
        tell(1.0)
    if found.status == "infeasible":
        warnings.warn(
            f"no signal fits the measurements: the best misses them by {found.residual:.3g}. "
            "Give the noise level, or check that A and y belong together.",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
    elif found.status != "optimal":
        warnings.warn(
            f"stopped without a proof, at a gap of {found.gap:.2g} (tolerance {tol:g}). Allow more "
            "iterations or a looser tolerance; for noisy data, give the noise level.",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
    return Appraisal(found, naive, theirs)
