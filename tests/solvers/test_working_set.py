"""The working-set method alone, and its compiled sweeps against a plain twin."""

import numpy as np
import pytest
from scipy import sparse

from sparsense import basis_pursuit
from sparsense.solvers.methods import sequence
from sparsense.solvers.methods.working_set import _sweeps
from tests.solvers import problems, test_penalty

FORMS = [
    form for form in test_penalty.FORMS if not {"variation", "frame", "basis"} & {*form.split()}
]
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]


@pytest.fixture
def alone(monkeypatch, as_if_large):
    monkeypatch.setattr(sequence, "METHODS", [sequence._try_working_set])


def plain_sweep(B, y, x, weights, penalty, nonnegative, parts):
    x = x.copy()
    for entry, weight in enumerate(weights):
        at = slice(entry * parts, (entry + 1) * parts)
        energy = np.sum(B[:, at.start] ** 2)
        pull = (y - x @ B.T) @ B[:, at] + energy * x[:, at]
        pull = np.maximum(pull, 0) if nonnegative else pull
        size = np.linalg.norm(pull)
        x[:, at] = pull * (1 - penalty * weight / size) / energy if size > penalty * weight else 0
    return x


@pytest.mark.parametrize(
    ("sides", "parts", "nonnegative"),
    [(1, 1, False), (1, 1, True), (1, 2, False), (3, 1, True), (2, 2, False)],
)
@pytest.mark.parametrize("kernel", ["gram", np.int32, np.int64])
def test_the_sweeps_match_their_twin(kernel, sides, parts, nonnegative):
    rng = np.random.default_rng(0)
    B = problems.normal(rng, (9, 13), True) * (rng.random((9, 13)) < 0.6)
    B[:, 4] = 0
    B = np.kron(B.real, np.eye(2)) + np.kron(B.imag, [[0, -1], [1, 0]]) if parts == 2 else B.real
    y, x = rng.standard_normal((sides, len(B))), rng.random((sides, B.shape[1]))
    weights, history = rng.random(13) * (np.arange(13) != 2), np.empty((3, *x.shape))
    expected = [x.copy()]
    for _ in history:
        expected.append(plain_sweep(B, y, expected[-1], weights, 2.0, nonnegative, parts))
    rest = x, (B**2).sum(axis=0)[::parts].copy(), weights, 2.0, nonnegative, 0.0, history
    if kernel == "gram":
        kept = (y - x @ B.T) @ B
        _sweeps.sweep_gram(B.T @ B, kept, *rest)
        np.testing.assert_allclose(kept, (y - x @ B.T) @ B, atol=1e-12)
    else:
        kept, csc = y - x @ B.T, sparse.csc_array(B)
        _sweeps.sweep_sparse(
            csc.data, csc.indices.astype(kernel), csc.indptr.astype(kernel), kept, *rest
        )
        np.testing.assert_allclose(kept, y - x @ B.T, atol=1e-12)
    np.testing.assert_allclose(history, expected[1:], atol=1e-12)


def kernel_arguments(kernel):
    """Return valid arguments for three columns of four rows."""
    common = {
        "values": np.zeros((1, 3)),
        "energies": np.ones(3),
        "weights": np.ones(3),
        "penalty": 1.0,
        "nonnegative": False,
        "enough": 0.0,
        "history": np.empty((2, 1, 3)),
    }
    if kernel is _sweeps.sweep_gram:
        return {"gram": np.eye(3), "correlations": np.ones((1, 3)), **common}
    columns = {"data": np.ones(3), "rows": np.array([0, 1, 3]), "starts": np.arange(4)}
    return {**columns, "residual": np.ones((1, 4)), **common}


@pytest.mark.parametrize("kernel", [_sweeps.sweep_gram, _sweeps.sweep_sparse])
def test_the_sweeps_refuse_an_array_that_is_too_short(kernel):
    valid = kernel_arguments(kernel)
    assert kernel(**valid) == 0
    for name, array in valid.items():
        first_axis = 1 if name == "history" else 0  # Any number of sweeps will do.
        for axis in range(first_axis, np.ndim(array)):
            for short in (np.delete(array, -1, axis), array.take([], axis)):
                with pytest.raises(ValueError, match=r"must|outside"):
                    kernel(**{**valid, name: np.ascontiguousarray(short)})


@pytest.mark.parametrize(
    ("name", "indices"),
    [
        ("rows", [0, -1, 3]),
        ("rows", [0, 4, 3]),
        ("starts", [0, 9, 2, 3]),
        ("starts", [-1, 1, 2, 3]),
    ],
)
def test_the_sparse_sweep_refuses_an_index_out_of_range(name, indices):
    arguments = {**kernel_arguments(_sweeps.sweep_sparse), name: np.array(indices)}
    with pytest.raises(ValueError, match=r"must|outside"):
        _sweeps.sweep_sparse(**arguments)


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", FORMS)
def test_it_proves_both_forms(form, layout):
    A, y, penalty, options = test_penalty.lasso(0, "gaussian", form)
    found = basis_pursuit(layout(A), y, penalty=penalty, **options)
    test_penalty.assert_proved(found, A, y, penalty, **options)
    bounded = basis_pursuit(layout(A), y, found.residual, **options)
    problems.assert_proved(bounded, A, y, noise_norm=found.residual, **options)


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("layout", LAYOUTS[1:3])
@pytest.mark.parametrize("ensemble", problems.ENSEMBLES)
def test_it_needs_few_iterations_on_more_columns_than_one_round_takes(ensemble, layout):
    A, y, penalty, _ = test_penalty.lasso(1, ensemble, "", 0.02, size=250)
    found = basis_pursuit(layout(A), y, penalty=penalty)
    test_penalty.assert_proved(found, A, y, penalty)
    bounded = basis_pursuit(layout(A), y, found.residual)
    problems.assert_proved(bounded, A, y, noise_norm=found.residual)
    assert found.iterations + bounded.iterations < 1000


@pytest.mark.usefixtures("alone")
def test_duplicate_entries_of_a_sparse_matrix_add_up_and_stay_as_they_are():
    rng = np.random.default_rng(2)
    data, rows = rng.standard_normal(600), rng.integers(20, size=600)
    A = sparse.csc_array((data.copy(), rows.copy(), np.arange(0, 601, 15)), shape=(20, 40))
    y = rng.standard_normal(20)
    test_penalty.assert_proved(basis_pursuit(A, y, penalty=1), A.toarray(), y, 1)
    np.testing.assert_array_equal(A.data, data)
    np.testing.assert_array_equal(A.indices, rows)
