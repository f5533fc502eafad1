"""One step of the primal-dual method of Chambolle and Pock (2011), for each form of the problem.

A state is a list of arrays that the driver may combine linearly. It carries the products that the
next step needs, so that a step applies each operator and its adjoint once.
"""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from sparsense._typing import Array
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import (
    TINY,
    cast,
    clip,
    conjugate_gradients,
    dot,
    is_single,
    magnitudes,
    norm,
)
from sparsense.solvers.methods._columns import clear_free_entries
from sparsense.solvers.methods._metric import Metric, squared_norm

State: TypeAlias = list[Array]  # x, A x, u, Aᴴu, then whatever else the form needs.
# With a penalty, W x counts as having moved by at least this share of ‖W‖ times the move of x.
_LEAST_MOVE = 0.1


class Steps(ABC):
    """What the two forms share."""

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self.problem, self.metric = problem, metric
        self._data = {
            single: (cast(problem.y, single), cast(problem.weights, single))
            for single in (False, True)
        }
        self._rough = problem.A.backward(metric.solve(problem.y))

    @abstractmethod
    def start(self) -> State:
        """Return the first state."""

    @abstractmethod
    def advance(self, state: State) -> State:
        """Return the next state."""

    @abstractmethod
    def distance(self, a: State, b: State) -> float:
        """Return the distance between two states, with primal and dual parts weighed alike."""

    @abstractmethod
    def rebalance(self, old: State, new: State) -> None:
        """Set the step sizes by how far primal and dual have moved (Applegate et al., 2021)."""

    @abstractmethod
    def estimate_gap(self, state: State) -> float:
        """Guess the gap that a check would find, without applying an operator."""

    @abstractmethod
    def duals(self, state: State, steps: int) -> tuple[Array, Array | None]:
        """Return u and v, corrected so that they meet the dual's equations."""


def _blend(current: float, dual_move: float, primal_move: float) -> float:
    """Move a dual step size towards the ratio of two distances, by a bounded factor."""
    ratio = (dual_move + TINY) / (primal_move + TINY) / current
    return float(current * min(max(ratio, 1e-2), 1e2) ** 0.5)


class SynthesisSteps(Steps):
    """Without a transform: shrink x, then move u by the residual."""

    def start(self) -> State:
        x, y = self._rough, self.problem.y
        self._rate = norm(self.problem.weights) / (norm(x) or 1.0) or 1.0
        return [0 * x, 0 * y, 0 * y, 0 * x]

    def advance(self, state: State) -> State:
        x, image, u, back = state
        problem, (y, weights) = self.problem, self._data[is_single(x)]
        moved = back + self._rate * x
        moved -= clip(moved, weights, problem.nonnegative)
        moved /= self._rate
        new_image = problem.A.forward(moved)
        u = self.metric.step(u, y - 2 * new_image + image, 1 / self._rate, problem)
        return [moved, new_image, u, problem.A.backward(u)]

    def distance(self, a: State, b: State) -> float:
        return float(np.hypot(self._rate * norm(a[0] - b[0]), self.metric.length(a[2] - b[2])))

    def rebalance(self, old: State, new: State) -> None:
        self._rate = _blend(self._rate, self.metric.length(new[2] - old[2]), norm(new[0] - old[0]))

    def estimate_gap(self, state: State) -> float:
        x, image, u, back = state
        weights = self._data[is_single(x)][1]
        sizes = magnitudes(back, self.problem.nonnegative)
        stretch = float((sizes / np.where(weights > 0, weights, np.inf)).max())
        return self.problem.estimate_gap(dot(weights, magnitudes(x)), image, u, stretch)

    def duals(self, state: State, steps: int) -> tuple[Array, Array | None]:
        return clear_free_entries(self.problem, cast(state[2]), cast(state[3])), None


class AnalysisSteps(Steps):
    """With a transform: move x along the duals' imbalance, then u, v and the sign multiplier s.

    Each dual has a step size of its own. The step in x inverts a bound on their joint curvature,
    exactly in W where that is fast, which total variation needs on long flat stretches.

    The state is x, A x, u, Aᴴu, W x, v, Wᴴv and s.
    """

    def start(self) -> State:
        problem, x = self.problem, self._rough
        assert problem.W is not None
        self._W = W = problem.W
        self._bound = 1.0 if W.orthonormal_columns else squared_norm(W)
        rate = norm(problem.weights) / (norm(x) or 1.0) or 1.0
        self._set_rates(rate, rate, rate if problem.nonnegative else 0.0)
        v = np.zeros((*x.shape[:-1], W.shape[0]), W.out_type)
        return [0 * x, 0 * problem.y, 0 * problem.y, 0 * x, v, v.copy(), 0 * x, 0 * x]

    def _set_rates(self, u_step: float, v_step: float, s_step: float) -> None:
        self._rates = u_step, v_step, s_step
        shift = (u_step + s_step) / v_step
        exact = None if self._W.orthonormal_columns else self._W.gram_solver(shift)
        self._inverts_transform = exact is not None
        self._smooth = exact or (lambda z: z / (self._bound + shift))

    def advance(self, state: State) -> State:
        x, image, u, back, coefficients, v, v_back, s = state
        problem, (y, weights) = self.problem, self._data[is_single(x)]
        u_step, v_step, s_step = self._rates
        moved = x + self._smooth(back - v_back + s) / v_step
        new_image, new_coefficients = problem.A.forward(moved), self._W.forward(moved)
        u = self.metric.step(u, y - 2 * new_image + image, 1 / u_step, problem)
        v = clip(v + v_step * (2 * new_coefficients - coefficients), weights)
        s = np.maximum(s - s_step * (2 * moved - x), 0) if problem.nonnegative else s.copy()
        back, v_back = problem.A.backward(u), self._W.backward(v)
        return [moved, new_image, u, back, new_coefficients, v, v_back, s]

    def _moves(self, a: State, b: State) -> list[float]:
        """Return how far x, W x, u, v and s differ."""
        x, coefficients, v, s = (norm(a[part] - b[part]) for part in (0, 4, 5, 7))
        return [x, coefficients, self.metric.length(a[2] - b[2]), v, s]

    def distance(self, a: State, b: State) -> float:
        x, coefficients, u, v, s = np.square(self._moves(a, b))
        u_step, v_step, s_step = self._rates
        primal = (u_step + s_step) * x + v_step * coefficients
        return float(np.sqrt(primal + u / u_step + v / v_step + s / (s_step or 1.0)))

    def rebalance(self, old: State, new: State) -> None:
        x, coefficients, u, v, s = self._moves(old, new)
        u_step, v_step, s_step = self._rates
        if self.problem.penalty and not self._inverts_transform:
            # Where x flattens out, W x stops moving. The step size of v would then grow until it
            # held x still, as only a bound on the misfit pushes back against that.
            coefficients = max(coefficients, _LEAST_MOVE * x * self._bound**0.5)
        u_step, v_step = _blend(u_step, u, x), _blend(v_step, v, coefficients)
        u_step = min(max(u_step, 1e-6 * v_step), 1e3 * v_step)
        self._set_rates(u_step, v_step, s_step and max(_blend(s_step, s, x), u_step / 10))

    def estimate_gap(self, state: State) -> float:
        _, image, u, back, coefficients, _, v_back, s = state
        weights = self._data[is_single(s)][1]
        stretch = 1 + float(np.abs(back - v_back + s).max())
        return self.problem.estimate_gap(dot(weights, magnitudes(coefficients)), image, u, stretch)

    def duals(self, state: State, steps: int) -> tuple[Array, Array | None]:
        A, W, weighted = self.problem.A, self._W, self.problem.weights > 0
        u, v, s = cast(state[2]), cast(state[5]), cast(state[7])
        ratio = self._rates[0] / self._rates[1]

        def change_of_u(z: Array) -> Array:
            return ratio * self.metric.solve(A.forward(z))

        missed = A.backward(u) - W.backward(v) + s
        z = conjugate_gradients(
            lambda z: A.backward(change_of_u(z)) + W.backward(weighted * W.forward(z)),
            missed,
            self.problem.leak / 1000 * norm(v) / (norm(missed) + TINY),
            steps,
            self._smooth,
        )
        return u - change_of_u(z), v + weighted * W.forward(z)
