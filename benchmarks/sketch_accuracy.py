"""How often the default scheme is right, and how well it knows, over many seeds.

Name tables on the command line to run only those.
"""

import sys

import numpy as np

from benchmarks.harness import print_table
from benchmarks.streams import distinct_keys, zipf_keys
from sparsense import Sketch
from tests.schemes.trials import SPARSE, is_right, recover, spikes_in_noise, truth_of


def exact_share(family, count, k, trials):
    """Return the share of trials that were exact, and how many of those were wrong."""
    exact = wrong = 0
    for seed in range(trials):
        keys, values = SPARSE[family](count, np.random.default_rng(seed))
        recovery = recover(keys, values, seed, k)
        exact += recovery.exact
        wrong += recovery.exact and not is_right(recovery, keys, values)
    return f"{exact / trials:.1%}", wrong


def exact():
    def rows():
        sizes = [(k, k, 2000) for k in (1, 10, 32, 100)] + [(1000, 1000, 300), (10**4, 10**4, 100)]
        for k, count, trials in sizes + [(100, load, 300) for load in (200, 300, 400, 600)]:
            shares, wrong = zip(*(exact_share(f, count, k, trials) for f in SPARSE), strict=True)
            yield f"{k:,}", f"{count:,}", f"{trials:,}", *shares, sum(wrong)

    header = ("k", "Keys", "Trials", "±1", "Consecutive", "Fractional", "Exact but wrong")
    print_table("Share of recoveries that are exact", header, rows())


def churn(trials=100):
    """100 keys stay while a million others are inserted, and then deleted in another order."""

    def row(name, draw):
        right = 0
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            keys, weights = np.sort(distinct_keys(1_000_100, rng)), draw(rng, 1_000_100)
            gone = rng.permutation(np.arange(100, len(keys)))
            recovery = recover(
                np.append(keys, keys[gone]), np.append(weights, -weights[gone]), seed
            )
            right += recovery.exact and is_right(recovery, keys[:100], weights[:100])
        return name, trials, f"{right / trials:.0%}"

    draws = {
        "Whole": lambda rng, count: rng.integers(1, 20, count),
        "Fractional": lambda rng, count: rng.uniform(1, 100, count),
    }
    rows = (row(*pair) for pair in draws.items())
    print_table(
        "A million keys inserted and deleted", ("Weights", "Trials", "Exact and right"), rows
    )


def zipf():
    found, sizes = [], []
    for stream in range(4):
        keys, counts = np.unique(zipf_keys(10_000_000, stream), return_counts=True)
        top = keys[np.argsort(-counts)[:100]]
        for seed in range(50 * stream, 50 * stream + 50):
            sketch = Sketch(100, keys="uint", seed=seed)
            sketch.update(keys, counts, threads=1)
            data = sketch.to_bytes()
            found.append(np.isin(top, Sketch.from_bytes(data).recover().keys).mean())
            sizes.append(len(data) / 1024)
    row = (len(found), f"{np.mean(found):.2%}", f"{min(found):.0%}", f"{max(sizes):.1f} KiB")
    print_table("10M Zipf updates", ("Trials", "Top 100 found", "Worst", "Largest file"), [row])


def honesty(trials=3000):
    rng = np.random.default_rng(0)
    zipf_data = np.unique(zipf_keys(100_000), return_counts=True)
    signals = {
        "Zipf": (zipf_data[0], zipf_data[1].astype(float)),
        "Flat: 600 keys of 1": SPARSE["consecutive"](600, rng),
        "Flat: 1,000 keys in 500 to 1,500": (
            np.sort(distinct_keys(1000, rng)),
            rng.uniform(500, 1500, 1000),
        ),
        "Flat: 1,500 keys in 1 to 5": (
            np.arange(1500, dtype=np.uint64),
            rng.integers(1, 6, 1500).astype(float),
        ),
        "Spikes, noise of twice their energy": spikes_in_noise(rng, 0.5**0.5),
        "Spikes, noise of equal energy": spikes_in_noise(rng, 1),
        "Spikes, noise of a quarter of it": spikes_in_noise(rng, 2),
    }

    def rows():
        for name, (keys, values) in signals.items():
            invented = covered = listed = held = 0
            for seed in range(trials):
                recovery = recover(keys, values, seed)
                true, left_out = truth_of(recovery, keys, values)
                invented += (true == 0).any()
                covered += np.sum(np.abs(recovery.values - true) <= 2 * recovery.stderr)
                listed += len(recovery)
                held += left_out <= recovery.floor
            coverage = f"{covered / listed:.1%}"
            yield name, f"{listed / trials:.0f}", invented, coverage, f"{held / trials:.1%}"

    header = ("Data", "Keys listed", "Decodes with an invented key", "±2 stderr", "Floor holds")
    print_table(f"Honesty in {trials:,} decodes each", header, rows())


def threshold(trials=100):
    heights = (0.6, 0.8, 1, 1.2, 1.4, 1.6, 2)
    shares = []
    for height in heights:
        found = 0
        for seed in range(trials):
            keys, values = spikes_in_noise(np.random.default_rng(seed), height)
            found += np.isin(keys[:100], recover(keys, values, seed).keys).mean()
        shares.append(f"{found / trials:.1%}")
    print_table(
        "Spikes found", ("Magnitude ÷ (tail / √k)", *map(str, heights)), [("Found", *shares)]
    )


def main(names=()):
    for table in (exact, churn, zipf, honesty, threshold):
        if not names or table.__name__ in names:
            table()


if __name__ == "__main__":
    main(sys.argv[1:])
