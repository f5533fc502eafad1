"""Runs a reconstruction, warns of its faults, and says how the naive method would fare.

The naive method is what one would do without a solver, such as zero filling or linear
interpolation. The commands print both errors, and `reconstruct` returns the solution alone.
"""

import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsense._arguments import check_count
from sparsense.errors import ConvergenceWarning, InputError, InputTypeError
from sparsense.signals._dispatch import run_method
from sparsense.signals._measurements import Measurements
from sparsense.signals.inputs.naive import naive_name
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.reconstruction import Reconstruction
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
        return ours is not None and theirs is not None and ours > 0 and ours >= theirs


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
            "Use measure, Measurements.from_samples, another from_ method, or load."
        )
    if not (isinstance(tol, numbers.Real) and 1e-12 <= tol < 1):
        raise InputError(f"tol must be a number from 1e-12 to below 1, not {tol!r}")
    if not (progress is None or callable(progress)):
        raise InputTypeError(f"progress must be a function of the share done, not {progress!r}")
    limit, report = check_count(max_iterations, "max_iterations"), progress or (lambda _done: None)
    effort = Effort(float(tol), limit, report)
    outcome = run_method(measurements._contents, transform, effort)
    if (warning := _warning(outcome, tol)) is not None:
        warnings.warn(warning, ConvergenceWarning, stacklevel=stacklevel)
    naive = naive_name(measurements._contents)
    return Appraisal(outcome.solution, naive, outcome.naive_error)


def _warning(outcome: Reconstruction, tol: float) -> str | None:
    """Return the gravest thing that is wrong with an answer."""
    found = outcome.solution
    if found.status == "infeasible":
        return (
            f"no signal fits the measurements: the best misses them by {found.residual:.3g}. "
            "Give the noise level, or leave it out to have it estimated, or check that A and y "
            "belong together."
        )
    if outcome.warning is not None or found.status == "optimal":
        return outcome.warning
    if found.gap <= tol:
        misfit = found.residual / math.sqrt(found.dual.size)
        return (
            f"stopped without fitting the measurements: they are missed by {misfit:.3g}, and the "
            f"noise was given as {found.noise:.3g}. Give a larger noise level, or leave it out."
        )
    return (
        f"stopped without a proof, at a gap of {found.gap:.2g} (tolerance {tol:g}). Allow more "
        "iterations or a looser tolerance; for noisy data, give the noise level."
    )
