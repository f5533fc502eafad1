"""Basis Pursuit written as a conic program, and the program's iterates read back as answers.

Both forms work on the singular vectors of A, which removes dependent rows, and choose coordinates
in which the blocks together have orthonormal columns, which removes bad conditioning. A joint
problem is written out as one long problem, with the numbers of each entry of x side by side.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._maps import decompose
from sparsense.solvers._problem import Problem
from sparsense.solvers._vectors import TINY, from_pairs, norm, to_pairs
from sparsense.solvers.methods.interior._conic import Block, ConeTerms, Squares, imbalance

_WELL_CONDITIONED = 1e-6  # Below this singular value, refining x would amplify rounding.

Candidate: TypeAlias = tuple[Array, Array | None, Array | None]  # x, u, v


def _by_term(rows: Array, width: int) -> Array:
    """Regroup rows that come ``width`` to a term into the layout of a block."""
    return rows.reshape(len(rows) // width, width, *rows.shape[1:]).swapaxes(0, 1)


def _repeat(matrix: Array, count: int, entries: int) -> Array:
    """Return the matrix for ``count`` right-hand sides. Its columns go by entry, then by side."""
    if count == 1:
        return matrix
    blocks = matrix.reshape(len(matrix), entries, matrix.shape[1] // entries)
    repeated: Array = np.einsum("ab,ijk->aijbk", np.eye(count), blocks)
    return repeated.reshape(count * len(matrix), count * matrix.shape[1])


def _complement(columns: Array) -> Array:
    """Return an orthonormal basis of what is orthogonal to these orthonormal columns."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


class ConicForm(ABC):
    """What the two forms share: the measurements in the basis of A's left singular vectors."""

    cost: Array
    blocks: list[Block]
    size: float  # About the largest entry of x.

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        (left, values, right), count = problem.A.factors, problem.count
        self.left = np.kron(np.eye(count), left) if count > 1 else left
        self.values = np.tile(values, count)
        self.right = _repeat(right, count, problem.A.shape[1])
        y = to_pairs(problem.y).ravel()
        self.y = y @ self.left
        self._unreached = y - self.left @ self.y
        # The misfit enters as ``(A x − y) / radius``: within a unit ball under a noise bound, of
        # which the part of y that no x reaches uses up some, and as half its square with a penalty.
        if problem.penalty:
            self.radius = problem.penalty**0.5
        else:
            self.radius = max(problem.noise**2 - norm(self._unreached) ** 2, 0.0) ** 0.5

    @abstractmethod
    def candidates(self, eta: Array) -> Iterator[Candidate]:
        """Yield the answers that an iterate suggests, the most wanted first."""

    def _dual(self, u: Array) -> Array:
        whole = self.left @ u
        if self.radius:
            unreached = self._unreached - self.left @ (self._unreached @ self.left)
            if self.problem.penalty:
                whole += unreached / self.problem.penalty
            else:
                whole += unreached * (norm(u) / self.radius)
        return from_pairs(whole, self.problem.A.complex_out).reshape(self.problem.y.shape)

    def _vector(self, by_entry: Array, is_complex: bool) -> Array:
        """Return x or v as the rest of the solver holds it."""
        flat = from_pairs(by_entry.ravel(), is_complex)
        return np.ascontiguousarray(flat.reshape(-1, *self.problem.y.shape[:-1]).T)

    def _balanced(self) -> list[Array]:
        """Return the multipliers, projected onto their equation."""
        missed = imbalance(self.cost, self.blocks, [block.multiplier for block in self.blocks])
        return [block.multiplier - block.times(missed) for block in self.blocks]


class Synthesis(ConicForm):
    """Without a transform, solve the dual: η stands for u, and x is the multiplier."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._width = width = problem.width
        self._stretch = 1 / np.hypot(self.values, self.radius)
        self._matrix = self.right * (self.values * self._stretch)[:, None]
        # A weight of zero makes an equation of |Aᴴu| ≤ weight, which η meets by construction.
        self._bounded = (problem.weights > 0) | problem.nonnegative
        weights, bounded = problem.weights[self._bounded], np.repeat(self._bounded, width)
        self._basis, terms = np.eye(len(self.y)), self._matrix.T
        if not bounded.all():
            self._basis = _complement(decompose(self._matrix[:, ~bounded])[0])
            terms = terms[bounded] @ self._basis
        self.cost = -(self._stretch * self.y) @ self._basis
        if problem.nonnegative:
            guess = np.where(weights > 0, weights, 1.0)
            self._entries = ConeTerms("sign", -terms[None], weights[None], guess)
        else:
            zeros = np.zeros((width, len(weights)))
            self._entries = ConeTerms("ball", _by_term(terms, width), zeros, weights)
        self.blocks = [self._entries]
        if self.radius:
            rows = (self.radius * self._stretch)[:, None] * self._basis
            offset = np.zeros(len(rows))
            if problem.penalty:
                self.blocks.append(Squares(rows, offset))
            else:
                self.blocks.append(ConeTerms("norm", rows[:, None], offset[:, None], np.ones(1)))
        self.size = max(float(np.abs(terms @ self.cost).max(initial=0.0)), TINY)

    def candidates(self, eta: Array) -> Iterator[Candidate]:
        first, *rest = self._balanced()
        block, width = self._entries, self._width
        wanted = self._stretch * self.y
        if self.radius:
            wanted += self.radius * self._stretch * rest[0][:, 0]
        x = np.zeros((len(self._bounded), width))
        x[self._bounded] = first.T if self.problem.nonnegative else -first.T
        # At the optimum each term has either its multiplier or its distance to the bound at zero.
        room = 1 - np.linalg.norm(block.slack[1:], axis=0) / block.weights
        room = block.slack[0] / block.weights if self.problem.nonnegative else room
        active = ~self._bounded
        active[self._bounded] = block.dual[0] > room * np.abs(x).max() / 100
        u = self._dual(self._stretch * (self._basis @ eta))
        if not self._bounded.all():  # If the free entries alone fit, the path is only rounding.
            yield self._refit(0 * x, ~self._bounded, wanted), None, None
        yield self._refit(x * active[:, None], active, wanted), u, None
        yield self._refit(x, ~self._bounded, wanted), None, None

    def _refit(self, x: Array, free: Array, wanted: Array) -> Array:
        """Make the least change to the free entries that restores the measurements."""
        x, free = x.flatten(), np.repeat(free, self._width)
        if free.any():
            missed = wanted - self._matrix @ x
            x[free] += linalg.lstsq(self._matrix[:, free], missed, 1e-12, lapack_driver="gelsy")[0]
        return self._vector(x, self.problem.A.complex_in)


class Analysis(ConicForm):
    """With a transform, solve the primal: η stands for x, and u and v are the multipliers."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        W, count, size = problem.W, problem.count, len(problem.weights)
        matrix = np.eye(problem.A.real_shape[1]) if W is None else W.dense()
        self._width = count * len(matrix) // size
        self._weighted = problem.weights > 0
        matrix = _repeat(matrix, count, problem.A.shape[1])
        by_term = matrix.reshape(count, size, -1).swapaxes(0, 1)[self._weighted]
        self._transform = by_term.reshape(-1, matrix.shape[1])
        self._origin = (self.y * self.values / (self.values**2 + self.radius**2)) @ self.right
        basis = _complement(self.right.T)
        maps = {"norm": self._transform}
        if self.radius:
            basis = np.hstack([self.right.T * np.minimum(self.radius / self.values, 1.0), basis])
            maps["misfit"] = self.right * (self.values / self.radius)[:, None]
        if problem.nonnegative:
            maps["sign"] = np.eye(len(basis))
        stacked, values, right = decompose(np.vstack([rows @ basis for rows in maps.values()]))
        self._basis = basis @ (right.T / values)
        ends = np.cumsum([len(rows) for rows in maps.values()])
        terms = dict(zip(maps, np.split(stacked, ends[:-1]), strict=True))

        offset = _by_term(self._transform @ self._origin, self._width)
        weights = problem.weights[self._weighted]
        self.blocks = [ConeTerms("norm", _by_term(terms["norm"], self._width), offset, weights)]
        if self.radius:
            missed = -self.y * self.radius / (self.values**2 + self.radius**2)
            rows = terms["misfit"]
            if problem.penalty:
                self.blocks.append(Squares(rows, missed))
            else:
                self.blocks.append(ConeTerms("ball", rows[:, None], missed[:, None], np.ones(1)))
        self.size = max(float(np.abs(self._origin).max(initial=0.0)), TINY)
        if problem.nonnegative:
            guess = np.full(len(basis), self.size)
            self.blocks.append(ConeTerms("sign", terms["sign"][None], self._origin[None], guess))
        self.cost = np.zeros(len(values))

    def candidates(self, eta: Array) -> Iterator[Candidate]:
        first, *rest = self._balanced()
        v = np.zeros((len(self._weighted), self._width))
        v[self._weighted] = -first.T
        back = -first.T.ravel() @ self._transform
        if self.problem.nonnegative:
            back -= rest[-1][0]
        u = self.right @ back / self.values
        if self.radius:
            u = np.where(self.values > self.radius, u, rest[0][:, 0] / self.radius)
        x = self._origin + self._basis @ eta
        if self.problem.nonnegative and x.min() < 0:
            # Clip x, and make up for it in the entries that have room.
            room = np.maximum(x, 0.0)
            rows = self.right * self.values[:, None]
            x = room + room * linalg.lstsq(rows * room, rows @ (x - room), 1e-6)[0]
        A, W = self.problem.A, self.problem.W
        if self.problem.is_exact and not self.problem.nonnegative:
            x = self._refined(x)
        dual = None if W is None else self._vector(v, W.complex_out)
        yield self._vector(x, A.complex_in), self._dual(u), dual

    def _refined(self, x: Array) -> Array:
        """Correct x once by its residual.

        The singular vectors spread the rounding of a large x over all the rows, and that can be
        much for a row whose own terms are small.
        """
        A = self.problem.A
        if self.values.min(initial=1.0) < _WELL_CONDITIONED:
            return x
        residual = to_pairs(self.problem.y - A.forward(self._vector(x, A.complex_in))).ravel()
        return np.asarray(x + (residual @ self.left / self.values) @ self.right)
