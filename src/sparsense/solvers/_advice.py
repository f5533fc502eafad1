"""The warnings for an answer that is not optimal: what happened, why, and what to try."""

from sparsense._typing import Array
from sparsense.solvers._model import COARSE_TOL, Goal, Units
from sparsense.solvers._solution import Solution
from sparsense.solvers._system import System


def explain_status(system: System, y: Array, goal: Goal, solution: Solution, where: str) -> str:
    """Return the text of the warning. ``where`` names the column of y, if there are several."""
    if solution.status == "infeasible":
        return (
            f"no {'non-negative ' if system.nonnegative else ''}x fits the measurements{where}: "
            f"the closest misses by {solution.residual:.6g}, and the noise norm is {goal.noise:g}. "
            'If they are noisy, raise the noise norm above that distance, or make it "auto".'
        )
    return (
        f"stopped without a proof{where} after {solution.iterations} iterations, at a gap of "
        f"{solution.gap:.2g} (tolerance {goal.tol:g}) and a residual of {solution.residual:.3g}. "
        + _what_to_try(system, y, goal, solution)
    )


def _what_to_try(system: System, y: Array, goal: Goal, solution: Solution) -> str:
    if system.model_for(goal).coarse and goal.tol < COARSE_TOL:
        return (
            "The operator is only as accurate as float32: "
            f"make it compute in float64, or use a tolerance of {COARSE_TOL:g}."
        )
    if solution.iterations >= goal.max_iterations:
        if goal.is_exact:
            return (
                "Allow more iterations or a looser tolerance; for noisy data, give the noise norm."
            )
        return "Allow more iterations or a looser tolerance."
    if goal.penalty:
        return "Rounding prevents progress: loosen the tolerance, or give a larger penalty."
    if (miss := system.model(Units.EVEN_COLUMNS).miss_at_clear_rank(y)) > goal.noise:
        return (
            "A is of lower rank but for rounding, as if it had been stored in float32, and only "
            f"that rounding can meet the noise norm. Raise the noise norm above {miss:.6g}."
        )
    return "Rounding prevents progress: loosen the tolerance, or give a larger noise norm."
