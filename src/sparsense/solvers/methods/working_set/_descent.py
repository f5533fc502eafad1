"""Solving the Lasso on a working set, for a given penalty or for a given residual.

Coordinate descent finds the support quickly, but converges slowly on correlated columns. So every
few sweeps are extrapolated (Bertrand and Massias, 2021), and on a real problem a Newton step
on the support is taken whenever it is quicker than the sweeps that it would save.
"""

import math

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._search import Search
from sparsense.solvers._vectors import TINY
from sparsense.solvers.methods.working_set._subproblems import Subproblem

_SWEEPS = 6  # Between extrapolations. More make each better, but rarer and worse conditioned.
_OVERHEAD = 1e-4  # Seconds that Python adds to such a batch of sweeps.
_NEWTON_SHARE = 2  # Newton steps take at most this multiple of the time spent on sweeps.
_HALVINGS = 6  # Of a Newton step that crosses zero in too many entries.
# The error of each solve in the search for a noise bound, as a share of that step in the penalty.
# A larger one saves sweeps, until it spoils the slope.
_SECANT_ACCURACY = 0.05
_ROOT_SLACK = 5  # An error in the penalty costs the gap only its square, so it may be larger.
_SECANT_STEPS = 12  # Before the working set is looked at again.
_LARGEST_CHANGE = 3.0  # Of the penalty in one secant step. A warm start is worth little beyond it.


class Descent:
    """Runs the sweeps, counts each batch of them as an iteration, and keeps to a budget."""

    def __init__(self, search: Search, subproblem: Subproblem, seconds: float) -> None:
        self._search, self._subproblem = search, subproblem
        # Times are modelled, not measured, so that the same problem always gets the same answer.
        self._seconds_left, self._since_newton = seconds, 0.0
        self._iterations_kept = search.left // 2  # For the other methods.
        self.gap = 1.0  # The latest estimate, for the progress report.

    @property
    def exhausted(self) -> bool:
        """Whether the method has had its share of the time or of the iterations."""
        return self._seconds_left < 0 or self._search.left <= self._iterations_kept

    def minimise(self, penalty: float, needed: float, wanted: float, spare: float = 0.0) -> float:
        """Sweep until the violation of the optimality conditions is below ``needed``.

        Then go on towards ``wanted`` for up to ``spare`` seconds. Returns the violation.
        """
        subproblem, violation = self._subproblem, math.inf
        history = np.empty((_SWEEPS, *subproblem.values.shape))
        while not self.exhausted and self._search.spend(self.gap):
            enough = wanted if spare > 0 else needed
            previous, violation = violation, subproblem.sweep(penalty, enough, history)
            self.gap = min(self.gap, max(violation, needed))
            seconds = _OVERHEAD + _SWEEPS * subproblem.sweep_seconds()
            self._seconds_left -= seconds
            self._since_newton += seconds
            spare -= seconds
            if violation <= enough:
                break
            batches_left = math.log(violation / enough) / max(math.log(previous / violation), 0.01)
            if not self._try_newton(penalty, batches_left * seconds):
                subproblem.move_if_better(self._extrapolate(history), penalty)
        return violation

    def meet_bound(self, penalty: float, lowest: float, needed: float) -> float:
        """Return the penalty at which the residual meets the noise bound, and solve for it.

        While the support stays the same, the squared residual is linear in the squared penalty, so
        the secant method on those converges in a few steps. It does not go below ``lowest``.
        """
        subproblem, noise = self._subproblem, self._search.problem.noise
        residual = max(subproblem.misfit(), TINY)
        # The slope d log residual / d log penalty is at most 1, which gives the most careful step.
        slope = 1.0
        for step in range(_SECANT_STEPS):
            squared_change = 1 + ((noise / residual) ** 2 - 1) / slope
            change = min(max(squared_change, _LARGEST_CHANGE**-2), _LARGEST_CHANGE**2) ** 0.5
            change = max(change, lowest / penalty)
            penalty, previous = penalty * change, residual
            accuracy = max(abs(math.log(change)) * _SECANT_ACCURACY, needed)
            violation = self.minimise(penalty, accuracy, accuracy)
            residual = max(subproblem.misfit(), TINY)
            # The first step also takes in new columns, so it says nothing about the slope.
            if step and abs(change - 1) > 3 * violation:
                slope = min(max((1 - (previous / residual) ** 2) / (1 - change**-2), 1e-4), 1.0)
            if abs(residual / noise - 1) <= _ROOT_SLACK * needed * slope:
                if violation > needed:
                    self.minimise(penalty, needed, needed)
                break
            if self.exhausted or (penalty <= lowest * 1.001 and residual > noise):
                break
        return penalty

    def _extrapolate(self, history: Array) -> Array:
        """Return the combination of the iterates whose steps cancel best (Anderson, 1965)."""
        iterates = history.reshape(_SWEEPS, -1)
        steps = iterates[1:] - iterates[:-1]
        products = steps @ steps.T
        products /= products.trace() or 1.0
        products.flat[::_SWEEPS] += 1e-14
        mix = np.linalg.solve(products, np.ones(_SWEEPS - 1))
        values = iterates[-1] + (mix / mix.sum()) @ (iterates[1:] - iterates[-1])
        return self._keep_signs(values.reshape(history.shape[1:]))

    def _try_newton(self, penalty: float, seconds_of_sweeps: float) -> bool:
        """Take a Newton step if it is quicker than the sweeps that seem to be left."""
        subproblem = self._subproblem
        seconds = subproblem.newton_seconds()
        if seconds > min(seconds_of_sweeps, _NEWTON_SHARE * self._since_newton):
            return False
        self._since_newton = 0.0
        self._seconds_left -= seconds
        step = subproblem.newton_step(penalty)
        for halvings in range(_HALVINGS):
            values = self._keep_signs(subproblem.values + step / 2**halvings)
            if subproblem.move_if_better(values, penalty):
                return True
        return False

    def _keep_signs(self, values: Array) -> Array:
        """Stop at zero the numbers that would cross it, where the objective has a kink."""
        current, problem = self._subproblem.values, self._subproblem.problem
        if problem.width > 1 and not problem.nonnegative:
            return np.where(current != 0, values, 0.0)  # A group can pass around the kink.
        return np.where(values * current > 0, values, 0.0)
