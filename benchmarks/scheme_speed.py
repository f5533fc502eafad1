"""The schemes side by side, and how their decoding time grows with n."""

import functools

import numpy as np

from benchmarks.harness import best_times, print_table, show_time
from sparsense import Sketch, basis_pursuit, operators
from sparsense.schemes import Chaining, CormodeMuthukrishnan, Iwen, Primes
from tests.schemes import signals

N, K = 2**20, 20
SUBLINEAR = {
    "`cormode-muthukrishnan`": CormodeMuthukrishnan(),
    "`chaining`": Chaining(),
    "`iwen`": Iwen(),
    "`iwen`, rows": Iwen(variant="rows"),
}
OTHERS = {
    "`primes`": Primes(),
    "`cormode-muthukrishnan`, explicit": CormodeMuthukrishnan(variant="explicit"),
    "`cormode-muthukrishnan`, estimate-all": CormodeMuthukrishnan(variant="estimate-all"),
    "`iwen`, estimate-all": Iwen(variant="estimate-all"),
    "`cormode-muthukrishnan`, proven": CormodeMuthukrishnan(sizing="proven"),
    "`chaining`, proven": Chaining(sizing="proven"),
    "`iwen`, proven": Iwen(sizing="proven"),
}


def decoding(scheme, n, k):
    """Return a sketch of a k-sparse signal, having checked that it decodes."""
    signal = signals.sparse(np.random.default_rng(0), n, k)
    sketch = signal.sketched(k, n, scheme)
    assert signal.error(sketch.recover()) == 0
    return sketch


def side_by_side():
    rng = np.random.default_rng(0)
    keys, weights = rng.permutation(N)[:100_000], rng.normal(size=100_000)
    for name, scheme in ({"`peeling`": "peeling"} | SUBLINEAR | OTHERS).items():
        sketch, stream = decoding(scheme, N, K), Sketch(K, n=N, scheme=scheme)
        update = functools.partial(stream.update, keys, weights, threads=1)
        adding, reading = best_times(update, sketch.recover, repeats=2)
        counters = f"{len(sketch.measurements):,}"
        yield name, counters, f"{len(keys) / adding / 1e6:.2g}M", show_time(reading)
    x = np.bincount(*signals.sparse(rng, N, K), N)
    matrix = operators.partial_dct(1000, N, seed=0)
    y, found = matrix @ x, []
    [solving] = best_times(lambda: found.append(basis_pursuit(matrix, y).x), repeats=1)
    assert np.allclose(found[0], x, atol=1e-4)
    yield "Basis Pursuit, partial DCT", f"{len(y):,}", "whole vectors only", show_time(solving)


def growth(k=100):
    every = np.arange(2**24)
    for name, scheme in SUBLINEAR.items():
        short, medium, long = (decoding(scheme, 2**bits, k) for bits in (20, 24, 60))
        times = best_times(short.recover, medium.recover, long.recover, repeats=9)
        [scanning] = best_times(functools.partial(medium.estimate, every), repeats=1)
        ratios = f"{times[2] / times[0]:.1f}×", f"{scanning / times[1]:,.0f}×"
        yield name, show_time(times[0]), show_time(times[2]), ratios[0], ratios[1]


def main():
    header = ("Scheme", "Counters", "Updates a second", "Decode")
    print_table("Side by side (n = 2^20, k = 20)", header, side_by_side())
    header = ("Scheme", "n = 2^20", "n = 2^60", "Ratio", "Faster than estimating all 2^24 keys")
    print_table("Decoding as n grows (k = 100)", header, growth())


if __name__ == "__main__":
    main()
