import pytest

from sparsense.solvers.methods import _interior, sequence


@pytest.fixture
def as_if_large(monkeypatch):
    """Leave small problems to the methods that large ones get."""
    monkeypatch.setattr(_interior, "_ENTRIES", 0)


@pytest.fixture
def interior_only(monkeypatch):
    monkeypatch.setattr(sequence, "METHODS", sequence.METHODS[-1:])


@pytest.fixture(params=["small", "large"])
def either_size(request):
    if request.param == "large":
        request.getfixturevalue("as_if_large")
