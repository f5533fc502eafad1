"""A primal-dual interior-point method with Mehrotra's (1992) predictor and corrector.

It minimises ``cost·η`` plus weighted norms and a sum of squares, under ball and sign constraints,
all of affine functions of η. Every form of Basis Pursuit reduces to this.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from sparsense._typing import Array
from sparsense.solvers._vectors import TINY, dot, norm
from sparsense.solvers.methods.interior import _cones as cones

_STEPS = 100
_TO_BOUNDARY = 0.99  # The share of the way to a cone's boundary that a step may go.
_SHORTEST_STEP = 1e-7  # A shorter one means that rounding has ended the path.


class ConeTerms:
    """Many terms of one kind. Term i is the vector ``g = matrix[:, i] @ η + offset[:, i]``.

    A "norm" adds ``weights[i]·‖g‖`` to the objective, a "ball" demands ``‖g‖ ≤ weights[i]``, and
    a "sign" demands ``g ≥ 0``, with ``weights[i]`` as a guess at the size of g. At the optimum the
    blocks' ``matrixᵀ multiplier`` add up to the cost.
    """

    def __init__(
        self, kind: Literal["norm", "ball", "sign"], matrix: Array, offset: Array, weights: Array
    ) -> None:
        self.kind, self.offset, self.weights = kind, offset, weights
        self.matrix = np.ascontiguousarray(matrix)
        self.flat = self.matrix.reshape(offset.size, matrix.shape[-1])
        self.rows = slice(0 if kind == "sign" else 1, None)  # Where g stands in its cone.
        self.slack = np.zeros((len(offset) + (0 if kind == "sign" else 1), len(weights)))
        self.dual = np.zeros_like(self.slack)

    @property
    def multiplier(self) -> Array:
        """The Lagrange multiplier of each g."""
        return self.dual[self.rows]

    def start(self, product: float, room: float) -> None:
        """Start on the central path. The head of a norm's dual or a ball's slack never moves."""
        weights = self.weights * (room if self.kind == "sign" else 1.0)
        fixed, free = (self.dual, self.slack) if self.kind == "norm" else (self.slack, self.dual)
        fixed[0], free[0] = weights, product / weights

    def times(self, eta: Array) -> Array:
        """Return the linear part of each g."""
        product: Array = (self.flat @ eta).reshape(self.offset.shape)
        return product


class Squares:
    """The term ``½‖g‖²`` of the objective, for ``g = matrix @ η + offset``. It needs no cone."""

    def __init__(self, matrix: Array, offset: Array) -> None:
        self.flat, self.offset = matrix, offset[:, None]
        self.multiplier = -self.offset  # Always −g.

    def times(self, eta: Array) -> Array:
        """Return the linear part of g, as one column."""
        product: Array = (self.flat @ eta)[:, None]
        return product


Block: TypeAlias = ConeTerms | Squares


class _Linearised:
    """A block's part of the Newton system, with the heads of its cones eliminated.

    What is left is ``Δmultiplier = pull − Θ Δg``, where Θ has one eigenvalue along the tail of the
    scaling and another across it.
    """

    def __init__(self, block: ConeTerms, eta: Array) -> None:
        self.block = block
        self.scaling = scaling = cones.Scaling(block.slack, block.dual)
        self.error = block.times(eta) + block.offset - block.slack[block.rows]
        length = np.sqrt(cones.inner(scaling.tail, scaling.tail))
        self._unit = scaling.tail / np.maximum(length, TINY)
        self._across = scaling.size**-2.0
        self._along = self._across * (1 + 2 * length**2) ** (-1 if block.kind == "norm" else 1)

    def theta(self, g: Array) -> Array:
        if len(g) == 1:
            return np.asarray(self._along * g)
        along = self._unit * cones.inner(self._unit, g)
        return np.asarray(self._along * along + self._across * (g - along))

    def root(self) -> Array:
        """Return ``√Θ matrix``, whose Gram matrix is this block's part of the Hessian."""
        matrix, along, across = self.block.matrix, np.sqrt(self._along), np.sqrt(self._across)
        if len(matrix) == 1:
            return np.asarray(matrix[0] * along[:, None])
        parallel = np.einsum("ij,ijk->jk", self._unit, matrix)
        scaled = matrix * across[:, None]
        scaled += (self._unit * (along - across))[:, :, None] * parallel
        return np.asarray(scaled.reshape(self.block.flat.shape))

    def aim(self, target: Array, closing: float) -> Array:
        """Set the change wanted in the complementarity products; return the pull on Δη."""
        is_norm = self.block.kind == "norm"
        self._wanted = self.scaling.apply(self.scaling.divide(target), inverse=not is_norm)
        pull = self.theta(self._wanted[1:]) if is_norm else self._wanted[self.block.rows]
        self._closed = closing * self.error
        return pull - self.theta(self._closed)

    def complete(self, moved: Array, change: Array) -> tuple[Array, Array]:
        """Return the steps of slack and dual, heads included."""
        block, scaling = self.block, self.scaling
        slack, dual = np.zeros_like(block.slack), np.zeros_like(block.dual)
        slack[block.rows], dual[block.rows] = moved + self._closed, change
        if block.kind == "norm":
            coupling = 2 * scaling.head * scaling.size**2
            slack[0] = self._wanted[0] - coupling * cones.inner(scaling.tail, dual[1:])
        elif block.kind == "ball":
            coupling = 2 * scaling.head / scaling.size**2
            dual[0] = self._wanted[0] + coupling * cones.inner(scaling.tail, slack[1:])
        return slack, dual


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where the method stands. The multipliers are in the blocks."""

    eta: Array
    gap: float  # The sum of the complementarity products.
    objective: float


def imbalance(cost: Array, blocks: Sequence[Block], multipliers: Sequence[Array]) -> Array:
    """Return by how much the multipliers miss their equation."""
    pairs = zip(blocks, multipliers, strict=True)
    return sum((z.ravel() @ block.flat for block, z in pairs), start=-cost)


def iterate(cost: Array, terms: Sequence[Block], size: float, room: float) -> Iterator[Iterate]:
    """Yield each iterate while progress is possible.

    ``size`` is a guess at the largest term of the objective, and both the slacks and the
    multipliers start ``room`` times further from the boundary than such guesses suggest.
    """
    blocks = [block for block in terms if isinstance(block, ConeTerms)]
    squares = [block for block in terms if isinstance(block, Squares)]
    eta = np.zeros_like(cost)
    for block in blocks:
        block.start(size * room**2, room)
    if not any(block.weights.size for block in blocks):
        if squares:  # Plain least squares, whose matrix has orthonormal columns.
            eta = imbalance(cost, squares, [square.multiplier for square in squares])
            yield Iterate(eta, 0.0, dot(cost, eta) + _move_squares(squares, eta))
        return
    for _ in range(_STEPS):
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                eta, length = _advance(_Newton(cost, blocks, squares, eta), blocks, eta)
        except (FloatingPointError, linalg.LinAlgError):
            return  # Rounding has put an iterate on the boundary, or the problem is infeasible.
        norms = sum(dot(block.weights, block.slack[0]) for block in blocks if block.kind == "norm")
        gap = sum(dot(block.slack, block.dual) for block in blocks)
        yield Iterate(eta, gap, dot(cost, eta) + norms + _move_squares(squares, eta))
        if length < _SHORTEST_STEP:
            return


def _move_squares(squares: Sequence[Squares], eta: Array) -> float:
    """Set the squares' multipliers for this η, and return their part of the objective."""
    for square in squares:
        square.multiplier = -(square.times(eta) + square.offset)
    return sum(norm(square.multiplier) ** 2 / 2 for square in squares)


def _advance(newton: "_Newton", blocks: Sequence[ConeTerms], eta: Array) -> tuple[Array, float]:
    """Take one predictor-corrector step. Return the new η and the step's length, at most 1."""
    middles = [part.scaling.middle for part in newton.parts]
    to_zero = [-cones.product(middle, middle) for middle in middles]
    _, steps = newton.direction(to_zero, closing=1.0, refinements=0)
    centring = max((1 - min(_reach(blocks, steps), 1.0)) ** 3, 1e-4)
    second_order = [
        cones.product(part.scaling.apply(slack, inverse=True), part.scaling.apply(dual))
        for part, (slack, dual) in zip(newton.parts, steps, strict=True)
    ]
    mean = sum(dot(middle, middle) for middle in middles) / sum(len(b.weights) for b in blocks)
    # Where the corrector is blocked at once, a plain step towards the central path frees it.
    for share, weight in ((centring, 1.0), (max(centring, 0.5), 0.0)):
        targets = [goal - weight * term for goal, term in zip(to_zero, second_order, strict=True)]
        for target in targets:
            target[0] += share * mean
        # Infeasibility shrinks no faster than the gap. That keeps the multipliers bounded when
        # the constraints leave no interior, as x ≥ 0 often does.
        change, steps = newton.direction(targets, closing=1 - share, refinements=4)
        length = min(_TO_BOUNDARY * _reach(blocks, steps), 1.0)
        if length > 0.1:
            break
    for block, (slack, dual) in zip(blocks, steps, strict=True):
        block.slack, block.dual = block.slack + length * slack, block.dual + length * dual
    return eta + length * change, length


def _reach(blocks: Sequence[ConeTerms], steps: Sequence[tuple[Array, Array]]) -> float:
    return min(
        min(cones.longest_step(block.slack, slack), cones.longest_step(block.dual, dual))
        for block, (slack, dual) in zip(blocks, steps, strict=True)
    )


class _Newton:
    """The Newton system at one iterate, reduced to Δη and factored."""

    def __init__(
        self, cost: Array, blocks: Sequence[ConeTerms], squares: Sequence[Squares], eta: Array
    ) -> None:
        self._blocks, self._squares = blocks, squares
        self._floor = 1e-14 * (1 + norm(cost))
        terms: list[Block] = [*blocks, *squares]
        self._missed = imbalance(cost, terms, [term.multiplier for term in terms])
        self.parts = [_Linearised(block, eta) for block in blocks]
        roots = [part.root() for part in self.parts] + [square.flat for square in squares]
        try:
            upper = linalg.cholesky(sum(root.T @ root for root in roots), check_finite=False)
            pivots = np.diag(upper)
            accurate = pivots.min(initial=np.inf) > 1e-6 * pivots.max(initial=0.0)
        except linalg.LinAlgError:
            accurate = False
        # Squaring loses the small eigenvalues near a degenerate optimum. QR keeps them.
        self._upper = upper if accurate else np.linalg.qr(np.vstack(roots), mode="r")

    def direction(
        self, targets: Sequence[Array], closing: float, refinements: int
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return Δη and each block's steps, which remove a share ``closing`` of the errors."""
        pulls = [
            part.aim(target, closing) for part, target in zip(self.parts, targets, strict=True)
        ]
        change, previous = np.zeros_like(self._missed), np.inf
        for _ in range(1 + refinements):
            missed = imbalance(-closing * self._missed, self._blocks, pulls)
            for square in self._squares:
                missed -= (square.flat @ change) @ square.flat
            if previous < np.inf and not self._floor < norm(missed) < previous / 2:
                break
            correction = linalg.cho_solve((self._upper, False), missed, check_finite=False)
            change, previous = change + correction, norm(missed)
            for part, pull in zip(self.parts, pulls, strict=True):
                pull -= part.theta(part.block.times(correction))
        pairs = zip(self.parts, pulls, strict=True)
        return change, [part.complete(part.block.times(change), pull) for part, pull in pairs]
