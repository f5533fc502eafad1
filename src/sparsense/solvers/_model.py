"""Everything about a problem but y: scales it for the methods, and scales their answer back."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._certificate import relative_gap
from sparsense.solvers._maps import InBasis, Scaled
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._solution import Solution
from sparsense.solvers._vectors import dot, probe
from sparsense.solvers.methods import sequence
from sparsense.solvers.sources import UserMatrix

COARSE_TOL = 1e-4  # The tightest gap that an operator which computes in float32 can prove.
_SLACK_PER_TOL = 1e-4  # So the objective is right even where A amplifies a residual this much.
_SINGLE_ROUNDING = 5e-7
_COPIED_ENTRIES = 1 << 22


class Model:
    """The operator, the transform and the weights, shared by all right-hand sides."""

    def __init__(
        self,
        A: UserMatrix,
        W: UserMatrix | None,
        weights: Array,
        *,
        nonnegative: bool,
        complex_y: bool,
    ) -> None:
        complex_y = complex_y or A.is_complex
        complex_x = complex_y and not (
            nonnegative or A.real_only or (W is not None and W.real_only)
        )
        self._A = _scaled(A, complex_x, complex_y)
        self._W = None if W is None else _scaled(W, complex_x, complex_x or W.is_complex)
        self._nonnegative = nonnegative
        self.coarse = self._A.coarse or (self._W is not None and self._W.coarse)
        positive = weights[weights > 0]
        self._weight_scale = float(np.exp(np.log(positive).mean())) if positive.size else 1.0
        self._weights = weights / self._weight_scale
        self._in_basis = None if W is None or nonnegative else self._change_basis(A, W)

    def _change_basis(self, A: UserMatrix, W: UserMatrix) -> InBasis | None:
        """Under an orthonormal basis, the coefficients are the unknown of a plain problem."""
        measure, basis = self._A, self._W
        if basis is None or W.shape[0] != W.shape[1] or W.real_only:
            return None
        if basis.complex_out and not basis.complex_in:
            # A real signal under a complex basis may be sought among the complex ones if x and its
            # conjugate cost the same, as under Fourier: the real part of an answer is then one too.
            if measure.complex_out:
                return None
            measure, basis = _scaled(A, True, True, measure.scale), _scaled(W, True, True)
            x = probe(W.shape[1], True, 0)
            costs = [dot(self._weights, np.abs(basis.forward(z))) for z in (x, x.conj())]
            if abs(costs[0] - costs[1]) > 1e-12 * costs[0]:
                return None
        return InBasis(measure, basis) if basis.orthonormal_columns else None

    def solve(
        self,
        y: Array,
        noise: float,
        *,
        tol: float,
        rounded: bool,
        limit: int,
        report: Callable[[float], None],
    ) -> Solution:
        """Solve for one right-hand side. ``rounded`` says that y came in single precision."""
        A, W = self._A, self._W
        size = float(linalg.norm(y)) or 1.0
        y = np.asarray(y / size, A.out_type)
        slack = max(tol * _SLACK_PER_TOL, 1e-13, _SINGLE_ROUNDING * (rounded + 4 * self.coarse))
        leak = 1e-5 if self.coarse else 1e-9
        reachable = max(tol, COARSE_TOL) if self.coarse else tol
        problem = Problem(
            A, W, self._weights, self._nonnegative, y, noise / size, reachable, slack, leak
        )
        search = self._search(problem, limit, report)

        point, bound = search.point, search.bound
        if search.status == "infeasible":
            gap, u, v = np.inf, bound.u, None
        else:
            gap, unit = relative_gap(point, bound), self._weight_scale
            u = bound.u * (unit * (1.0 if W is None else W.scale) / A.scale)
            v = None if bound.v is None else bound.v * unit
        return Solution(
            x=point.x * (size / A.scale),
            status="stopped" if search.status == "optimal" and reachable > tol else search.status,
            gap=gap,
            residual=size * float(linalg.norm(A.forward(point.x) - y)),
            dual=u,
            transform_dual=v,
            iterations=limit - search.left,
        )

    def _search(self, problem: Problem, limit: int, report: Callable[[float], None]) -> Search:
        if self._in_basis is None:
            search = Search(problem, limit, report)
            sequence.run(search)
            return search
        A, basis = self._in_basis, self._in_basis.basis
        plain = dataclasses.replace(
            problem, A=A, W=None, y=problem.y.astype(A.out_type), tol=0.99 * problem.tol
        )
        inner = Search(plain, limit, report)
        sequence.run(inner)

        # The status comes from a check of the problem as it was stated.
        x, u, y = basis.backward(inner.point.x), inner.bound.u, inner.problem.y
        v = A.backward(u)
        if not problem.A.complex_out:
            x, u, y = x.real, u.real, y.real
        stated = dataclasses.replace(problem, y=y, noise=inner.problem.noise)
        search = Search(stated, inner.left, report)
        if inner.status == "infeasible":
            search.offer_closest(x, u)
        else:
            search.offer(x, u, v)
        return search


def _scaled(
    source: UserMatrix, complex_in: bool, complex_out: bool, scale: float | None = None
) -> Scaled:
    """Wrap an operator. A small one that computes in float32 is read into a float64 matrix."""
    scaled = Scaled(source, complex_in=complex_in, complex_out=complex_out, scale=scale)
    if not scaled.coarse or source.real_only or math.prod(source.shape) > _COPIED_ENTRIES:
        return scaled
    return _scaled(UserMatrix(source.to_matrix(), source.name), complex_in, complex_out, scale)
