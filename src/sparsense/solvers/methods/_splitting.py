"""The method for large problems: primal-dual splitting, which needs only products.

Each iterate is reflected, and pulled towards the last restart point (Halpern's iteration).
"""

import dataclasses
import functools

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import cast, magnitudes, norm
from sparsense.solvers.methods import _zeros
from sparsense.solvers.methods._feasible import approach, closest
from sparsense.solvers.methods._metric import Metric, squared_norm
from sparsense.solvers.methods._polish import polish
from sparsense.solvers.methods._splitting_steps import AnalysisSteps, State, Steps, SynthesisSteps

_STRIDE = 4  # Iterations between looks at the gap and the restart rule.
_SINGLE_UNTIL = 1e-4  # The gap at which float32 runs out of digits.


def cost(problem: Problem) -> float:
    """Return a rough time for one iteration, in seconds."""
    maps = [problem.A] if problem.W is None else [problem.A, problem.W]
    return sum(5e-5 + problem.count * (2 * each.cost + 1e-8 * sum(each.shape)) for each in maps)


def solve(search: Search, metric: Metric, iterations: int) -> None:
    """Iterate, checking the answer whenever the gap looks closed."""
    problem = search.problem
    steps = (SynthesisSteps if problem.W is None else AnalysisSteps)(problem, metric)
    single = problem.A.fast_in_single and (problem.W is None or problem.W.fast_in_single)
    state = [cast(part, single) for part in steps.start()]
    anchor = latest = state
    checks = _Checks(search, steps)
    gap, age, first, previous = 1.0, 0, np.inf, np.inf
    for done in range(1, iterations + 1):
        if not search.spend(gap):
            break
        latest, age = steps.advance(state), age + 1
        if age == 1:
            first = previous = steps.distance(state, latest)
        if done % _STRIDE == 0:
            gap = steps.estimate_gap(latest)
            if checks.run(latest, gap, done):
                return
            if search.problem is not problem:
                solve(search, metric, iterations - done)  # A part was taken out of y.
                return
            moved = steps.distance(state, latest)
            # Restart on much progress, on some that has begun to reverse, or after a long time.
            if moved < 0.2 * first or previous < moved < 0.8 * first or age > 0.36 * done:
                steps.rebalance(anchor, latest)
                single = single and gap > _SINGLE_UNTIL and done < 500
                anchor = state = [cast(part, single) for part in latest]
                age = 0
                continue
            previous = moved
        state = [
            _reflect(*parts, 1 / (age + 1)) for parts in zip(state, latest, anchor, strict=True)
        ]
    checks.certify(latest, min(iterations, 200))


def _reflect(old: Array, new: Array, anchor: Array, pull: float) -> Array:
    result: Array = new - old
    result += new
    result *= 1 - pull
    result += pull * anchor
    return result


class _Checks:
    """Decides when the costlier steps are worth a try, so that they take a share of the time."""

    def __init__(self, search: Search, steps: Steps) -> None:
        self._search, self._steps, self._problem = search, steps, search.problem
        # The iteration at which each is next due. The waits grow with the iterations done.
        self._next_certify, self._next_polish = 0, 40
        self._next_closest, self._next_removal = 100, 200

    def run(self, state: State, gap: float, done: int) -> bool:
        """Try whatever is due, and return whether the problem is settled."""
        search, problem = self._search, self._problem
        if gap <= problem.tol and done >= self._next_certify:
            self._next_certify = done + done // 8
            if self.certify(state, done):
                return True
        if done >= self._next_polish and problem.W is None and problem.is_exact:
            self._next_polish = 2 * done
            if self._polish(state, done):
                return True
        always_feasible = problem.A.orthonormal_rows and not problem.nonnegative
        if done >= self._next_closest and not (always_feasible or search.point.feasible):
            self._next_closest = 3 * done
            x, residual = closest(problem, state[0], self._plain, done)
            if not search.offer_closest(x, residual):
                search.offer(x)
        can_remove = problem.noise and not problem.A.orthonormal_rows and search.problem is problem
        if done >= self._next_removal and can_remove and not search.settled:
            self._next_removal = 5 * done
            self._remove_unreachable(state[0], done)
        return search.settled

    def _remove_unreachable(self, x: Array, steps: int) -> None:
        """Find the part of y that no x reaches, in case it uses up most of the noise bound."""
        search, problem = self._search, self._problem
        exact = dataclasses.replace(problem, noise=0.0, slack=problem.noise, nonnegative=False)
        fit = closest(exact, x, self._plain, steps)
        if not search.remove_unreachable(*fit) and search.point.feasible:
            search.offer_closest(*fit)

    def certify(self, state: State, effort: int) -> bool:
        """Repair the iterate into a feasible point and valid duals, and offer them."""
        search, problem, metric = self._search, self._problem, self._steps.metric
        x, effort = state[0], max(effort, 20)
        if search.offer(None, *self._steps.duals(state, 2 * effort)):
            return True
        if problem.penalty:
            return search.offer(x)
        if problem.noise:
            metric = self._plain
            # Moving only the support keeps x sparse, and costs the objective least.
            if problem.W is None and search.offer(approach(problem, x, metric, 10, x != 0)[0]):
                return True
        free = _zeros.likely_support(problem, x, state[3]) if _zeros.are_wanted(problem) else None
        if free is not None:
            x, residual = approach(problem, x, metric, effort, free)
            if norm(residual) <= problem.noise + problem.slack:
                return search.offer(x)
        return search.offer(approach(problem, x, metric, effort)[0])

    def _polish(self, state: State, done: int) -> bool:
        x, most = state[0], int(0.8 * self._problem.A.shape[0])
        sizes = magnitudes(x)
        count = np.count_nonzero(sizes)
        if count > most / 2 and self._problem.tol > 1e-3:
            return False  # Probably not sparse, and iterating on will soon be good enough.
        if count > most:
            x = x * (sizes > np.partition(sizes, -most - 1)[-most - 1])
        return polish(self._search, x, state[2], done)

    @functools.cached_property
    def _plain(self) -> Metric:
        """The metric under which `approach` does plain least squares."""
        return Metric(squared_norm(self._problem.A))
