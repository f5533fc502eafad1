"""How often each scheme meets its target at practical sizes.

python -m benchmarks.scheme_accuracy [recovery] [estimate_all] [corruption] [error_bars] [quantiles]
"""

import sys

import numpy as np

from benchmarks.harness import print_table
from sparsense import EnergySketch, QuantileSketch
from sparsense.schemes import CormodeMuthukrishnan, Iwen
from tests.schemes import signals
from tests.schemes.trials import RACES, coverage

SMALL, LARGE = (2**20, 20), (2**32, 100)
SCHEMES = {
    "`cormode-muthukrishnan`": "cormode-muthukrishnan",
    "`chaining`": "chaining",
    "`iwen`": "iwen",
    "`iwen`, rows": Iwen(variant="rows"),
}
TRIALS = {signals.sparse: 1000, signals.power_law: 1000, signals.spikes_in_noise: 100}
HEADER = ("Scheme", "n, k", "Sparse", "Power law", "Spikes in noise")
SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def setting(n, k):
    return f"2^{n.bit_length() - 1}, {k}"


def successes(scheme, n, k, family, trials):
    """Count the trials in which the k largest entries are within 1.5 of the best squared error."""
    good = 0
    for seed in range(trials):
        signal = family(np.random.default_rng(seed), n, k)
        recovery = signal.sketched(k, n, scheme, seed).recover().top(k)
        good += signal.error(recovery) ** 2 <= 1.5 * signal.tail(k) ** 2
    return f"{good} / {trials}"


def recovery():
    rows = (
        (name, setting(*size), *(successes(scheme, *size, *case) for case in TRIALS.items()))
        for name, scheme in SCHEMES.items()
        for size in (SMALL, LARGE)
    )
    print_table("Recovery", HEADER, rows)
    print(f"\nprimes, sparse, {setting(*SMALL)}:", successes("primes", *SMALL, signals.sparse, 200))


def estimate_all(trials=200):
    """These variants read every key, so they get fewer trials and cannot take the larger n."""
    rows = (
        (
            f"`{name}`, estimate-all",
            setting(*SMALL),
            *(successes(kind(variant="estimate-all"), *SMALL, family, trials) for family in TRIALS),
        )
        for name, kind in (("cormode-muthukrishnan", CormodeMuthukrishnan), ("iwen", Iwen))
    )
    print_table("Recovery by estimating every key", HEADER, rows)


def survivals(variant, n, k, share, trials):
    good = 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        signal = signals.sparse(rng, n, k)
        sketch = signal.sketched(k, n, CormodeMuthukrishnan(variant=variant), seed)
        good += signal.error(signals.corrupted(rng, sketch, share).recover()) == 0
    return variant, setting(n, k), f"{share:.0%}", f"{good} / {trials}"


def corruption():
    cases = (
        ("bit-tests", *SMALL, 0.01, 1000),
        ("bit-tests", *LARGE, 0.01, 1000),
        ("estimate-all", *SMALL, 0.1, 50),
    )
    header = ("Variant", "n, k", "Overwritten", "Recovered")
    print_table("Corruption", header, (survivals(*case) for case in cases))


def error_bars(seeds=range(10_000, 12_000)):
    """The seeds are not those on which the bars were shaped."""
    rows = (
        (f"`{scheme}`", race, *(f"{np.mean(c):.1%}" for c in coverage(scheme, weights, seeds)))
        for scheme in ("peeling", "cormode-muthukrishnan", "iwen")
        for race, weights in RACES.items()
    )
    print_table("Covered by ±2 stderr (k = 5)", ("Scheme", "Signal", "First key", "All"), rows)


def rank_errors(kind, n, eps, trials):
    errors = []
    for seed in range(trials):
        for signal in signals.profiles(np.random.default_rng(seed), n, 2000).values():
            if kind is EnergySketch:
                sketch, weights = EnergySketch(n, eps, seed), signal.values**2
                sketch.update(*signal)
            else:
                sketch, weights = QuantileSketch(n, eps), np.abs(signal.values)
                sketch.update(signal.keys, weights)
            errors.append(signals.rank_error(signal, weights, SHARES, sketch.quantile(SHARES)))
    errors = np.ravel(errors)
    return (
        f"`{kind.__name__}`",
        f"2^{n.bit_length() - 1}",
        eps,
        f"{len(sketch.measurements):,}",
        f"{np.sum(errors > eps / 2)} / {len(errors):,}",
        f"{errors.max():.3f}",
    )


def quantiles():
    rows = (
        rank_errors(kind, n, eps, trials)
        for kind, trials in ((EnergySketch, 100), (QuantileSketch, 4))
        for n in (2**20, 2**32)
        for eps in (0.25, 0.1)
    )
    print_table("Quantiles", ("Sketch", "n", "eps", "Counters", "Past eps / 2", "Worst"), rows)


def main():
    for part in (recovery, estimate_all, corruption, error_bars, quantiles):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()


if __name__ == "__main__":
    main()
