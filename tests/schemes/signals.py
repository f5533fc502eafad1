"""Signals for the schemes' benchmarks and tests, and exact measures of an answer's error."""

from typing import NamedTuple

import numpy as np

from sparsense import Sketch


class Signal(NamedTuple):
    keys: np.ndarray
    values: np.ndarray

    def sketched(self, k, n, scheme, seed=0):
        sketch = Sketch(k, n=n, scheme=scheme, seed=seed)
        sketch.update(self.keys, self.values, threads=1)
        return sketch

    def tail(self, k, order=2):
        """The norm of the signal without its k largest entries."""
        return float(np.linalg.norm(np.sort(np.abs(self.values))[::-1][k:], order))

    def at(self, keys):
        """The true value of each key."""
        order = np.argsort(self.keys)
        rows = order[np.minimum(np.searchsorted(self.keys[order], keys), len(order) - 1)]
        return np.where(self.keys[rows] == keys, self.values[rows], 0.0)

    def missed(self, recovery):
        """The true values of the keys that a recovery leaves out."""
        return self.values[~np.isin(self.keys, recovery.keys)]

    def error(self, recovery, order=2):
        errors = np.append(recovery.values - self.at(recovery.keys), self.missed(recovery))
        return float(np.linalg.norm(errors, order))


def _keys(rng, n, count):
    return rng.choice(min(n, 2**63 - 1), count, replace=False)


def _signs(rng, count):
    return rng.choice([-1.0, 1.0], count)


def sparse(rng, n, k):
    return Signal(_keys(rng, n, k), _signs(rng, k))


def consecutive(rng, n, k):
    return Signal(rng.integers(min(n, 2**63) - k) + np.arange(k), _signs(rng, k))


def power_law(rng, n, k, decay=2):
    return Signal(_keys(rng, n, 10 * k), _signs(rng, 10 * k) / np.arange(1, 10 * k + 1) ** decay)


def spikes_in_noise(rng, n, k, noisy_keys=100_000):
    """Spikes of ±1, and Gaussian noise with the same energy."""
    noise = rng.normal(size=noisy_keys)
    values = np.append(_signs(rng, k), noise * np.sqrt(k / (noise @ noise)))
    return Signal(_keys(rng, n, k + noisy_keys), values)


def corrupted(rng, sketch, share):
    """The sketch with a share of its counters overwritten by garbage of any size."""
    counters = sketch.measurements
    hit = rng.choice(len(counters), round(share * len(counters)), replace=False)
    counters[hit] = _signs(rng, len(hit)) * 10 ** rng.uniform(-1, 9, len(hit))
    return sketch.with_measurements(counters)


def rank_error(signal, weights, shares, keys):
    """How far each share is from the shares that its key covers, as a fraction of all weight."""
    order = np.argsort(signal.keys)
    sums = np.append(0, np.cumsum(weights[order])) / weights.sum()
    before = sums[np.searchsorted(signal.keys[order], keys, side="left")]
    through = sums[np.searchsorted(signal.keys[order], keys, side="right")]
    return np.maximum(np.maximum(before - shares, shares - through), 0)


def profiles(rng, n, count):
    """Signals whose weight is laid along the keys in different ways, by name."""
    run, spread = rng.integers(n - count + 1) + np.arange(count), _keys(rng, n, count)
    return {
        "alternating": Signal(run, (-1.0) ** np.arange(count)),
        "Gaussian": Signal(spread, rng.normal(size=count)),
        "power law": Signal(spread, _signs(rng, count) / np.arange(1, count + 1) ** 0.7),
        "spikes": Signal(spread[:8], _signs(rng, 8)),
        "every scale": Signal(
            keys := np.unique((float(n) ** rng.random(count)).astype(np.int64) - 1),
            _signs(rng, len(keys)),
        ),
    }
