"""The state that the methods share while they work on one problem.

A method never declares success. It offers a *point* x, which bounds the optimum from above if it is
feasible, and *duals* u for A and v for the transform, which bound it from below. `_certificate`
checks both, and the problem is solved when the two bounds meet within the tolerance.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sparsense._typing import Array
from sparsense.solvers import _certificate as certificate
from sparsense.solvers._certificate import PRODUCT_ROUNDING, Bound, Point
from sparsense.solvers._infeasibility import least_miss
from sparsense.solvers._problem import Problem
from sparsense.solvers._solution import Status
from sparsense.solvers._vectors import cast, dot, norm


class Search:
    """Counts iterations, checks what the methods offer, and keeps the best of it."""

    def __init__(
        self,
        problem: Problem,
        limit: int,
        report: Callable[[float], None],
        start: Array | None = None,
        factoring_seconds: float = math.inf,
    ) -> None:
        self.problem = problem
        self.status: Status = "stopped"
        self.left = limit  # Iterations.
        self.start = start  # A guess at x, for the methods that can use one.
        self.factoring_seconds = factoring_seconds  # The most that the interior method may take.
        self.point = certificate.check_origin(problem)
        self.bound = certificate.trivial_bound(problem)
        self._report = report
        # The problem before `remove_unreachable`, and the part of y that it removed.
        self._whole: tuple[Problem, Array] | None = None
        if self.point.feasible and not self.point.objective:
            self.status = "optimal"

    @property
    def settled(self) -> bool:
        """Whether the problem was proved solved or infeasible."""
        return self.status != "stopped"

    def spend(self, gap: float = 1.0) -> bool:
        """Count an iteration that starts at about this gap. Return False if none is left."""
        if self.left <= 0:
            return False
        self.left -= 1
        self._report(gap if gap < 1 else 1.0)
        return True

    def offer(self, x: Array | None, u: Array | None = None, v: Array | None = None) -> bool:
        """Check a point, duals or both, and return whether the problem is now solved."""
        if u is not None:
            self.offer_dual(u, v)
        point = self.point if x is None else certificate.check_point(self.problem, x)
        if point.feasible and not point.objective:
            self.bound = certificate.trivial_bound(self.problem)  # Any better bound is rounding.
        for candidate in (point, self.point):
            if certificate.proves_optimal(self.problem, candidate, self.bound):
                self.point, self.status = candidate, "optimal"
                return True
        self.point = min(self.point, point, key=_rank)
        return False

    def offer_dual(self, u: Array, v: Array | None = None) -> Array:
        """Check duals, and keep them if their bound is the best so far. Return ``Aᴴu``."""
        u = cast(u)
        back = self.problem.A.backward(u)
        bound = certificate.check_bound(self.problem, u, v, back)
        # Huge duals can give any value by rounding alone, and must not displace a true bound. So
        # each is charged for its leak, which is how far it misses the dual's equations.
        size = max(norm(self.point.x), 1.0)
        self.bound = max(self.bound, bound, key=lambda known: known.value - known.leak * size)
        return back

    def offer_closest(self, x: Array, residual: Array) -> bool:
        """Take a least-squares fit, and return whether it changed the problem or its status.

        A fit that misses by more than the noise bound proves the problem infeasible. One that
        misses by rounding alone replaces y, so that the methods have a consistent system.
        """
        problem, distance = self.problem, norm(residual)
        if problem.penalty:
            return False  # Every x is feasible.
        if not distance > max(problem.noise - PRODUCT_ROUNDING, problem.slack / 100):
            return False
        if not (proved := least_miss(problem, residual)):
            return False
        excused = certificate.excused_miss(problem, x, residual)
        if proved > excused:
            self.point, self.status = certificate.check_point(problem, x), "infeasible"
            self.bound = Bound(residual / distance, None, np.inf, 0.0)
            return True
        if not distance <= min(excused, 2 * proved):
            return False
        self.problem = dataclasses.replace(problem, y=problem.y - residual, noise=0.0)
        self.point = certificate.check_point(self.problem, x)
        self.bound = certificate.trivial_bound(self.problem)
        return True

    def remove_unreachable(self, x: Array, residual: Array) -> bool:
        """Take a least-squares fit within the noise bound, and return whether the problem changed.

        If the part of y that no x reaches uses up most of the bound, the feasible set is a thin
        slice off the ball. Without that part, the same set is a whole ball again.
        """
        problem, distance = self.problem, norm(residual)
        is_thin = problem.noise / 2 < distance < problem.noise - PRODUCT_ROUNDING
        signed = dataclasses.replace(problem, nonnegative=False)
        if self._whole or not is_thin or least_miss(signed, residual) < distance * (1 - 1e-3):
            return False
        noise = ((problem.noise - distance) * (problem.noise + distance)) ** 0.5
        self._whole = problem, residual
        self.problem = dataclasses.replace(
            problem, y=problem.y - residual, noise=noise, tol=problem.tol / 2
        )
        self.point = certificate.check_point(self.problem, x)
        self.bound = certificate.trivial_bound(self.problem)
        return True

    def restore_unreachable(self) -> None:
        """Undo `remove_unreachable`, and check the answer afresh."""
        if self._whole is None:
            return
        x, u, v, noise = self.point.x, self.bound.u, self.bound.v, self.problem.noise
        (self.problem, unreached), self._whole, self.status = self._whole, None, "stopped"
        u = u - unreached * (dot(u, unreached) / dot(unreached, unreached))
        self.point = certificate.check_point(self.problem, x)
        self.bound = certificate.trivial_bound(self.problem)
        self.offer(x, u + unreached * (norm(u) / (noise or np.inf)), v)


def _rank(point: Point) -> tuple[bool, float]:
    """Sort feasible points first, by objective, and then the others by how far they miss."""
    return (False, point.objective) if point.feasible else (True, point.excess)
