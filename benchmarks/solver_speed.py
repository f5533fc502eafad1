"""Races `basis_pursuit` against spgl1 and scikit-learn's LARS, on one thread.

Our times include checking the input and the certificate. Every answer of ours is checked here too.
"""

import tracemalloc

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from skimage import data
from sklearn.linear_model import lars_path
from spgl1 import spgl1
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_times, print_races, print_table
from sparsense import basis_pursuit, transforms

ERROR = 1e-6
REPEATS = 2
# spgl1's tolerances, loosest first. It races with the first that is accurate enough.
PEER_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)


def opaque_dct(rng, m, n, signs=1.0):
    """A partial DCT as a user would write it, so that the solver must discover its structure."""
    rows = np.sort(rng.choice(n, m, replace=False))
    scrambled = np.ndim(signs) > 0

    def forward(x):
        return fft.dct(x * signs if scrambled else x, norm="ortho")[rows]

    def backward(y):
        full = np.zeros(n, y.dtype)
        full[rows] = y
        x = fft.idct(full, norm="ortho")
        return x * signs if scrambled else x

    return LinearOperator((m, n), forward, backward, dtype=float)


def spikes(rng, n, k):
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return x


def error(found, x):
    return np.linalg.norm(found - x) / np.linalg.norm(x)


def proved(*args, **options):
    solution = basis_pursuit(*args, **options)
    assert solution.status == "optimal"
    return solution.x


def tuned_spgl1(A, y, x, goal, sigma=0.0):
    """Return a call of spgl1 at its loosest setting that comes within `goal` of x."""
    for tol in PEER_TOLERANCES:

        def run(tol=tol):
            return spgl1(A, y, sigma=sigma, opt_tol=tol, bp_tol=tol, ls_tol=tol, iter_lim=5000)[0]

        if error(run(), x) <= goal:
            break
    else:
        print(f"spgl1 never came within {goal:.2g}; it races at its tightest setting")
    return run


def lars(A, y):
    return lars_path(A, y, method="lasso", max_iter=5000, return_path=False, alpha_min=0)[2]


def sparse_dct(m, n, k):
    rng = np.random.default_rng(0)
    A, x = opaque_dct(rng, m, n), spikes(rng, n, k)
    y = A @ x
    assert error(proved(A, y), x) <= ERROR
    times = best_times(lambda: proved(A, y), tuned_spgl1(A, y, x, ERROR), repeats=REPEATS)
    yield f"partial DCT {m} × {n}, k = {k}", "spgl1", *times, 10


def dense(k, targets, problems):
    """Mean times over several problems, whether or not Basis Pursuit recovers them."""
    totals = np.zeros(1 + len(targets))
    for seed in range(problems):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((500, 2000)) / np.sqrt(500), spikes(rng, 2000, k)
        y = A @ x
        assert error(proved(A, y), x) <= ERROR or abs(proved(A, y)).sum() < abs(x).sum()
        runs = [lambda A=A, y=y: proved(A, y), lambda A=A, y=y: lars(A, y)]
        if "spgl1" in targets:
            runs.append(tuned_spgl1(A, y, x, ERROR))
        totals += best_times(*runs, repeats=REPEATS)
    for (peer, target), total in zip(targets.items(), totals[1:], strict=True):
        task = f"Gaussian 500 × 2000, k = {k}, mean of {problems}"
        yield task, peer, totals[0] / problems, total / problems, target


def noisy_dct(m=8192, n=65536, k=800):
    """We solve to a gap of 1e-6. spgl1 need only come within 1% of our error in the signal."""
    rng = np.random.default_rng(0)
    A, x = opaque_dct(rng, m, n), spikes(rng, n, k)
    noise = rng.standard_normal(m)
    sigma = 0.01 * np.linalg.norm(A @ x)
    y = A @ x + noise * (sigma / np.linalg.norm(noise))
    peer = tuned_spgl1(A, y, x, 1.01 * error(proved(A, y, sigma), x), sigma)
    times = best_times(lambda: proved(A, y, sigma), peer)
    yield f"partial DCT {m} × {n}, k = {k}, 1% noise", "spgl1", *times, 3


def photo():
    image = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
    rng = np.random.default_rng(0)
    signs = rng.choice(np.float32([-1, 1]), image.size)
    A, W = opaque_dct(rng, image.size // 4, image.size, signs), transforms.wavelet(image.shape)
    y = A @ image.ravel()
    times = best_times(
        lambda: proved(A, y, transform=W, tol=0.01), lambda: spgl1(A @ W.H, y), repeats=REPEATS
    )
    yield "256 × 256 photo from 25%, wavelets, to a 1% gap", "spgl1, defaults", *times, 5


def races():
    yield from sparse_dct(8192, 65536, 800)
    yield from sparse_dct(8192, 262144, 500)
    yield from dense(50, {"LARS": 2, "spgl1": 8}, problems=10)
    yield from dense(120, {"LARS": 3}, problems=20)
    yield from noisy_dct()
    yield from photo()


def memory():
    for n in (1 << 16, 1 << 18, 1 << 20):
        rng = np.random.default_rng(0)
        A = opaque_dct(rng, 8192, n)
        y = A @ spikes(rng, n, 400)
        tracemalloc.start()
        proved(A, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{n:,}", f"{peak / 2**20:.0f} MiB", f"{peak / n:.0f}"


def main():
    with threadpool_limits(1):
        print_races("Basis Pursuit", races())
        print_table(
            "Basis Pursuit's memory, m = 8192", ("n", "Peak", "Bytes per unknown"), memory()
        )


if __name__ == "__main__":
    main()
