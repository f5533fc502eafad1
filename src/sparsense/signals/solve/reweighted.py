"""Reweighted least squares: find the weights, freeze them, and prove the last problem solved.

That problem is to minimise ``√⟨x, Q x⟩`` subject to ``‖A x − y‖₂ ≤ radius``, where
``Q = Wᴴ diag(w) W``. Projecting onto the constraint is exact, and ``Q ≤ I``, so the step size
is known. Iterations run in single precision and the proof in double.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsense._typing import Array
from sparsense.signals.priors.base import PenaltyMatrix, Prior
from sparsense.signals.solve.accelerated import accelerated_steps, extrapolated
from sparsense.signals.solve.constraint import ReweightedProblem, inner, single
from sparsense.signals.solve.effort import Effort
from sparsense.solvers import Solution

_STEP = 1.25  # Steps with momentum are stable below 4/3.
_MOMENTUM = 0.82  # While the weights change. More overshoots, and less needs more rounds.
_COOLING = 0.89  # The level falls by this factor a round,
_MEDIAN_SHARE = 0.4  # until it is this share of the median detail,
_LOWEST_SHARE = 0.01  # or this share of where it began,
_SETTLING_ROUNDS = 8  # and rests there for so many rounds.
_MOST_ROUNDS = 48  # Slower cooling and more rounds find slightly better weights, in more time.
_PEAKED = 2e-3, 72  # The lowest share and the most rounds, where the level starts at the top.
_FIRST_CHECK = 16  # Steps before the first proof, which costs several steps itself.
_HEAD_START = 12  # The last problem begins with the momentum of so many steps.


def _descend(problem: ReweightedProblem, x: Array, weigh: PenaltyMatrix) -> Array:
    """Return one projected gradient step from x."""
    moved = weigh(x)
    moved *= -_STEP
    moved += x
    return problem.project(moved)


def find_pilot(
    problem: ReweightedProblem, prior: Prior, report: Callable[[float], object], pace: float = 1
) -> tuple[Array, float, int]:
    """Return an estimate, the level that sets its weights, and the rounds spent.

    At a high level all weights are alike and the problem is nearly convex; lowering it slowly
    keeps clear of poor local minima. The median detail says how far is safe: it stays up in a
    textured or noisy signal and vanishes in an exactly sparse one.
    """
    problem = problem.in_single()
    x = before = problem.project(single(problem.guess))
    sizes = prior.magnitudes(x)
    level = max(float(sizes.max()) if prior.peaked else math.sqrt(np.mean(sizes**2)), 1e-3)
    share, most = _PEAKED if prior.peaked else (_LOWEST_SHARE, _MOST_ROUNDS)
    lowest, rested, cooling = level * share, 0, _COOLING**pace
    for rounds in range(1, most + 1):
        ahead = extrapolated(x, before, _MOMENTUM)
        before, x = x, _descend(problem, ahead, prior.penalty_matrix(ahead, level))
        wanted = max(_MEDIAN_SHARE * float(np.median(prior.magnitudes(x))), lowest)
        rested += wanted > level * cooling
        level = max(wanted, level * cooling)
        report(rounds / most)
        if rested * pace >= _SETTLING_ROUNDS:
            break
    return x, level, rounds


def certify(
    problem: ReweightedProblem, prior: Prior, pilot: Array, level: float, x: Array
) -> Solution:
    """Return x in double precision with its duality gap, and the status left open.

    Any u and v with ``Wᴴv = Aᴴu`` bound the optimum from below by
    ``(Re⟨y, u⟩ − radius·‖u‖) / ‖v / √w‖``. We take u = A Q x, and v = w·W x − W z with the z that
    makes the equation hold. Then ``‖v / √w‖²`` expands into three terms and v is never formed.
    """
    A, y = problem.A, problem.y
    x, pilot = problem.project(x.astype(y.dtype)), pilot.astype(y.dtype)
    mismatch = prior.penalty_matrix(pilot, level)(x)
    energy = inner(x, mismatch)
    dual = problem.multiplier(x, mismatch)
    if prior.ignores_constants:  # Then Aᴴu must be orthogonal to them.
        dual, _ = problem.remove_constants(dual)
    mismatch -= A._backward(dual)
    cross, z = inner(x, mismatch), prior.invert_frame(mismatch)
    del mismatch
    size = energy - 2 * cross + inner(z, prior.penalty_matrix(pilot, level, inverse=True)(z))
    dual *= 1 / math.sqrt(size) if size > 0 else 0
    bound = max(inner(y, dual) - problem.radius * float(np.linalg.norm(dual)), 0)
    gap = max(1 - bound / math.sqrt(energy), 0) if energy > 0 else 0.0
    residual = float(np.linalg.norm(A._forward(x) - y))
    return Solution(x=x, status="stopped", gap=gap, residual=residual, dual=dual)


def minimise(
    problem: ReweightedProblem, prior: Prior, pilot: Array, level: float, effort: Effort
) -> Solution:
    """Solve the problem with frozen weights, by accelerated projected gradients with restarts."""
    fast, weigh = problem.in_single(), prior.penalty_matrix(pilot, level)
    steps = accelerated_steps(pilot, lambda point: _descend(fast, point, weigh), _HEAD_START)
    x, done, check = pilot, 0, _FIRST_CHECK
    while True:
        while done < min(check, effort.limit):
            x, done = next(steps), done + 1
            effort.report(done / (done + _FIRST_CHECK))
        found = certify(problem, prior, pilot, level, x)
        fits = found.residual <= problem.radius + problem.slack * np.linalg.norm(problem.y)
        if fits and found.gap <= effort.tol:
            return replace(found, status="optimal", iterations=done)
        if done >= effort.limit or not fits:  # More steps cannot mend a projection.
            return replace(found, iterations=done)
        check += max(check // 2, _FIRST_CHECK)
        del found


def standardise(problem: ReweightedProblem, prior: Prior) -> tuple[ReweightedProblem, Array, float]:
    """Return the problem in units that single precision can hold, its offsets and its scale.

    The scale is 0 if a constant in each channel explains the measurements.
    """
    y, offsets = problem.y, np.zeros(len(problem.splits) + 1, problem.y.dtype)
    is_decay = y.dtype.kind == "c" and not prior.ignores_constants  # As in NMR. It ends at zero.
    if not (is_decay or prior.rests_at_zero):
        y, offsets = problem.remove_constants(y)
    size = float(np.linalg.norm(y))
    if size <= problem.radius + 1e-13 * np.linalg.norm(problem.y):
        return problem, offsets, 0.0
    scale = size / math.sqrt(y.size)
    guess = single((problem.guess.reshape(offsets.size, -1) - offsets[:, None]).ravel() / scale)
    return replace(problem, y=y / scale, radius=problem.radius / scale, guess=guess), offsets, scale


def solve_reweighted(
    problem: ReweightedProblem, prior: Prior, effort: Effort | None, pace: float = 1
) -> Solution:
    """Find the weights, then solve the problem that they define.

    Without an effort this is a trial: it stops at the estimate that would give the weights,
    which a higher pace reaches in fewer rounds.
    """
    m, n = problem.A.shape
    problem, offsets, scale = standardise(problem, prior)
    if scale == 0:  # The objective is 0 there, so the zero vector is the proof.
        x = np.repeat(offsets, n // offsets.size)
        residual = float(np.linalg.norm(problem.A._forward(x) - problem.y))
        return Solution(x=x, status="optimal", gap=0, residual=residual, dual=0 * problem.y)
    if effort is None:
        pilot, _, rounds = find_pilot(problem, prior, lambda _: None, pace)
        x = pilot.astype(problem.y.dtype)
        found = Solution(x=x, status="stopped", gap=1, residual=0, dual=0 * problem.y)
    elif m == n and not problem.radius and problem.A._orthonormal_rows:
        # One signal fits, whatever the weights.
        rounds, found = 0, minimise(problem, prior, problem.guess, 1.0, replace(effort, limit=0))
    else:
        pilot, level, rounds = find_pilot(problem, prior, effort.part(0, 0.7).report)
        found = minimise(problem, prior, pilot, level, effort.part(0.7, 1))
    channels = found.x.reshape(offsets.size, -1)
    channels *= scale
    channels += offsets[:, None]
    return replace(found, residual=found.residual * scale, iterations=rounds + found.iterations)
