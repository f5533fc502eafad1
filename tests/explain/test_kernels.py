"""Each kernel against a plain twin, and the lattice against a search of every slice."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import xlogy

from sparsense.questions.explain import _adding
from sparsense.questions.explain.search import _scan
from sparsense.questions.explain.search._lattice import Lattice
from sparsense.questions.explain.search.cells import members


def deviance(sums):
    seen, expected = sums[:2], sums[2:]
    if not expected.all() or not seen.any():
        return 0.0
    return 2 * xlogy(seen, seen / (seen.sum() * expected / expected.sum())).sum()


def gain(part, whole):
    return deviance(part) + deviance(whole - part) - deviance(whole)


def table_of(seed, rows):
    rng = np.random.default_rng(seed)
    expected = rng.integers(1, 9, (rows, 2))
    return np.hstack([rng.poisson(expected), expected]).astype(float)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_row_has_the_largest_gain(seed):
    table = table_of(seed, 200)
    whole = table.sum(axis=0)
    gains = [gain(row, whole) for row in table]
    assert [_scan.gain(row, whole) for row in table] == pytest.approx(gains, abs=1e-9)
    share = table[:, 3] / table[:, 2:].sum(axis=1)
    both = table[:, :2].sum(axis=1)
    variance = both * share * (1 - share)
    moments = ((table[:, 1] - both * share) ** 2).sum(), variance.sum(), (variance**2).sum()
    assert _scan.best_row(table, whole, 0) == pytest.approx(
        (np.argmax(gains), max(gains), *moments)
    )
    for sign in (1, -1):
        allowed = np.where(sign * (table[:, 1] - both * share) > 0, gains, 0)
        assert _scan.best_row(table, whole, sign)[0] == allowed.argmax()


def test_residuals():
    table = table_of(0, 50)
    table[0] = 0, 7, 0, 2
    pearson, deviances = _scan.residuals(*table.T.copy(), np.full(50, 2.0))
    assert deviances[0] == pytest.approx(7 * np.log(3.5) - 5)
    assert deviances[1:] == pytest.approx([deviance(row) / 2 for row in table[1:]])
    split = table[1:, :2].sum(axis=1, keepdims=True) * table[1:, 2:]
    split /= table[1:, 2:].sum(axis=1, keepdims=True)
    plain = ((table[1:, :2] - split) ** 2 / np.maximum(split, 1e-9)).sum(axis=1)
    assert pearson[1:] == pytest.approx(plain / 2)


@pytest.mark.parametrize("sizes", [(3, 4, 2, 5), (900, 3, 700, 2)])
def test_a_scan_finds_the_best_of_all_slices(sizes):
    rng = np.random.default_rng(1)
    codes = np.array([rng.integers(size, size=60) for size in sizes], np.int32)
    table, cells = table_of(2, 60), np.arange(5, 60)
    table[members(codes, ((1, 1), (3, 0))), 1] *= 4
    whole, lattice = table[cells].sum(axis=0), Lattice(codes, 3)
    every = {
        tuple((column, int(codes[column, cell])) for column in columns)
        for depth in (1, 2, 3)
        for columns in combinations(range(4), depth)
        for cell in cells
    }
    scores = {
        where: lattice.score(where, gain(table[cells][members(codes, where)[cells]].sum(0), whole))
        for where in every
    }
    scan = lattice.scan(table, cells, whole)
    assert scan.best == max(scores, key=scores.get)
    assert scan.score == pytest.approx(scores[scan.best])


def test_rows_are_added_to_their_sides():
    rng = np.random.default_rng(0)
    cells, sides = rng.integers(7, size=99, dtype=np.int32), rng.integers(1, 4, 99, dtype=np.uint8)
    amounts, bases = rng.random((2, 99))
    sums, plain = np.zeros((2, 7, 2, 4))
    _adding.add_rows(sums, cells, sides, amounts, bases)
    for cell, bits, amount, base in zip(cells, sides, amounts, bases, strict=True):
        plain[cell, [bool(bits & 1), bool(bits & 2)]] += 1, amount, base, amount**2
    assert np.array_equal(sums, plain)

    places, terms = np.ones(99, np.int32), rng.integers(99, size=7, dtype=np.int32)
    _adding.add_looked_up(places, cells, terms)
    assert np.array_equal(places, 1 + terms[cells])
