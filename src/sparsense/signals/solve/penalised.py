"""Penalised least squares for noisy measurements from any operator, using only its products.

    minimise ‖A x − y‖² + strength · ⟨x, Q x⟩,  where  Q = Wᴴ diag(w) W.

The method is preconditioned conjugate gradients, with one product by A and one by its adjoint in
a step. At first each step renews the prior's weights w from x, which descends on a logarithmic
penalty, while the noise that the fit assumes is lowered slowly to keep clear of poor local minima.
Then the weights are frozen, and the same steps solve that convex problem to a proved duality gap.

The *level* is the size above which a coefficient of W x counts as signal and gets a low weight. A
*gain* is the factor by which AᴴA scales one frequency. To *cool* is to lower the assumed noise.

Unlike a bound on the misfit, a penalty never needs ``A Aᴴ`` inverted. That is why an
ill-conditioned operator takes hundreds of products here, and thousands in ``projection``.
"""

import math
from collections.abc import Callable

import numpy as np

from sparsense._linear import Operator
from sparsense._typing import Array, Bools, Ints
from sparsense.signals.priors.base import PenaltyMatrix, Prior
from sparsense.signals.solve.constraint import inner
from sparsense.signals.solve.effort import Effort
from sparsense.signals.solve.preconditioner import FrequencyGains
from sparsense.solvers.holdout import fold_uniforms

# strength · level² is this many noise variances. More smooths away detail, less lets noise through.
_NOISE_VARIANCES = 1.6
# The strength is at most this many typical gains. More gives sharper edges, and slower steps.
_MOST_STRENGTH = 10.0
# The level stays above the median detail, so that texture is not forced into a few coefficients,
# and above a share of where it began, which is lower for a prior that begins at the largest peak.
_LOWEST_SHARE, _LOWEST_PEAKED_SHARE = 0.01, 0.002
# The assumed noise falls by these factors a step. Under a weak penalty, what A does not measure
# moves slowly, so the second leaves it more time.
_FAST_COOLING, _SLOW_COOLING = 0.88, 0.95
# The level starts at this many times the details of a first fit, and falls no faster than this.
# Were it low too soon, the streaks of that fit would be kept as edges.
_FIRST_LEVEL, _LEVEL_COOLING = 2.0, 0.9
_WARM_UP_STEPS = 3
_FEWEST_RESTING_STEPS = 6
_SETTLED = 0.015  # The weights have settled when a step moves x by this share of the level.
MOST_REWEIGHTING_STEPS = 170
_STEPS_BETWEEN_PROOFS = 8  # At first. A proof costs about as much as three steps.


class PenalisedFit:
    """A signal ``x`` that is being fitted to the rows ``kept`` of y, in the precision of y.

    ``smoothing`` scales the penalty. Where the energies of several channels add up in each of the
    prior's weights, it should be their number.

    Attributes
    ----------
    residual : array
        ``y − A x`` on all rows, so that those held out are predicted at no further cost.
    noise : float
        The standard deviation that the penalty now assumes.
    """

    def __init__(
        self,
        A: Operator,
        y: Array,
        prior: Prior,
        gains: FrequencyGains,
        kept: Bools | None = None,
        smoothing: float = 1,
    ) -> None:
        self.A, self.y, self.prior, self.gains = A, y, prior, gains
        self.kept = np.ones(y.size, bool) if kept is None else kept
        self._variances = _NOISE_VARIANCES * smoothing
        self.x, self.residual, self.steps = np.zeros(A.shape[1], y.dtype), y.copy(), 0
        self._last: tuple[Array, float, Array] | None = None  # Slope, its size, and direction.
        self._fit_constants()
        self.strength = 0.1 * gains.typical
        for _ in range(_WARM_UP_STEPS):
            self._step(lambda x: x)
        sizes = prior.magnitudes(self.x) if self.x.size > gains.shape[0] else self.x
        first = float(np.abs(sizes).max()) if prior.peaked else rms(sizes)
        self.level = max(first, 1e-6 * rms(self.x), 1e-12)
        self._lowest_level = self.level * (_LOWEST_PEAKED_SHARE if prior.peaked else _LOWEST_SHARE)
        if not prior.peaked:
            self.level *= _FIRST_LEVEL
        self.noise = self.level * math.sqrt(gains.typical / self._variances)
        self.strength, self._last = _MOST_STRENGTH * gains.typical, None

    def restart(self, A: Operator, x: Array, kept: Bools) -> None:
        """Go on from x, with another operator of about the same gains, or with other rows."""
        self.A, self.x, self.kept, self._last = A, x, kept, None
        self.residual = self.y - A._forward(x)

    def strengthen(self) -> None:
        """Assume so much noise that the penalty is at its strongest, as in a settled noisy fit."""
        self.noise = self.level * math.sqrt(_MOST_STRENGTH * self.gains.typical / self._variances)

    def cool(self, lowest_noise: float = 0.0) -> bool:
        """Lower the assumed noise, renew the weights and take a step. Say if x has settled."""
        is_strong = self.strength > self.gains.typical
        self.noise = max(self.noise * (_FAST_COOLING if is_strong else _SLOW_COOLING), lowest_noise)
        product = self._variances * self.noise**2
        details = self.prior.magnitudes(self.x)
        self.level = max(
            float(np.median(details)) if details.size else 0.0,
            self._lowest_level,
            0.0 if self.prior.peaked else _LEVEL_COOLING * self.level,
            math.sqrt(product / (_MOST_STRENGTH * self.gains.typical)),
        )
        self.strength = product / self.level**2
        return self._step(self.prior.penalty_matrix(self.x, self.level)) <= _SETTLED * self.level

    def settle(self, noise: float, report: Callable[[float], object]) -> None:
        """Lower the assumed noise to this, and stay there until the weights have settled."""
        rested = 0
        for step in range(MOST_REWEIGHTING_STEPS):
            is_settled = self.cool(noise)
            rested += self.noise == noise
            report(step / (step + 30))
            if is_settled and rested >= _FEWEST_RESTING_STEPS:
                break

    def prove(self, effort: Effort, exact: Operator | None = None) -> float:
        """Freeze the weights, solve that problem, and return its relative duality gap.

        The gap is measured in double precision, by ``exact`` if A itself is less precise.
        """
        pilot, first = self.x, self.steps
        weigh = self.prior.penalty_matrix(pilot, self.level)
        while True:
            done = self.steps - first
            for _ in range(min(max(_STEPS_BETWEEN_PROOFS, done // 2), effort.limit - done)):
                self._step(weigh)
            gap, done = self._gap(self.A if exact is None else exact, pilot), self.steps - first
            effort.report(done / (done + 20))
            if gap <= effort.tol or done >= effort.limit:
                return gap

    def spread(self, steps: int, places: Ints | None = None) -> float:
        """Return the RMS error of x for each unit of noise, were the frozen prior true.

        That is the root of the mean diagonal of ``(AᴴA + strength·Q)⁻¹``, which is estimated from
        one vector of random signs (Hutchinson, 1990). It rises to its limit as the steps go on.
        Only the samples at ``places`` count, if those are given.
        """
        weigh = self.prior.penalty_matrix(self.x, self.level)
        slope = np.sign(fold_uniforms(0, self.x.size) - 0.5).astype(self.y.dtype)
        if places is not None:
            slope *= np.isin(np.arange(slope.size), places)
        total, last, count = 0.0, None, np.count_nonzero(slope)
        for _ in range(steps):
            last = self._direction(slope, last)
            _, size, direction = last
            curved = self.A._backward(self.A._forward(direction)) + self.strength * weigh(direction)
            curvature = inner(direction, curved)
            if size <= 1e-12 * total or curvature <= 0:
                break
            total += size**2 / curvature
            slope = slope - size / curvature * curved
        return math.sqrt(total / count)

    def _direction(
        self, slope: Array, last: tuple[Array, float, Array] | None
    ) -> tuple[Array, float, Array]:
        """Return the slope, its size under the preconditioner, and the direction to search in.

        The formula is Polak and Ribière's, which forgets the last direction as the weights change.
        """
        direction = self.gains.divide(slope, self.strength / 2)  # The weights are about a half.
        size = inner(slope, direction)
        if last is not None and last[1] > 0:
            direction += max(size - inner(last[0], direction), 0) / last[1] * last[2]
        return slope, size, direction

    def _step(self, weigh: PenaltyMatrix) -> float:
        """Go to the least objective along the next direction. Return the RMS change of x."""
        slope = self.A._backward(self.residual * self.kept) - self.strength * weigh(self.x)
        self._last = self._direction(slope, self._last)
        direction = self._last[2]
        image = self.A._forward(direction)
        curvature = inner(image, image * self.kept)
        curvature += self.strength * inner(direction, weigh(direction))
        length = inner(slope, direction) / curvature if curvature > 0 else 0.0
        self.x = self.x + length * direction
        self.residual = self.residual - length * image
        self.steps += 1
        return abs(length) * rms(direction)

    def _fit_constants(self) -> None:
        """Add the best constant to each channel, if the prior does not penalise that."""
        if self.prior.ignores_constants:
            images = self.gains.of_constants
            pixels = self.x.size // len(images)
            is_seen = np.linalg.norm(images, axis=1) ** 2 > 1e-18 * pixels * self.gains.typical
            columns = images[:, self.kept].T * is_seen
            constants = np.linalg.lstsq(columns, self.residual[self.kept], rcond=1e-9)[0]
            self.x = self.x + np.repeat(constants, pixels)
            self.residual = self.residual - constants @ images

    def _gap(self, A: Operator, pilot: Array) -> float:
        """Bound the share by which the objective exceeds its least.

        With s half the slope, the excess is ``⟨s, (AᴴA + strength·Q)⁻¹ s⟩``. For any v with
        ``Wᴴv = s``, that is at most ``‖v / √w‖² / strength``. We take v = W z, with WᴴW z = s.
        """
        double = np.result_type(self.y, np.float64)
        x, pilot = self.x.astype(double), pilot.astype(double)
        residual = self.y - A._forward(x)
        weighed = self.prior.penalty_matrix(pilot, self.level)(x)
        objective = inner(residual, residual * self.kept) + self.strength * inner(x, weighed)
        self.residual = residual.astype(self.y.dtype)
        residual, excess = residual * self.kept, 0.0
        if self.prior.ignores_constants:  # No such v has a constant part, so A must explain that.
            units = np.eye(self.gains.shape[0], dtype=double)
            flats = [A._forward(np.repeat(unit, x.size // len(units))) for unit in units]
            columns = np.column_stack(flats) * self.kept[:, None]
            explained = columns @ np.linalg.lstsq(columns, residual, rcond=1e-9)[0]
            residual, excess = residual - explained, inner(explained, explained)
        z = self.prior.invert_frame(A._backward(residual) - self.strength * weighed)
        excess += (
            inner(z, self.prior.penalty_matrix(pilot, self.level, inverse=True)(z)) / self.strength
        )
        return min(excess / objective, 1.0) if objective > 0 else 0.0


def rms(values: Array) -> float:
    """Return the root mean square magnitude."""
    return math.sqrt(inner(values, values) / max(values.size, 1))
