"""What ratio a cell would be expected to have, judging by its values alone.

A cell with few rows says little about its own level, so it borrows from a model with one factor
for each value of each column. How much it borrows is set by empirical Bayes, with a gamma prior.
"""

import numpy as np

from sparsense._typing import Array, Floats

# Each value's factor is pulled towards 1 by this many events' worth of evidence.
_FACTOR_PRIOR = 1.0
_SWEEPS = 2


def main_effects(codes: list[Array], amount: Floats, base: Floats, dispersion: Floats) -> Floats:
    """Fit amount / base as a product of one factor a column, by iterative proportional fitting."""
    seen, exposure = amount / dispersion, base / dispersion
    level = np.full(len(seen), (seen.sum() + 0.5) / exposure.sum())
    totals = [np.bincount(column, seen) + _FACTOR_PRIOR for column in codes]
    factors = [np.ones(len(total)) for total in totals]
    for _ in range(_SWEEPS):
        for column, total, factor in zip(codes, totals, factors, strict=True):
            step = total / (np.bincount(column, exposure * level) + _FACTOR_PRIOR * factor)
            factor *= step
            level *= step[column]
    return level


def prior_strength(amount: Floats, expected: Floats, dispersion: Floats) -> float:
    """Return how many events the model is worth, given how far the cells scatter around it."""
    informative = expected > 0
    size = (expected / dispersion)[informative]
    surplus = ((amount - expected) / dispersion)[informative] ** 2 / size - 1
    least = 1e-3 / size.max()
    variance = 1 / size.mean()
    for _ in range(4):
        weight = size / (1 + variance * size) ** 2
        variance = max(float(weight @ surplus / (weight @ size)), variance / 10, least)
    return float(1 / variance)
