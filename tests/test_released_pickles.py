"""Pickles written by releases 30cc11f (v1) and 469370b (v2) load, and still work."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import sparsense
from sparsense import Sketch, operators, transforms

FOLDER = Path(__file__).parent / "golden" / "pickles"
MEASURED = [path.name.removesuffix("-v1.pickle") for path in sorted(FOLDER.glob("measured-*"))]


def released(name, version=1):
    return pickle.loads((FOLDER / f"{name}-v{version}.pickle").read_bytes())


def test_sketches_and_their_answers():
    for found in (released("sketch").recover(), released("recovery")):
        assert found.top(5).to_dict() == pytest.approx({"a rather long key": 5, "tea": -2.5})
        assert found.exact
        assert found.top(1).to_arrow()["key"].to_pylist() == ["a rather long key"]
    assert released("energy").quantile(0.5) == released("quantile").quantile(0.5) == 3


def test_solutions():
    solution = released("solution")
    assert (solution.status, solution.error) == ("optimal", None)
    assert np.allclose(solution.x, 2 * (np.arange(24) == 3), atol=1e-6)
    assert released("solution-image").x.shape == (16, 16)


@pytest.mark.parametrize("name", [*MEASURED, "from-samples", "from-fourier"])
def test_measurements(name):
    taken = released(name)
    image, series = np.add.outer(np.arange(16.0), np.arange(16.0)), np.sin(np.arange(64) / 3)
    if name != "from-fourier":
        signal = image if len(taken.shape) == 2 else series
        assert np.allclose(taken.operator() @ signal.ravel(), taken.values, atol=1e-4)
    assert sparsense.reconstruct(taken).x.shape == taken.shape


def test_schemes_operators_and_transforms():
    names = [Sketch(1, n=16, scheme=scheme).scheme for scheme in released("schemes")]
    assert names == ["peeling", "chaining", "iwen", "primes", "cormode-muthukrishnan"]
    x = np.arange(16.0)
    assert np.allclose(released("operators")[1] @ x[:6], operators.gaussian(3, 6) @ x[:6])
    assert np.allclose(released("transforms")[0] @ x, transforms.wavelet(16) @ x)
    for name, scheme in (("sketch-operator", "peeling"), ("iwen-operator", "iwen")):
        assert np.array_equal(released(name) @ x, Sketch(1, n=16, scheme=scheme).operator() @ x)


def test_what_was_read_from_a_table():
    for found in (released("sketch", 2).recover(), released("recovery", 2)):
        assert found.to_dict() == {"tea": 2, "a rather long key": 1.5}
        assert not found.exact
        assert "1 row" in found.caveats[0]
    assert released("energy", 2).quantile(0.5) == released("quantile", 2).quantile(0.5) == 3
    assert released("fingerprint", 2).rows == 3
    assert released("comparison", 2).changed.num_rows == 1
    assert isinstance(released("error", 2), sparsense.errors.InputError)
