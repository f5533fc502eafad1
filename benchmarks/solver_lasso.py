"""Races the Lasso, and the same answer under a noise bound, against celer and scikit-learn.

All run on one thread, on a matrix stored by columns, as the peers prefer. We prove a gap of 1e-6.
A peer need prove nothing: it races at the loosest tolerance that brings its objective within 1e-6
of the optimum. Give words to run only the problems whose names hold one of them.
"""

import sys
import warnings

import celer
import numpy as np
from scipy import signal, sparse
from sklearn import linear_model
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_times, print_table, show_time
from sparsense import basis_pursuit

ACCURACY = 1e-6
PEER_TOLERANCES = 10.0 ** -np.arange(2, 13)
SHARES = (0.1, 0.01)  # Of the penalty at which x becomes zero.


def gaussian(rng, m, n):
    return rng.standard_normal((n, m)).T


def correlated(rng, m, n):
    """Neighbouring columns have a correlation of 0.8."""
    return np.asfortranarray(signal.lfilter([0.6], [1, -0.8], gaussian(rng, m, n), axis=1))


def even_sparse(rng, m, n):
    return sparse.random_array((m, n), density=0.01, format="csc", rng=rng)


def word_counts(rng, m, n):
    """Each row holds 50 words, of which a few are common and most are rare."""
    chances = np.arange(1, n + 1) ** -0.7
    words = rng.choice(n, 50 * m, p=chances / chances.sum()).astype(np.int32)
    rows = np.repeat(np.arange(m, dtype=np.int32), 50)
    return sparse.csc_array((rng.random(50 * m), (rows, words)), shape=(m, n))


PROBLEMS = (
    ("Gaussian", gaussian, 1000, 5000, 50),
    ("correlated", correlated, 1000, 5000, 50),
    ("sparse, 1% filled", even_sparse, 2000, 10_000, 100),
    ("sparse, word counts", word_counts, 20_000, 50_000, 500),
    ("large Gaussian", gaussian, 2000, 10_000, 100),
)


def objective(A, y, penalty, x):
    return np.sum((A @ x - y) ** 2) / 2 + penalty * abs(x).sum()


def tuned(lasso, A, y, penalty, optimum):
    """Return a call of the peer at its loosest tolerance that is accurate enough."""
    for tol in PEER_TOLERANCES:

        def run(tol=tol):
            return lasso(penalty / len(y), tol).fit(A, y).coef_

        if objective(A, y, penalty, run()) <= optimum * (1 + ACCURACY):
            return run
    raise AssertionError("the peer never came close enough")


def celer_lasso(alpha, tol):
    return celer.Lasso(alpha, tol=tol, fit_intercept=False, max_iter=200)


def sklearn_lasso(alpha, tol):
    return linear_model.Lasso(alpha, tol=tol, fit_intercept=False, max_iter=10**5, copy_X=False)


def measurements(rng, A, k):
    x = np.zeros(A.shape[1])
    x[rng.choice(x.size, k, replace=False)] = rng.standard_normal(k)
    y = A @ x
    return y + rng.standard_normal(y.size) * y.std() / 5


def race(A, y, share):
    """Return the support's size, and the times of our two forms, celer and scikit-learn."""
    penalty = share * abs(A.T @ y).max()
    found = basis_pursuit(A, y, penalty=penalty)
    bounded = basis_pursuit(A, y, found.residual)
    optimum = objective(A, y, penalty, found.x)
    assert found.status == bounded.status == "optimal"
    assert objective(A, y, penalty, bounded.x) <= optimum * (1 + ACCURACY)
    return np.count_nonzero(found.x), best_times(
        lambda: basis_pursuit(A, y, penalty=penalty),
        lambda: basis_pursuit(A, y, found.residual),
        *(tuned(lasso, A, y, penalty, optimum) for lasso in (celer_lasso, sklearn_lasso)),
        repeats=2,
    )


def rows(words):
    ratios = []
    for name, make, m, n, k in PROBLEMS:
        if words and not any(word in name for word in words):
            continue
        rng = np.random.default_rng(1)
        A = make(rng, m, n)
        y = measurements(rng, A, k)
        for share in SHARES:
            support, times = race(A, y, share)
            ratios.append(min(times[2:]) / np.array(times[:2]))
            shown = (*map(show_time, times), *(f"{ratio:.2f}×" for ratio in ratios[-1]))
            yield f"{name}, {m:,} × {n:,}", share, support, *shown
    means = np.exp(np.log(ratios).mean(axis=0))
    yield "Geometric mean", *6 * [""], *(f"{mean:.2f}×" for mean in means)


def main(*words):
    header = "Matrix", "λ / max", "Support", "Penalty", "Bound", "celer", "scikit-learn"
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        print_table("The Lasso", (*header, "Penalty's ratio", "Bound's ratio"), rows(words))


if __name__ == "__main__":
    main(*sys.argv[1:])
