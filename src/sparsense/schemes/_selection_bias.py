"""Widens error bars for the winner's curse.

The largest of many close estimates is likely the one whose error was most positive, so plain error
bars cover it too seldom. At worst, m estimates that lie close together all have one true value. The
j-th from either end then has the j-th most extreme of m errors.
"""

import numpy as np

from sparsense._typing import Floats


def error_tails(sizes: Floats, reach: Floats | float, others: Floats | None = None) -> Floats:
    """Return, for each magnitude, the tail probability at which its error bar should end.

    Estimates within ``reach`` of each other count as close. ``others`` are the magnitudes that were
    estimated too, but not listed. An estimate with none close to it gets the usual 2.5%, and none
    gets more.
    """
    ranked = np.sort(sizes if others is None else np.append(sizes, others))
    start = np.searchsorted(ranked, sizes - reach, "left")
    stop = np.searchsorted(ranked, sizes + reach, "right")
    below = np.searchsorted(ranked, sizes, "left") - start
    above = stop - np.searchsorted(ranked, sizes, "right")
    rank = np.minimum(below, above) + 1
    # The j-th most extreme of m lies at a tail probability of about Gamma(j) / m. This is about
    # that distribution's 3% quantile, by the Wilson-Hilferty approximation, set so that j = 1 gives
    # 0.025.
    lowest = rank * (1 - 1 / (9 * rank) - 0.5965 / np.sqrt(rank)) ** 3
    return np.asarray(np.minimum(lowest / (stop - start), 0.025))


def normal_widening(tails: Floats) -> Floats:
    """Return the factor that takes two standard errors out to these normal tail probabilities."""
    # Out in the tail, z² is about t - log(2πt) for t = -2 log(probability). The 0.45 makes 2.5%
    # give 2.
    t = -2 * np.log(tails)
    return np.asarray(np.sqrt(t - np.log(2 * np.pi * t) + 0.45) / 2)
