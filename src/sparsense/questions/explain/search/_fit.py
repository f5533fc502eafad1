"""The trend and the noise of the cells outside some slices, and each cell's weight under them."""

import math

import numpy as np

from sparsense._typing import Array, Bools, Floats, Ints
from sparsense.questions.explain.search import _scan
from sparsense.questions.explain.search._evidence import Evidence, Exposure
from sparsense.questions.explain.search._noise import FEWEST_CELLS, Tail, estimate_scale

# A factor stays within this range and its inverse, even for a value that appears or vanishes.
_LARGEST_FACTOR = 1e6
# Noise exceeds sampling if so many of the largest cells average this multiple of its variance.
_LARGEST_CELLS = 20
_OVERDISPERSED = 2.0
# The noise model is then only roughly right, so gains count for less.
_BURSTY_DISCOUNT = 0.8


class RestFit:
    """A model in which the ``rest`` of the cells all change by one factor, the ``trend``.

    ``table`` has a row for each cell, in the form that ``_scan`` takes. It is weighted by the
    inverse of the cell's noise, and less where a cell is far out in a heavy tail. ``whole`` is its
    sum over the rest.

    ``suspects`` are cells outside the rest that may be mere outliers. Unless sampling explains the
    noise, they count towards its tail, which would otherwise look lighter with each pick.
    """

    def __init__(
        self,
        evidence: Evidence,
        rest: Bools,
        previous: "RestFit | None" = None,
        suspects: Bools | None = None,
    ) -> None:
        self.evidence, self.rest = evidence, rest
        self._tail_sample = rest if suspects is None else rest | suspects
        self.cells: Ints = np.flatnonzero(rest)
        if previous is None:
            self._weight: Floats = 1 / evidence.dispersion
            self.trend: float = _factor(evidence, self._weight * rest, 1.0)
            self._size: Floats = _sizes(evidence, self.trend)
            self._largest_first: Ints = np.argsort(-self._size)[: np.count_nonzero(self._size)]
            self._estimate_noise()
        else:
            self._weight, self.trend = previous._weight, previous.trend
            self._size, self._largest_first = previous._size, previous._largest_first
        self.trend = _factor(evidence, self._weight * rest, self.trend)
        self._estimate_noise()
        self.trend = _factor(evidence, self._weight * rest, self.trend)
        self.table = _table(evidence, self._weight, self.trend)
        self.whole = self.sums(self.cells)

    def _estimate_noise(self) -> None:
        evidence = self.evidence
        pearson, self._deviance = _residuals(evidence, self.trend)
        sample = self._largest_first[self.rest[self._largest_first]]
        self._scale = estimate_scale(pearson, self._size, sample, evidence.has_floor)
        self._deviance /= self._scale.factor
        is_bursty = not self.is_plain_sampling
        outliers = self._deviance[self._tail_sample if is_bursty else self.rest]
        self._tail = Tail(outliers, is_bursty=is_bursty)
        self.plain_weight = 1 / (evidence.dispersion * self._scale.factor)
        self._weight = self.plain_weight * self._tail.weights(self._deviance)

    @property
    def is_noise_guessed(self) -> bool:
        """Whether too few totals are left to tell the noise from."""
        informative = np.count_nonzero(self._size[self.cells])
        return not self.evidence.has_floor and bool(informative < FEWEST_CELLS)

    @property
    def exceeds_sampling(self) -> bool:
        """Whether the largest cells vary much more than the sampling of rows would make them."""
        factors = self._scale.factor[self._largest_first[:_LARGEST_CELLS]]
        return self.evidence.has_floor and factors.sum() > _OVERDISPERSED * len(factors)

    @property
    def is_plain_sampling(self) -> bool:
        """Whether the noise is that of sampling rows, which is known and needs no estimate."""
        return self.evidence.has_floor and not self.exceeds_sampling

    def sums(self, cells: Ints) -> Floats:
        """Return the table's sum over some cells."""
        return sum_rows(self.table, cells)

    def plain_sizes(self, cells: Ints) -> Floats:
        """Return how much each of some cells weighs, however far out it is."""
        amount = self.evidence.amount
        sizes: Floats = (amount[0][cells] + amount[1][cells]) * self.plain_weight[cells]
        return sizes

    def variances(self) -> Floats:
        """Return the variance of each cell's amount, summed over both sides."""
        old, new = self.evidence.expected(self.trend)
        variances: Floats = (old + new) / self.plain_weight
        return variances

    def gain(self, cells: Ints) -> float:
        """Return by how much some cells outside the rest differ from it, as a deviance."""
        part = self.sums(cells)
        return _scan.gain(part, part + self.whole)

    def significance(self, cells: Ints, inflation: float) -> float:
        """Return a Gaussian deviance that is as surprising as the change of some other cells.

        The ``gain`` allows for a heavy tail. But the noise's scale is estimated too, which gives
        the plain gain Student's law. Its degrees of freedom are pooled over the bands by
        Satterthwaite's rule, and Wallace's (1959) formula converts it. The smaller result counts.
        """
        discount = (_BURSTY_DISCOUNT if self.exceeds_sampling else 1) / inflation
        gain = self.gain(cells) * discount
        if gain <= 0:
            return 0.0
        table = _table(self.evidence.take(cells), self.plain_weight[cells], self.trend)
        part = table.sum(axis=0)
        plain = max(_scan.gain(part, part + self.whole), 0) * discount
        freedoms = self._scale.freedoms
        shares = np.bincount(self._scale.band[cells], table[:, 0] + table[:, 1], len(freedoms))
        freedom = float(shares.sum() ** 2 / (shares**2 / freedoms).sum())
        correction = ((8 * freedom + 1) / (8 * freedom + 3)) ** 2
        return min(gain, correction * freedom * math.log1p(plain / freedom))

    def factor(self, cells: Ints) -> float:
        """Return the factor by which some cells changed."""
        return _factor(self.evidence.take(cells), self._weight[cells], self.trend)

    def table_for_naming(self, slices: list[Ints]) -> Floats:
        """Return the table with full weight for cells that agree with their own slice's change."""
        weight = self._weight.copy()
        for cells in slices:
            _, own = _residuals(self.evidence.take(cells), self.factor(cells))
            deviance = np.minimum(own / self._scale.factor[cells], self._deviance[cells])
            weight[cells] = self.plain_weight[cells] * self._tail.weights(deviance)
        return _table(self.evidence.with_modelled_past(), weight, self.trend)

    def coarser(self, groups: Array, count: int, cells: Ints) -> "tuple[RestFit, Ints]":
        """Return a fit that has groups of the rest for cells, and then those of some other cells.

        Also return the positions of the latter.
        """
        table = _table(self.evidence, self.plain_weight, self.trend)
        parts = [_scan.add_rows(table, groups, count, chosen) for chosen in (self.cells, cells)]
        rest, inside = (sums[sums[:, 2:].any(axis=1)] for sums in parts)
        sums = np.ascontiguousarray(np.concatenate([rest, inside]).T)
        none, ones = np.zeros(sums.shape[1]), np.ones(sums.shape[1])
        evidence = Evidence(sums[:2], ones, True, Exposure(sums[2:], none, none))
        is_rest = np.arange(len(ones)) < len(rest)
        return RestFit(evidence, is_rest), np.flatnonzero(~is_rest)

    def trend_deviance(self, cells: Ints) -> float:
        """Return the evidence that some cells changed at all, whatever the trend."""
        old, new, expected_old, expected_new = self.sums(cells)
        unchanged = np.array([old, new, expected_old, expected_new / self.trend])
        return _scan.deviance_of(unchanged)


def sum_rows(table: Floats, cells: Ints) -> Floats:
    """Return the sum of some rows of a table."""
    sums: Floats = _scan.add_rows(table, np.zeros(len(table), np.int32), 1, cells)[0]
    return sums


def log_change(sums: Floats) -> float:
    """Return the logarithm of the factor by which a row of sums departs from the trend."""
    old, new, expected_old, expected_new = sums
    if expected_old <= 0 or expected_new <= 0:
        return 0.0
    share = expected_new / (expected_old + expected_new)
    return math.log((new + share) / (old + 1 - share) * expected_old / expected_new)


def _table(evidence: Evidence, weight: Floats, trend: float) -> Floats:
    table = np.empty((len(weight), 4))
    for entry, values in enumerate([*evidence.amount, *evidence.expected(trend)]):
        np.multiply(values, weight, out=table[:, entry])
    return table


def _factor(evidence: Evidence, weight: Floats, start: float) -> float:
    """Return the factor that the weighted cells have in common."""
    old, new = float(_dot(evidence.amount[0], weight)), float(_dot(evidence.amount[1], weight))
    factor = start
    for _ in range(1 if evidence.exposure is None else 3):
        expected_old, expected_new = (_dot(side, weight) for side in evidence.expected(factor))
        if expected_old <= 0 or expected_new <= 0 or old + new <= 0:
            break
        least = min(0.5, (old + new) / _LARGEST_FACTOR)
        step = max(new, least) / max(old, least) * expected_old / expected_new
        factor = min(max(factor * step, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        if abs(step - 1) < 1e-3:
            break
    return factor


def _dot(a: Floats, b: Floats) -> float:
    """Multiply without BLAS, whose rounding depends on the number of threads."""
    return float(np.einsum("i,i->", a, b))


def _new_shares(evidence: Evidence, trend: float) -> Floats | float:
    """Return the share of each cell's amount that is expected on the new side."""
    if evidence.exposure is None:
        return trend / (1 + trend)
    old, new = evidence.exposure.base
    shares: Floats = trend * new / np.maximum(old + trend * new, 1e-300)
    return shares


def _sizes(evidence: Evidence, trend: float) -> Floats:
    """Return how much each cell tells of a change, which is nothing if it lacks a denominator."""
    share = _new_shares(evidence, trend)
    sizes: Floats = evidence.amount.sum(axis=0) * 4 * share * (1 - share) / evidence.dispersion
    return sizes * evidence.size_factor


def _residuals(evidence: Evidence, trend: float) -> tuple[Floats, Floats]:
    """Return each cell's squared Pearson residual and its deviance, at the assumed dispersion."""
    old, new = evidence.amount
    return _scan.residuals(old, new, *evidence.expected(trend), evidence.dispersion)
