"""How `basis_pursuit(A, y, "auto")` compares with declaring the noise, on sparse vectors.

Each problem draws its matrix, size, sparsity and amplitudes, and a noise from 0.1% to 10%. Give a
number to run other than 120 problems, and a second for the first seed.
"""

import sys
import time
import warnings
from collections import defaultdict

import numpy as np
from scipy import signal, sparse

from benchmarks.harness import print_table
from sparsense import basis_pursuit, operators

FIRST_SEED = 5000  # Lower ones guided the defaults.
TARGET = 1.15
MATRICES = {
    "Gaussian": lambda rng, m, n: rng.standard_normal((m, n)),
    "0/1 masks": lambda rng, m, n: 1.0 * (rng.random((m, n)) < 0.5),
    "correlated": lambda rng, m, n: signal.lfilter([0.7], [1, -0.7], rng.standard_normal((m, n))),
    "sparse": lambda rng, m, n: sparse.csr_array(
        rng.standard_normal((m, n)) * (rng.random((m, n)) < 12 / m)
    ),
    "partial DCT": lambda rng, m, n: operators.partial_dct(m, n, seed=int(rng.integers(1000))),
    "tall": lambda rng, m, n: rng.standard_normal((m, m // 2)),
}


def problem(seed):
    rng = np.random.default_rng(seed)
    name, m = list(MATRICES)[seed % len(MATRICES)], int(rng.integers(60, 300))
    A = MATRICES[name](rng, m, int(m * rng.uniform(2, 6)))
    x, k = np.zeros(A.shape[1]), int(m * rng.uniform(0.04, 0.25))
    amplitudes = rng.standard_normal(k) if rng.random() < 0.6 else rng.choice([-1, 1], k)
    x[rng.choice(x.size, k, replace=False)] = amplitudes
    sigma = 10 ** rng.uniform(-3, -1) * np.linalg.norm(A @ x) / m**0.5
    return name, A, x, A @ x + sigma * rng.standard_normal(m), sigma * m**0.5


def compare(seed):
    """Return the matrix's name, and the ratios of error, bound and time: auto over declared."""
    name, A, x, y, noise_norm = problem(seed)
    errors, times = [], []
    for bound in (noise_norm, "auto"):
        start = time.process_time()
        solution = basis_pursuit(A, y, bound)
        times.append(time.process_time() - start)
        errors.append(np.linalg.norm(solution.x - x))
    return name, errors[1] / errors[0], solution.noise_norm / noise_norm, times[1] / times[0]


def main(count=120, first=FIRST_SEED):
    results = defaultdict(list)
    with warnings.catch_warnings(action="ignore"):
        for name, *ratios in map(compare, range(first, first + count)):
            results[name].append(ratios)
    results["all"] = [ratios for each in results.values() for ratios in each]
    rows = []
    for name, ratios in results.items():
        errors, (error, bound, cost) = np.array(ratios)[:, 0], np.median(ratios, axis=0)
        within = f"{np.count_nonzero(errors <= TARGET)} of {errors.size}"
        rows.append(
            (name, within, *(f"{each:.2f}×" for each in (error, errors.max(), bound, cost)))
        )
    header = "Matrix", f"Error within {TARGET}×", "Median error", "Worst", "Median bound", "Time"
    print_table("The chosen noise bound against the declared one", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
