"""A user's matrix, transform and weights, solved in whichever units suit each request."""

import dataclasses
from dataclasses import dataclass, field

from sparsense._typing import Array
from sparsense.solvers._model import Goal, Model, Units
from sparsense.solvers._solution import Solution
from sparsense.solvers.sources import UserMatrix

_REFIT_ITERATIONS = 1000  # For the closest fit to measurements that are known to be infeasible.


@dataclass(frozen=True, eq=False)
class System:
    """Builds each `Model` when it is first needed, and shares it among the right-hand sides."""

    A: UserMatrix
    W: UserMatrix | None
    weights: Array
    measurements: Array  # A row for each column of the user's y.
    nonnegative: bool
    _models: dict[Units, Model] = field(default_factory=dict, init=False)

    def model(self, units: Units) -> Model:
        """Return the model in these units."""
        if units not in self._models:
            self._models[units] = Model(
                self.A, self.W, self.weights, self.measurements,
                nonnegative=self.nonnegative, units=units,
            )  # fmt: skip
        return self._models[units]

    def model_for(self, goal: Goal) -> Model:
        """Return the model on which every method can work towards this goal."""
        return self.model(Units.EVEN_ROWS_AND_COLUMNS if goal.is_exact else Units.EVEN_COLUMNS)

    def solve(self, y: Array, goal: Goal, start: Array | None = None) -> Solution:
        """Solve for one right-hand side, or jointly for the rows of y, from a guess at x if any."""
        # Measuring the columns of a sparse matrix takes longer than most working-set solves. It
        # cannot be skipped with free entries, whose check depends on their units.
        may_skip_units = self.A.is_sparse and self.W is None and self.weights.all()
        if goal.is_exact or not may_skip_units:
            return self._solve_evened(y, goal, start)
        first = self.model(Units.AS_GIVEN).solve(y, goal, start)
        if first.status == "optimal":
            return first
        rest = dataclasses.replace(goal, max_iterations=goal.max_iterations - first.iterations)
        second = self._solve_evened(y, rest, first.x)
        is_worse = second.status == "stopped" and second.gap > first.gap
        spent = first.iterations + second.iterations
        return dataclasses.replace(first if is_worse else second, iterations=spent)

    def _solve_evened(self, y: Array, goal: Goal, start: Array | None) -> Solution:
        model = self.model_for(goal)
        found = model.solve(y, goal, start)
        if found.status != "infeasible" or not model.scales_rows:
            return found
        # That fit is the closest with the rows rescaled. The user wants it in their own units.
        left = min(goal.max_iterations - found.iterations, _REFIT_ITERATIONS)
        rest = dataclasses.replace(goal, max_iterations=left)
        plain = self.model(Units.EVEN_COLUMNS).solve(y, rest)
        closest = min(found, plain, key=lambda each: each.residual)
        spent = found.iterations + plain.iterations
        proof = plain if plain.status == "infeasible" else found
        return dataclasses.replace(proof, x=closest.x, residual=closest.residual, iterations=spent)
