"""Is `exact` ever false, and is a key ever invented? Many small decodes against exact sums.

``python -m benchmarks.sketch_trust [DECODES]``. The default is 100,000; the docs quote a million.
Every decode has its own data, seed, k and key range, and is of a difference of two sketches.
"""

import sys
from collections import Counter
from fractions import Fraction

import numpy as np

from benchmarks.harness import print_table
from sparsense import Sketch
from sparsense.values.amounts import Amounts

MOST_PLACES = 6
KEY_RANGES = (1 << 10, 1 << 16, 1 << 32, 1 << 63)


def signed(rng, count, bits):
    """Integers of either sign whose sizes are spread evenly over up to ``bits`` bits."""
    return rng.integers(-(2**62), 2**62, count) >> (62 - rng.integers(1, bits + 1, count))


def cancelling(rng, k, bits):
    """Two sides that hold the same sums split differently, but for up to k small changes."""
    count = rng.integers(1, 3 * k + 2)
    rows, totals, parts = np.arange(count), signed(rng, count, bits), signed(rng, count, bits)
    changes = rng.integers(-3, 4, count) * (rows < rng.integers(0, k + 1))
    return (np.append(rows, rows), np.append(parts, totals - parts + changes)), (rows, totals)


def plain(rng, count, weights):
    cut = rng.integers(0, count + 1)
    rows = np.arange(count)
    return (rows[:cut], weights[:cut]), (rows[cut:], weights[cut:])


def few_keys(rng, k):
    count = rng.integers(1, 4 * k + 1)
    return plain(rng, count, signed(rng, count, rng.integers(1, 30))), 0, False


def too_many_keys(rng, k):
    count = rng.integers(100, 500)
    return plain(rng, count, signed(rng, count, rng.integers(1, 12))), 0, False


def near_the_limit(rng, k):
    count = rng.integers(1, k + 1)
    weights = signed(rng, count, 50)
    weights[0] = 2**53 - rng.integers(-3, 1000) - np.abs(weights[1:]).sum()
    return plain(rng, count, weights), 0, False


FAMILIES = {
    "Whole weights, up to 4k keys": few_keys,
    "Whole weights, 100 to 500 keys": too_many_keys,
    "Whole weights whose absolute sum is about 2^53": near_the_limit,
    "Cancelling whole weights up to 2^61": lambda rng, k: (
        cancelling(rng, k, rng.integers(45, 62)),
        0,
        False,
    ),
    "Cancelling decimals, 1 to 6 places": lambda rng, k: (
        cancelling(rng, k, rng.integers(5, 56)),
        int(rng.integers(1, MOST_PLACES + 1)),
        False,
    ),
    "The same decimals as floats": lambda rng, k: (
        cancelling(rng, k, rng.integers(5, 44)),
        int(rng.integers(1, MOST_PLACES + 1)),
        True,
    ),
}


def trial(family, rng):
    """Return a recovery, the true totals in units, the units in 1, and whether floats went in."""
    k, n = int(rng.choice((1, 2, 5, 10, 20))), KEY_RANGES[rng.integers(len(KEY_RANGES))]
    sides, places, as_floats = family(rng, k)
    pool = rng.integers(0, n, 500) if rng.random() < 0.5 else np.arange(500)
    new = Sketch(k, n=n, seed=int(rng.integers(2**63)))
    old, truth = new.empty_like(), Counter()
    for sketch, sign, (rows, units) in zip((new, old), (1, -1), sides, strict=True):
        sketch.update(pool[rows], units / 10**places if as_floats else Amounts(units, places))
        for key, unit in zip(pool[rows].tolist(), units.tolist(), strict=True):
            truth[key] += sign * unit
    return (new - old).recover(), truth, 10**places, as_floats


def is_right(found, truth, unit, as_floats):
    """To the last digit; or for floats, within the stated bounds of the decimals they stood for."""
    if not as_floats:
        listed = {key: Fraction(value) * unit for key, value in found.to_decimals().items()}
        return listed == {key: total for key, total in truth.items() if total}
    values = found.to_dict()
    bounds = dict(zip(values, (2 * found.stderr).tolist(), strict=True))
    return all(
        abs(Fraction(values.get(key, 0)) - Fraction(total, unit)) <= bounds.get(key, found.floor)
        for key, total in truth.items()
        if total or key in values
    )


def rows(decodes):
    for seed, (name, family) in enumerate(FAMILIES.items()):
        rng, count = np.random.default_rng(seed), -(-decodes // len(FAMILIES))
        exact = wrong = invented = invented_in_exact = 0
        for _ in range(count):
            found, truth, unit, as_floats = trial(family, rng)
            strays = sum(not truth[key] for key in found.keys.tolist())
            exact += found.exact
            wrong += found.exact and not is_right(found, truth, unit, as_floats)
            invented += strays
            invented_in_exact += strays * found.exact
        yield name, f"{count:,}", f"{exact / count:.1%}", wrong, invented, invented_in_exact


def main(decodes=100_000):
    header = ("Data", "Decodes", "Exact", "Exact but wrong", "Invented keys", "Of those, in exact")
    print_table("False answers", header, rows(int(decodes)))


if __name__ == "__main__":
    main(*sys.argv[1:])
