"""A second account of a ratio's change, in which causes add to it and do not multiply it.

An outage may fail a fifth of a slice's requests, whatever their error rates were. Where those rates
differ widely, no one factor describes that, and the pursuit would name the parts that were lowest.
So it runs again on shifted amounts, and the account that predicts the new side better is kept.
"""

from dataclasses import replace

import numpy as np

from sparsense._typing import Floats
from sparsense.questions.explain.search._evidence import SHIFT_DEVIATIONS, Evidence, Exposure
from sparsense.questions.explain.search._fit import RestFit
from sparsense.questions.explain.search._lattice import Lattice
from sparsense.questions.explain.search._pursuit import Pursued, pursue
from sparsense.questions.explain.search.cells import Slice, first_holder

# This share of the overall level is added to each cell's when its variance is set. A lower one
# trusts the Gaussian approximation with rarer events.
_LEAST_LEVEL = 0.2
# In the comparison, a cell's deviance grows only by its logarithm beyond about this.
_FAR_OUT = 25.0


def better_account(lattice: Lattice, by_factors: Pursued) -> tuple[Pursued, bool]:
    """Return the better of the two accounts, and whether its trend is a common difference."""
    evidence = by_factors.fit.evidence
    if not by_factors.slices or evidence.past is None or evidence.is_shifted:
        return by_factors, evidence.is_shifted
    by_sums = pursue(lattice, _shifted(evidence))
    first, _ = _cost(lattice, by_factors.fit, by_factors.slices)
    second, is_trend_additive = _cost(lattice, by_factors.fit, by_sums.slices)
    if set(by_sums.slices) == set(by_factors.slices) or first <= second:
        return by_factors, False
    return by_sums, is_trend_additive


def _shifted(evidence: Evidence) -> Evidence:
    """Add a large constant to every ratio, so that a common factor is a common difference."""
    assert evidence.exposure is not None
    assert evidence.past is not None
    base = evidence.exposure.base
    prior_amount, prior_base = evidence.exposure.prior_amount, evidence.exposure.prior_base
    level = (evidence.amount.sum(axis=0) + prior_amount) / (base.sum(axis=0) + prior_base)
    overall = evidence.amount.sum() / base.sum()
    shift = SHIFT_DEVIATIONS * max(float(level.std()), overall)
    shrink = (level + _LEAST_LEVEL * overall) / (level + shift)
    return replace(
        evidence,
        amount=evidence.amount + shift * base,
        dispersion=evidence.dispersion * shrink,
        exposure=Exposure(base, prior_amount + shift * prior_base, prior_base),
        past=evidence.past + shift,
        size_factor=shrink**2,
        is_shifted=True,
    )


def _cost(lattice: Lattice, fit: RestFit, slices: list[Slice]) -> tuple[float, bool]:
    """Return how badly some slices predict the new side, plus the price of their names.

    Each slice, and the rest, may change by a factor or by a difference. Also return whether the
    rest is better described by a difference.
    """
    evidence = fit.evidence
    assert evidence.exposure is not None
    assert evidence.past is not None
    holder, weight = first_holder(lattice.codes, slices), fit.plain_weight
    seen, base = evidence.amount[1], evidence.exposure.base[1]
    expected = base * evidence.past

    def total(values: Floats) -> Floats:
        return np.bincount(holder, values, len(slices) + 1).astype(np.float64)

    seen_total, expected_total = total(weight * seen), total(weight * expected)
    factors = (seen_total + 0.5) / (expected_total + 0.5)
    differences = (seen_total - expected_total) / np.maximum(total(weight * base), 1e-300)
    predictions = (
        expected * factors[holder],
        np.maximum(expected + base * differences[holder], expected / 100),
    )
    by_factor, by_difference = (
        total(_FAR_OUT * np.log1p(weight * _deviances(seen, predicted) / _FAR_OUT))
        for predicted in predictions
    )
    price = -sum(lattice.score(where, 0) for where in slices)
    cost = float(np.minimum(by_factor, by_difference).sum()) + price
    return cost, bool(by_difference[-1] < by_factor[-1])


def _deviances(seen: Floats, predicted: Floats) -> Floats:
    """Return Poisson deviances."""
    ratio = np.divide(seen, predicted, out=np.ones(len(seen)), where=(seen > 0) & (predicted > 0))
    deviances: Floats = 2 * np.maximum(seen * np.log(ratio) - seen + predicted, 0)
    return deviances
