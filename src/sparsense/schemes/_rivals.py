"""How much of its place in a sorted list an estimate may owe to its own error.

The largest of many close estimates is the one that noise flattered most, so plain error bars cover
it too seldom. At worst, m estimates within reach of each other have one true value. The j-th from
either end then has the j-th most extreme of m errors.
"""

import numpy as np

from sparsense._typing import Floats


def error_tails(sizes: Floats, reach: Floats | float, others: Floats | None = None) -> Floats:
    """Return for each magnitude the chance in the tail at which its error bar should end.

    Estimates within ``reach`` of each other are rivals. ``others`` are the magnitudes that competed
    too, and were not listed. An estimate without rivals gets the usual 2.5%, and none gets more.
    """
    ranked = np.sort(sizes if others is None else np.append(sizes, others))
    start = np.searchsorted(ranked, sizes - reach, "left")
    stop = np.searchsorted(ranked, sizes + reach, "right")
    below = np.searchsorted(ranked, sizes, "left") - start
    above = stop - np.searchsorted(ranked, sizes, "right")
    place = np.minimum(below, above) + 1
    # The j-th most extreme of m lies at a tail chance of about Gamma(j) / m. This is about that
    # law's lowest 3%, by Wilson and Hilferty's cube, set so that j = 1 gives 0.025.
    lowest = place * (1 - 1 / (9 * place) - 0.5965 / np.sqrt(place)) ** 3
    return np.asarray(np.minimum(lowest / (stop - start), 0.025))


def normal_widening(tails: Floats) -> Floats:
    """Return the factor that takes two standard errors so far into a normal law's tail."""
    # Out in the tail, z² is about t - log(2πt) for t = -2 log(chance). The 0.45 makes 2.5% give 2.
    surprise = -2 * np.log(tails)
    return np.asarray(np.sqrt(surprise - np.log(2 * np.pi * surprise) + 0.45) / 2)
