"""Data for trials of the schemes, and ways to score an answer. The benchmarks use them too."""

import numpy as np

from sparsense import Sketch
from tests.schemes.signals import Signal


def zipf_keys(rows, seed=0):
    """Zipf(1.1) ranks without an upper end: about a third of the rows hold a key seen once."""
    return np.random.default_rng(seed).zipf(1.1, rows).astype(np.uint64)


def distinct_keys(count, rng):
    """Random 63-bit keys; a repeat is too rare to matter."""
    return rng.integers(0, 2**63, count, dtype=np.uint64)


def recover(keys, values, seed, k=100):
    sketch = Sketch(k, keys="uint", seed=seed)
    sketch.update(keys, values, threads=1)
    return sketch.recover()


def truth_of(recovery, keys, values):
    """Return each listed key's true value, and the largest magnitude that was left out."""
    places = np.minimum(np.searchsorted(keys, recovery.keys), len(keys) - 1)
    real = keys[places] == recovery.keys
    left_out = np.delete(np.abs(values), places[real])
    return np.where(real, values[places], 0), left_out.max(initial=0)


def is_right(recovery, keys, values):
    true, left_out = truth_of(recovery, keys, values)
    return left_out == 0 and np.allclose(recovery.values, true, rtol=1e-9, atol=1e-12)


def signs(count, rng):
    return rng.choice([-1.0, 1.0], count)


SPARSE = {
    "equal": lambda k, rng: (np.sort(distinct_keys(k, rng)), signs(k, rng)),
    "consecutive": lambda k, rng: (np.arange(k, dtype=np.uint64), np.ones(k)),
    "fractional": lambda k, rng: (np.sort(distinct_keys(k, rng)), rng.normal(size=k)),
}


def spikes_in_noise(rng, height, tail=20_000):
    """100 spikes of ``height`` times the noise's ℓ2 norm over √100. The spikes come first."""
    noise = rng.normal(size=tail)
    values = np.append(signs(100, rng) * height * np.linalg.norm(noise) / 10, noise)
    return np.sort(distinct_keys(len(values), rng)), values


RACES = {
    "300 Gaussian weights": lambda rng: rng.normal(size=300),
    "30 equal spikes in noise": lambda rng: np.append(np.full(30, 10.0), rng.normal(size=300)),
}


def coverage(scheme, weights, seeds, n=2**20, k=5):
    """Say whether ±2 stderr holds the truth: for each first listed key, and for every key."""
    first, every = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        values = weights(rng)
        signal = Signal(rng.choice(n, len(values), replace=False), values)
        found = signal.sketched(k, n, scheme, seed).recover()
        covered = np.abs(found.values - signal.at(found.keys)) <= 2 * found.stderr
        first.extend(covered[:1])
        every.extend(covered)
    return first, every
