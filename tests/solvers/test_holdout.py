"""Choosing the measurements to hold out."""

import numpy as np
import pytest

from sparsense.solvers.holdout import hold_out, hold_out_each, hold_out_evenly


@pytest.mark.parametrize(("count", "held"), [(1, 0), (4, 2), (12, 3), (1000, 100), (10**5, 400)])
def test_the_share_is_kept_within_limits(count, held):
    assert hold_out(count, 0.1).sum() == held


def test_a_fold_is_repeatable_and_differs_from_the_next():
    first = hold_out(1000, 0.1)
    assert np.array_equal(first, hold_out(1000, 0.1))
    assert (first & hold_out(1000, 0.1, fold=1)).sum() < 25


def test_each_measurement_has_its_own_chance():
    held = hold_out_each(3000, np.repeat([0, 0.3, 1], 1000)).reshape(3, -1)
    assert held.mean(axis=1) == pytest.approx([0, 0.3, 1], abs=0.05)


def test_an_even_choice_follows_the_positions():
    positions = np.random.default_rng(0).permutation(30).astype(float)
    assert sorted(positions[hold_out_evenly(positions, 10)]) == [2, 12, 22]
