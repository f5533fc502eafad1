"""The public entry: checks the arguments, solves each right-hand side, and warns."""

import dataclasses
import itertools
import numbers
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsense._arguments import check_count
from sparsense._typing import Array
from sparsense.errors import ConvergenceWarning, InputError, InputTypeError
from sparsense.solvers._advice import explain_status
from sparsense.solvers._auto import solve_with_unknown_noise
from sparsense.solvers._model import Goal
from sparsense.solvers._solution import Solution
from sparsense.solvers._system import System
from sparsense.solvers.sources import UserMatrix, as_numbers, describe_non_finite

_TIGHTEST_TOL = 1e-12
_NOT_BOTH = "give a noise norm or a penalty, not both: each of them determines the other."


def basis_pursuit(
    A: Any,
    y: ArrayLike,
    noise_norm: float | ArrayLike | Literal["auto"] = 0.0,
    transform: Any = None,
    nonnegative: bool = False,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    penalty: float | ArrayLike | None = None,
    joint: bool = False,
    max_iterations: int = 20_000,
    callback: Callable[[int, float], object] | None = None,
) -> Solution:
    """Minimise ``Σ weights·|W x|`` subject to ``‖A x − y‖₂ ≤ noise_norm``, with a proof.

    With ``penalty=λ`` it minimises ``½‖A x − y‖₂² + λ·Σ weights·|W x|`` instead, which is the
    Lasso. The solver chooses its method and step sizes, and never modifies its arguments.

    Parameters
    ----------
    A : array, sparse matrix or operator
        The m × n measurement matrix. An operator needs ``shape``, ``matvec`` and ``rmatvec``, as
        SciPy's and PyLops' have, or is a SigPy ``Linop``. It may map complex signals to real
        measurements, or real to complex.
    y : array
        The m measurements, or one column of them for each problem to solve. For a SigPy or
        PyLops operator, y may have the shape of its output, and x then has that of its input.
    noise_norm : float, array or "auto"
        A bound on the Euclidean norm of the noise: about σ·√m for a standard deviation of σ. It
        may hold one bound for each column of ``y``, unless they are solved jointly. ``"auto"``
        chooses the bound that predicts held-out measurements best, or 0 for data without noise,
        and reports it as the solution's ``noise_norm``. That takes some tens of rough solves.
    transform : array, sparse matrix or operator, optional
        W, which maps a signal to the coefficients that are sparse. The identity by default.
    nonnegative : bool
        Demand that x is real and has no negative entry.
    weights : array, optional
        One weight for each coefficient. A weight of zero leaves that coefficient free.
    tol : float
        The relative duality gap to reach, from 1e-12. About 0.01 is enough for an image.
    penalty : float or array, optional
        λ, above zero, in place of ``noise_norm``. Like that, it may hold one value for each column
        of ``y``. scikit-learn's ``Lasso(alpha, fit_intercept=False)`` is ``penalty=alpha * m``.
    joint : bool
        Find one support for all columns of ``y``. Then ``|W x|`` is the Euclidean norm of each
        row of ``W x``, and ``noise_norm`` bounds the Frobenius norm of ``A x − y``.
    max_iterations : int
        The most iterations to spend on each column of ``y``. With ``"auto"`` it limits each of
        the solves, and the solution's ``iterations`` is their sum.
    callback : callable, optional
        Called before each iteration with its number and an estimate of the gap, at most 1.

    Returns
    -------
    Solution
        ``x`` is complex if ``A`` or ``y`` is, unless it must be non-negative or ``rmatvec``
        returns real vectors. Without a transform it has exact zeros off its support.

    Raises
    ------
    sparsense.errors.InputError
        If shapes do not match, a number is not finite or out of range, or ``rmatvec`` is not the
        adjoint of ``matvec``.

    Warns
    -----
    sparsense.errors.ConvergenceWarning
        If the status is not ``"optimal"``, or ``"auto"`` could not predict held-out measurements.

    Notes
    -----
    Up to four methods run in turn until one is proved right. Coordinate descent on a working set
    solves a dense or sparse matrix under a noise bound or a penalty. Message passing solves a
    sparse signal under a random-like operator in tens of iterations. Primal-dual splitting needs
    only products, and memory linear in m and n. An interior-point method forms the matrix and
    copes with bad conditioning, up to about 2500 × 13,000, or n = 3000 under a transform. For that
    limit a complex number counts twice along each side, and a joint problem once for each column
    of ``y``.

    An operator may be handed float32 vectors where that is accurate enough, so keep the argument's
    type for speed. One that always computes in float32 is read into a float64 matrix if it has at
    most 4 million entries. A larger one cannot prove a gap under 1e-4.

    Examples
    --------
    >>> solution = basis_pursuit([[1, 0, 1], [0, 1, 1]], [2, 2])
    >>> solution.status, solution.x.round(6)
    ('optimal', array([0., 0., 2.]))
    """
    measure = UserMatrix(A, "A")
    sparsify = None if transform is None else UserMatrix(transform, "transform")
    if sparsify is not None and sparsify.shape[1] != measure.shape[1]:
        raise InputError(
            f"the transform takes signals of length {sparsify.shape[1]}, but A has "
            f"{measure.shape[1]} columns. It must map a flattened signal to its coefficients."
        )
    shapes = measure.shapes
    is_shaped = shapes is not None and as_numbers(y, "y").shape == shapes[0]
    measurements = _check_measurements(np.ravel(y) if is_shaped else y, measure.shape)
    columns = measurements.reshape(len(measurements), -1).T
    is_joint = joint and len(columns) > 1
    sides = [columns] if is_joint else list(columns)
    is_auto = _is_auto(noise_norm, penalty)
    bounds, penalties = _check_misfit(0.0 if is_auto else noise_norm, penalty, len(sides), joint)
    count = measure.shape[1] if sparsify is None else sparsify.shape[0]
    costs = _check_sizes(1.0 if weights is None else weights, "weights", count, "coefficients")
    limit = check_count(max_iterations, "max_iterations")
    if not (isinstance(tol, numbers.Real) and _TIGHTEST_TOL <= tol < 1):
        raise InputError(f"tol must be a number from {_TIGHTEST_TOL:g} to below 1, not {tol!r}")
    if not (callback is None or callable(callback)):
        raise InputTypeError(f"callback must be a function of (iteration, gap), not {callback!r}")

    counter = itertools.count(1)

    def report(gap: float) -> None:
        if callback is not None:
            callback(next(counter), gap)

    system = System(measure, sparsify, costs, columns, nonnegative=bool(nonnegative))
    common = Goal(
        tol=float(tol),
        max_iterations=limit,
        report=report,
        y_is_single=penalty is None and np.asarray(y).dtype.char in "efF",
    )
    goals = [
        dataclasses.replace(common, noise=float(bound), penalty=float(weight))
        for bound, weight in zip(bounds, penalties, strict=True)
    ]
    if is_auto:
        solutions = _solve_with_unknown_noise(system, sides, common)
        goals = [
            dataclasses.replace(common, noise=float(each.noise_norm or 0)) for each in solutions
        ]
    else:
        solutions = [system.solve(side, goal) for side, goal in zip(sides, goals, strict=True)]
    worst = max(range(len(solutions)), key=lambda index: _badness(solutions[index]))
    if solutions[worst].status != "optimal":
        where = f" in column {worst} of y" if len(solutions) > 1 else ""
        advice = explain_status(system, sides[worst], goals[worst], solutions[worst], where)
        warnings.warn(advice, ConvergenceWarning, stacklevel=2)
    if shapes is not None and is_shaped:
        x, dual = solutions[0].x.reshape(shapes[1]), solutions[0].dual.reshape(shapes[0])
        return dataclasses.replace(solutions[0], x=x, dual=dual)
    if is_joint or measurements.ndim == 1:
        return solutions[0]
    return _side_by_side(solutions, solutions[worst])


def _solve_with_unknown_noise(system: System, sides: Sequence[Array], goal: Goal) -> list[Solution]:
    choices = [solve_with_unknown_noise(system, side, goal) for side in sides]
    if unfounded := [index for index, choice in enumerate(choices) if not choice.is_founded]:
        where = f" in column {unfounded[0]} of y" if len(sides) > 1 else ""
        warnings.warn(
            f"the noise norm{where} is a guess, since no fit predicted the held-out measurements. "
            "They may be too few, mostly noise, or independent of each other, as when A is the "
            "identity. Give the noise norm as a number.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return [choice.solution for choice in choices]


def _is_auto(noise_norm: Any, penalty: Any) -> bool:
    if not isinstance(noise_norm, str):
        return False
    if noise_norm != "auto":
        raise InputTypeError(f'noise_norm must be a number or "auto", not {noise_norm!r:.60}')
    if penalty is not None:
        raise InputError(_NOT_BOTH)
    return True


def _check_misfit(noise_norm: Any, penalty: Any, count: int, joint: bool) -> tuple[Array, Array]:
    """Return a noise bound and a penalty for each of ``count`` problems. Zero stands for none."""
    if joint and np.size(noise_norm) > 1:
        raise InputError(
            "a joint problem has one noise norm, for all of y. "
            "Pass numpy.linalg.norm of the columns' bounds."
        )
    bounds = _check_sizes(noise_norm, "noise_norm", count, "columns of y")
    if penalty is None:
        return bounds, np.zeros(count)
    if isinstance(penalty, str):
        raise InputTypeError(
            f"the penalty must be a number, not {penalty!r:.60}. To have the fit chosen from the "
            'data, leave it out and pass noise_norm="auto".'
        )
    if bounds.any():
        raise InputError(_NOT_BOTH)
    if joint and np.size(penalty) > 1:
        raise InputError("a joint problem has one penalty, for all of y.")
    penalties = _check_sizes(penalty, "penalty", count, "columns of y")
    if not penalties.all():
        raise InputError(
            "the penalty must be above zero. Leave it out to fit the measurements exactly, "
            "which is the limit of ever smaller penalties."
        )
    return bounds, penalties


def _check_measurements(y: ArrayLike, shape: tuple[int, int]) -> Array:
    values = as_numbers(y, "y")
    if values.ndim not in (1, 2) or len(values) != shape[0] or values.size == 0:
        hint = "y needs one entry, or one row, for each row of A."
        if values.ndim == 2 and values.shape[1] == shape[0]:
            hint = "Pass y.T: each right-hand side is a column."
        elif values.ndim and len(values) == shape[1]:
            hint += " Is A transposed?"
        raise InputError(f"A is {shape[0]} × {shape[1]}, but y has shape {values.shape}. {hint}")
    if problem := describe_non_finite(values, "y"):
        raise InputError(problem)
    return values


def _check_sizes(given: Any, name: str, count: int, things: str) -> Array:
    """Return ``count`` non-negative numbers, from as many or from one."""
    values = as_numbers(given, name).ravel()
    if np.iscomplexobj(values):
        raise InputTypeError(f"{name} must be real, not complex")
    if values.size != count and np.ndim(given):
        raise InputError(f"{name} has {values.size} entries, but there are {count} {things}")
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        bad = values[~valid][0]
        cause = "negative" if bad < 0 else "NaN" if np.isnan(bad) else "infinite"
        raise InputError(f"{name} cannot be {cause} ({bad:g}). Use finite numbers, zero or more.")
    return np.broadcast_to(values, count)


def _badness(solution: Solution) -> tuple[int, float]:
    return ("optimal", "stopped", "infeasible").index(solution.status), solution.gap


def _side_by_side(solutions: Sequence[Solution], worst: Solution) -> Solution:
    duals = [each.transform_dual for each in solutions if each.transform_dual is not None]
    return Solution(
        x=np.column_stack([each.x for each in solutions]),
        status=worst.status,
        gap=max(each.gap for each in solutions),
        residual=max(each.residual for each in solutions),
        dual=np.column_stack([each.dual for each in solutions]),
        transform_dual=np.column_stack(duals) if len(duals) == len(solutions) else None,
        iterations=sum(each.iterations for each in solutions),
        noise_norm=None
        if worst.noise_norm is None
        else np.array([each.noise_norm for each in solutions]),
    )
