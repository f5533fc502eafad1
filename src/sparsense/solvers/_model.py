"""Everything about a problem but y: scales it for the methods, and scales their answer back."""

import dataclasses
import enum
import math
from collections.abc import Callable

import numpy as np

from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.solvers import _balance as balance
from sparsense.solvers._certificate import (
    NOISE_ROUNDING,
    PRODUCT_ROUNDING,
    ROUNDED_DATA,
    relative_gap,
)
from sparsense.solvers._problem import Problem
from sparsense.solvers._scaled import InBasis, ScaledMap
from sparsense.solvers._search import Search
from sparsense.solvers._solution import Solution
from sparsense.solvers._vectors import dot, length, magnitudes, norm, probe, to_pairs
from sparsense.solvers.methods import sequence
from sparsense.solvers.sources import UserMatrix

COARSE_TOL = 1e-4  # The tightest gap that an operator which computes in float32 can prove.
_SLACK_PER_TOL = 1e-4  # So the objective is right even where A amplifies a residual this much.
_SINGLE_ROUNDING = 5e-7  # Of a y in float32. An operator in float32 adds four times as much.
_ZERO_RESIDUAL = 1e-12  # With a penalty, a free x that fits this well has an objective of zero.
_EXTREME_PENALTY = 1e100  # Beyond it, the squares in the objective and its bound could overflow.
# Under a transform, the columns of A are evened out only if their norms span this ratio, and A
# takes at most so many operations to factor.
_VERY_UNEVEN = 1e3
_SMALL = 2e9
_CLEAR_GAP = 1e3  # Singular values that fall by this factor at once mark the true rank.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Goal:
    """What is asked of one solve, in the user's units. At most one of noise and penalty is set."""

    noise: float = 0.0
    penalty: float = 0.0
    tol: float
    max_iterations: int
    report: Callable[[float], None]  # Called before each iteration with an estimate of the gap.
    y_is_single: bool = False  # Whether y came in float32, whose rounding x need not fit.
    factoring_seconds: float = math.inf  # The interior method is skipped if it would take longer.

    @property
    def is_exact(self) -> bool:
        """Whether x must meet ``A x = y`` exactly."""
        return not (self.noise or self.penalty)


class Units(enum.Enum):
    """Which uneven sizes of A are divided out. The weights take up the difference in columns."""

    AS_GIVEN = enum.auto()  # Enough for coordinate descent, which is then the only method to run.
    EVEN_COLUMNS = enum.auto()
    EVEN_ROWS_AND_COLUMNS = enum.auto()  # Only in equations do a measurement's units mean nothing.


class Model:
    """The operator, the transform and the weights, shared by all right-hand sides."""

    def __init__(
        self,
        A: UserMatrix,
        W: UserMatrix | None,
        weights: Array,
        measurements: Array,
        *,
        nonnegative: bool,
        units: Units,
    ) -> None:
        exact = units is Units.EVEN_ROWS_AND_COLUMNS
        complex_y = np.iscomplexobj(measurements) or A.is_complex
        complex_x = (complex_y or A.real_samples) and not (
            nonnegative or A.real_only or (W is not None and W.real_only)
        )
        self._A = _wrap(A, complex_x, complex_y)
        self._W = None if W is None else _wrap(W, complex_x, complex_x or W.is_complex)
        self._nonnegative, self._weights = nonnegative, weights
        # Whether an operator computes in float32.
        self.coarse = self._A.coarse or (self._W is not None and self._W.coarse)
        self._run = sequence.run_working_set if units is Units.AS_GIVEN else sequence.run
        if units is not Units.AS_GIVEN:
            self._even_out(np.count_nonzero(measurements, axis=0) == 0 if exact else None)
        self.scales_rows = self._A.row_units is not None
        self._row_norms, columns = None, self._A.column_units
        if exact and columns is not None:
            norms = balance.row_sizes(self._A.forward, columns.astype(self._A.in_type))
            self._row_norms = np.where(norms > 0, norms, np.inf)
        positive = self._weights[self._weights > 0]
        self._weight_scale = float(np.exp(np.log(positive).mean())) if positive.size else 1.0
        self._weights = self._weights / self._weight_scale
        self._in_basis = None if nonnegative else self._change_basis()

    def _even_out(self, measures_zero: Array | None) -> None:
        """Choose units for A and W. ``measures_zero`` marks the rows where y is 0.

        It is None if the rows of A must stay as they are.
        """
        A, W, rows, columns = self._A, self._W, None, None
        weighted = W is None and balance.spread(self._weights) > 2 and not A.orthonormal_rows
        if weighted or not balance.looks_even(A):
            columns = balance.column_units(A, self._weights if weighted else None)
            if measures_zero is not None:
                rows, columns = balance.both_units(A, columns)
                rows = None if rows is None else balance.without_blank_rows(rows, measures_zero)
        units, unevenness = None if columns is None else 1 / columns, 1.0
        if W is not None:
            # Other units spoil the structure of a transform, which a large problem cannot spare.
            is_even = W.source.is_ours or balance.looks_even(W)
            if balance.spread(columns) < _VERY_UNEVEN or A.factoring_cost > _SMALL:
                own = None if is_even else balance.column_units(W)
                unevenness = balance.spread(columns)
                columns = own if balance.spread(own) > _VERY_UNEVEN else None
            units = None if is_even and columns is None else balance.row_units(W, columns)
            self._W = W.in_units(units, columns)
        self._A = A.in_units(rows, columns)
        self._weights = self._weights if units is None else self._weights * units
        self._unevenness = unevenness * balance.spread(self._weights)

    def _change_basis(self) -> InBasis | None:
        """Under an orthonormal basis, the coefficients are the unknown of a plain problem."""
        measure, basis = self._A, self._W
        if basis is None or basis.shape[0] != basis.shape[1] or basis.source.real_only:
            return None
        if basis.complex_out and not basis.complex_in:
            # A real signal under a complex basis may be sought among the complex ones if x and its
            # conjugate cost the same, as under Fourier: the real part of an answer is then one too.
            if measure.complex_out:
                return None
            measure, basis = measure.on_complex(measure.scale), basis.on_complex()
            x = probe(basis.shape[1], True, 0)
            costs = [dot(self._weights, np.abs(basis.forward(z))) for z in (x, x.conj())]
            if abs(costs[0] - costs[1]) > 1e-12 * costs[0]:
                return None
        return InBasis(measure, basis) if basis.orthonormal_columns else None

    def solve(self, y: Array, goal: Goal, start: Array | None = None) -> Solution:
        """Solve for one right-hand side, or jointly for the rows of y.

        ``start`` is a guess at x, shaped as in a `Solution`.
        """
        A, W = self._A, self._W
        rows = 1.0 if A.row_units is None else A.row_units
        given_size, size = length(y) or 1.0, length(y / rows) or 1.0
        x_unit = size / A.scale / (1.0 if A.column_units is None else A.column_units)
        problem = self._scaled_problem(y / rows, size, given_size, goal)
        search = self._search(problem, goal, None if start is None else start.T / x_unit)

        point, bound, status = search.point, search.bound, search.status
        is_same_y = search.problem.y is problem.y
        missed = point.residual if is_same_y else problem.y - A.forward(point.x)
        residual = size * length(missed * rows)
        excess = 0.0 if goal.penalty else (residual - goal.noise) / given_size
        if status == "optimal" and (
            problem.tol > goal.tol or excess > ROUNDED_DATA + problem.slack
        ):
            status = "stopped"
        gap, u, v = relative_gap(point, bound), bound.u / rows, bound.v
        if status == "stopped":
            gap = max(gap, excess)
        if status == "infeasible":
            gap, u, v = np.inf, u / length(u), None
        else:
            u = u * self._dual_unit
            if W is not None and v is not None:
                v = v * self._weight_scale / (1.0 if W.row_units is None else W.row_units)
        return Solution(
            x=(point.x * x_unit + 0.0).T,  # The sum turns −0 into 0.
            status=status,
            gap=gap,
            residual=residual,
            dual=u.T,
            transform_dual=None if v is None else v.T,
            iterations=goal.max_iterations - search.left,
            noise_norm=None if goal.penalty else goal.noise,
        )

    @property
    def _dual_unit(self) -> float:
        """The user's u for a scaled u of 1."""
        return self._weight_scale * (1.0 if self._W is None else self._W.scale) / self._A.scale

    def typical_penalty(self, y: Array) -> float:
        """Return the penalty at which x becomes zero, or a rough equivalent under a transform."""
        back = self._A.backward(np.asarray(y, self._A.out_type, order="C"))
        sizes = magnitudes(back if self._W is None else self._W.forward(back))
        weighted = self._weights > 0
        return float((sizes[weighted] / self._weights[weighted]).max(initial=0.0)) / self._dual_unit

    def miss_at_clear_rank(self, y: Array) -> float:
        """Return the least residual that is possible without singular values as small as rounding.

        That is the rounding of float32. It is 0 if A has no such values, or is too large to tell.
        """
        if self._A.factoring_cost > _SMALL:
            return 0.0
        left, values, _ = self._A.factors
        is_clear = values > _SINGLE_ROUNDING * values.max(initial=0.0)
        if is_clear.all() or values[is_clear].min() < _CLEAR_GAP * values[~is_clear].max():
            return 0.0
        pairs, basis = to_pairs(np.asarray(y, self._A.out_type)), left[:, is_clear]
        return length(pairs - pairs @ basis @ basis.T)

    def _scaled_problem(self, y: Array, size: float, given_size: float, goal: Goal) -> Problem:
        """State the problem for a y in the rows' units, of norm ``size``.

        ``given_size`` is its norm in the user's units.
        """
        rounding = PRODUCT_ROUNDING
        if self.coarse or goal.y_is_single:
            rounding = _SINGLE_ROUNDING * (
                (4 if self.coarse else 0) + (1 if goal.y_is_single else 0)
            )
        largest_row = 1.0 if self._A.row_units is None else float(self._A.row_units.max())
        slack = max(goal.tol * _SLACK_PER_TOL, 1e-13) * min(
            10 * given_size / size / largest_row, 1.0
        )
        if goal.noise:
            slack = min(slack, NOISE_ROUNDING * goal.noise / size)
        elif goal.penalty:
            slack = _ZERO_RESIDUAL
        else:
            slack *= min(100 / self._unevenness, 1.0)
        penalty = goal.penalty / size * self._dual_unit
        if goal.penalty and not 1 / _EXTREME_PENALTY < penalty < _EXTREME_PENALTY:
            raise InputError(
                f"a penalty of {goal.penalty:g} is out of all proportion to A and y. "
                f"Use one within a factor of {_EXTREME_PENALTY:g} of {size / self._dual_unit:.1g}."
            )
        return Problem(
            self._A,
            self._W,
            self._weights,
            self._nonnegative,
            np.asarray(y / size, self._A.out_type, order="C"),
            goal.noise / size,
            penalty,
            tol=max(goal.tol, COARSE_TOL) if self.coarse else goal.tol,
            slack=max(slack, rounding),
            leak=1e-5 if self.coarse else 1e-9,
            rounding=rounding,
            row_norms=self._row_norms,
        )

    def _search(self, problem: Problem, goal: Goal, start: Array | None) -> Search:
        limit, report = goal.max_iterations, goal.report
        if self._in_basis is None:
            search = Search(problem, limit, report, start, goal.factoring_seconds)
            self._run(search)
            return search
        A, basis = self._in_basis, self._in_basis.basis
        plain = dataclasses.replace(
            problem, A=A, W=None, y=problem.y.astype(A.out_type), tol=0.99 * problem.tol
        )
        inner = Search(plain, limit, report, factoring_seconds=goal.factoring_seconds)
        sequence.run(inner)

        # The status comes from a check of the problem as it was stated.
        x, u, y = basis.backward(inner.point.x), inner.bound.u, inner.problem.y
        v = A.backward(u)
        if not problem.A.complex_out:
            x, u, y = x if problem.A.complex_in else x.real, u.real, y.real
        if inner.problem is not plain:  # Rounding was taken out of y, as `least_miss` allowed.
            problem = dataclasses.replace(problem, y=y, noise=inner.problem.noise)
        search = Search(problem, inner.left, report)
        if inner.status != "infeasible" or not search.offer_closest(
            x, u * norm(inner.point.residual)
        ):
            search.offer(x, u, v)
        return search


def _wrap(source: UserMatrix, complex_in: bool, complex_out: bool) -> ScaledMap:
    """Wrap an operator. A small one that computes in float32 is read into a float64 matrix."""
    given = ScaledMap(source, complex_in=complex_in, complex_out=complex_out)
    matrix = source.copied_if_small() if given.coarse else source
    if matrix is source:
        return given
    return ScaledMap(matrix, complex_in=complex_in, complex_out=complex_out)
