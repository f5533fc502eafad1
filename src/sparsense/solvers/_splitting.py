"""The method for large problems: restarted primal-dual splitting, which needs only products."""

import functools

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._feasible import approach
from sparsense.solvers._metric import Metric, largest_eigenvalue
from sparsense.solvers._polish import polish
from sparsense.solvers._problem import Problem
from sparsense.solvers._search import Search
from sparsense.solvers._splitting_steps import AnalysisSteps, State, Steps, SynthesisSteps
from sparsense.solvers._vectors import cast, from_pairs, is_single, norm, to_pairs

_STRIDE = 4  # Iterations between looks at the gap and the restart rule.
Q = dict(relax=1.8, halpern=10**9, art=0.36, suff=0.2, log=0)


def cost(problem: Problem) -> float:
    """Return a rough time for one iteration, in seconds."""
    maps = [problem.A] if problem.W is None else [problem.A, problem.W]
    return sum(5e-5 + 2 * each.cost + 1e-8 * sum(each.shape) for each in maps)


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
            if Q['log'] and done % Q['log'] == 0: print(done, age, '%.2e'%gap, getattr(steps,'_rate',None) or steps._rates, np.count_nonzero(latest[0]))
            if checks.run(latest, gap, done):
                return
            if search.problem is not problem:
                return solve(search, metric, iterations - done)
            moved = steps.distance(state, latest)
            if moved < Q['suff'] * first or previous < moved < 0.8 * first or age > Q['art'] * done:
                steps.rebalance(anchor, latest)
                single = single and gap > 1e-4 and done < 500
                anchor = state = [cast(part, single) for part in latest]
                age = 0
                continue
            previous = moved
        if done > Q['halpern']:
            pull = 1 / (age + 1)
            state = [(1 - pull) * (2 * new - old) + pull * start for old, new, start in zip(state, latest, anchor)]
        else:
            state = [old + Q['relax'] * (new - old) for old, new in zip(state, latest, strict=True)]
    checks.certify(latest, min(iterations, 200))


class _Checks:
    """Decides when the costlier steps are worth a try, so that they take a share of the time."""

    def __init__(self, search: Search, steps: Steps) -> None:
        self._search, self._steps, self._problem = search, steps, search.problem
        self._next_certify, self._next_polish, self._next_closest = 0, 40, 100

    def run(self, state: State, gap: float, done: int) -> bool:
        """Try whatever is due, and return whether the problem is settled."""
        search, problem = self._search, self._problem
        if gap <= problem.tol and done >= self._next_certify:
            self._next_certify = done + done // 8
            if self.certify(state, done):
                return True
        if done >= self._next_polish and problem.W is None and not problem.noise:
            self._next_polish = 2 * done
            if self._polish(state, done):
                return True
        if done >= self._next_closest:
            self._next_closest = 3 * done
            if search.point.feasible or not self._offer_closest(state[0], done):
                self.certify(state, done // 4)
        return search.settled

    def certify(self, state: State, effort: int) -> bool:
        """Repair the iterate into a feasible point and valid duals, and offer them."""
        search, problem, metric = self._search, self._problem, self._steps.metric
        x, effort = state[0], max(effort, 20)
        if search.offer(None, *self._steps.duals(state, 2 * effort)):
            return True
        if problem.noise:
            metric = self._plain
            # Moving only the support keeps x sparse, and costs the objective least.
            if problem.W is None and search.offer(approach(problem, x, metric, 10, x != 0)[0]):
                return True
        return search.offer(approach(problem, x, metric, effort)[0])

    def _polish(self, state: State, done: int) -> bool:
        x, sizes = state[0], np.abs(state[0])
        m = self._problem.A.shape[0]
        if np.count_nonzero(x) > 0.8 * m:
            x = x * (sizes > np.partition(sizes, -int(0.8 * m) - 1)[-int(0.8 * m) - 1])
        return polish(self._search, x, state[2], done)

    @functools.cached_property
    def _plain(self) -> Metric:
        A = self._problem.A
        if A.orthonormal_rows:
            return Metric(1.0)
        return Metric(
            largest_eigenvalue(
                lambda u: to_pairs(A.forward(A.backward(from_pairs(u, A.complex_out)))),
                A.real_shape[0],
            )
        )

    def _offer_closest(self, x: Array, effort: int) -> bool:
        return self._search.offer_closest(*approach(self._problem, x, self._plain, effort))
