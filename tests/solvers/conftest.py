import pytest

from sparsense.solvers import _certificate, _infeasibility
from sparsense.solvers.methods import sequence
from sparsense.solvers.methods.interior import path as interior


@pytest.fixture
def as_if_large(monkeypatch):
    """Leave small problems to the methods and the checks that large ones get."""
    monkeypatch.setattr(_certificate, "_FACTORED", 0)
    monkeypatch.setattr(_infeasibility, "_FACTORED", 0)
    monkeypatch.setattr(interior, "_ENTRIES", 0)


@pytest.fixture
def interior_only(monkeypatch):
    monkeypatch.setattr(sequence, "METHODS", sequence.METHODS[-1:])
    monkeypatch.setattr(sequence, "run_working_set", lambda search: None)


@pytest.fixture(params=["small", "large"])
def either_size(request):
    if request.param == "large":
        request.getfixturevalue("as_if_large")
