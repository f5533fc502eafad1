import hashlib
import tracemalloc

import numpy as np
import pytest
from scipy import fft, linalg, stats
from scipy.sparse.linalg import LinearOperator

from sparsense import operators
from sparsense._linear import has_orthonormal_rows
from sparsense.errors import InputError, LimitError

SEEDED = [getattr(operators, name) for name in operators.__all__ if name != "sample_mask"]
STRUCTURED = [operators.partial_dct, operators.partial_fourier, operators.scrambled_hadamard]


def masked(m, n):
    return operators.sample_mask(np.random.default_rng(0).permutation(n) < m)


def entries(A):
    return A @ np.eye(A.shape[1])


@pytest.mark.parametrize("make", [*SEEDED, masked])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (7, 7), (13, 64), (40, 101), (33, 1025)])
def test_the_contract(make, m, n):
    A, rng = make(m, n), np.random.default_rng(0)
    assert isinstance(A, LinearOperator)
    assert A.shape == (m, n)
    x, u = (rng.standard_normal((size, 2)) @ [1, 1j] for size in (n, m))
    x.flags.writeable = u.flags.writeable = False
    assert np.vdot(u, A @ x) == pytest.approx(np.vdot(A.H @ u, x), rel=1e-10)
    assert np.vdot(u.real, A @ x.real) == pytest.approx(np.vdot(A.H @ u.real, x.real), rel=1e-10)
    matrix = entries(A)
    np.testing.assert_allclose(A @ x, matrix @ x, atol=1e-10)
    np.testing.assert_allclose(A.H @ np.eye(m), matrix.conj().T, atol=1e-12)
    np.testing.assert_allclose(A @ np.arange(n), matrix @ np.arange(n), atol=1e-8)
    assert (A @ x.real.astype("f")).real.dtype == (A.H @ u.astype("F")).real.dtype == np.float32
    if n > 1:
        assert has_orthonormal_rows(A) == np.allclose(matrix @ matrix.conj().T, np.eye(m), 0, 1e-12)


@pytest.mark.parametrize("shape", [(35,), (5, 7)])
def test_listed_rows_are_those_of_the_plain_transform(shape):
    x, rows = np.random.default_rng(0).standard_normal(shape), [30, 0, 11]
    for make, plain in ((operators.partial_dct, fft.dctn), (operators.partial_fourier, fft.fftn)):
        np.testing.assert_allclose(make(rows, shape) @ x.ravel(), plain(x, norm="ortho").flat[rows])
    np.testing.assert_array_equal(operators.sample_mask(x > 0) @ x.ravel(), x[x > 0])


@pytest.mark.parametrize("n", [2, 32, 512])
def test_hadamard_columns_are_sylvesters_shuffled_and_negated(n):
    matches = linalg.hadamard(n) @ entries(operators.scrambled_hadamard(n, n)) / np.sqrt(n)
    order = abs(matches).argmax(axis=0)
    assert sorted(order) == list(range(n))
    np.testing.assert_allclose(abs(matches), np.eye(n)[:, order], atol=1e-12)


def test_the_dense_ensembles_have_their_distributions():
    assert stats.kstest(10 * entries(operators.gaussian(100, 200)).ravel(), "norm").pvalue > 0.01
    signs = 10 * entries(operators.rademacher(100, 200))
    np.testing.assert_allclose(abs(signs), 1)
    assert abs(signs.mean()) < 0.02
    sphere = entries(operators.uniform_spherical(3, 2000))
    np.testing.assert_allclose(np.linalg.norm(sphere, axis=0), 1)
    assert stats.kstest(sphere[0], "uniform", (-1, 2)).pvalue > 0.01  # Archimedes


DIGESTS = {
    "gaussian": "f950c7cd4a165a78",
    "partial_dct": "b07ca9310a84a54d",
    "partial_fourier": "c1abe46c5af9e47d",
    "rademacher": "031b1abd2dfd5447",
    "scrambled_hadamard": "55e9d3168cbbb9e7",
    "uniform_spherical": "55fff04cc596d7c1",
}


@pytest.mark.parametrize("name", DIGESTS)
def test_a_seed_gives_the_same_matrix_in_every_release(name):
    def digest(seed):
        matrix = entries(getattr(operators, name)(9, 21, seed=seed)).astype(complex, order="C")
        whole = np.rint(matrix.view(float) * 1e6).astype("<i8")
        return hashlib.sha256(whole.tobytes()).hexdigest()[:16]

    assert digest(7) == DIGESTS[name] != digest(8)


@pytest.mark.parametrize("make", STRUCTURED)
def test_no_matrix_is_formed(make):
    n = 1 << 16
    tracemalloc.start()
    A = make(n // 4, n)
    A.H @ (A @ np.ones(n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * n


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: operators.gaussian(0, 5), "m must be at least 1"),
        (lambda: operators.gaussian(2.5, 5), "whole number"),
        (lambda: operators.rademacher(2, 5, seed=-1), "seed"),
        (lambda: operators.partial_dct(6, 5), "6 distinct rows out of 5"),
        (lambda: operators.partial_dct([1, 1], 5), "twice"),
        (lambda: operators.partial_dct([5], 5), r"range\(5\)"),
        (lambda: operators.partial_fourier([True, False], 2), "flatnonzero"),
        (lambda: operators.sample_mask([0, 2, 5]), "only True and False"),
        (lambda: operators.sample_mask([False]), "no sample"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_matrix_too_large_to_hold_is_refused():
    with pytest.raises(LimitError, match="partial_dct"):
        operators.gaussian(10**5, 10**6)
