"""Two standard errors cover the truth, also for the key that is listed first."""

import numpy as np
import pytest

from sparsense.schemes import CormodeMuthukrishnan, Iwen, Peeling
from tests.schemes.cases import EVERY, FOR_ALL, over
from tests.schemes.signals import Signal
from tests.schemes.trials import RACES, coverage

WITH_BARS = [Peeling(), CormodeMuthukrishnan(), Iwen()]


@over(WITH_BARS)
@pytest.mark.parametrize("race", RACES)
def test_the_winner_of_a_close_race_is_covered(scheme, race):
    first, every = coverage(scheme, RACES[race], range(250))
    assert len(first) > 100
    assert np.mean(first) > 0.91
    assert 0.93 < np.mean(every) < 0.998


@over([CormodeMuthukrishnan(), Iwen()])
def test_a_key_that_is_seldom_listed_is_covered_when_it_is(scheme):
    first, _ = coverage(scheme, lambda rng: rng.normal(size=500), range(600))
    assert 20 < len(first) < 150
    assert np.mean(first) > 0.9


def power_law(seed, n, count):
    keys = np.random.default_rng(seed).choice(n, count, replace=False)
    return Signal(keys, np.ceil(1e4 / np.arange(1, count + 1)))


@over(WITH_BARS)
def test_a_power_law_is_covered_by_bars_no_wider_than_they_need_be(scheme):
    misses = []
    for seed in range(30):
        signal = power_law(seed, 2**30, 2000)
        recovery = signal.sketched(10, 2**30, scheme, seed).recover()
        misses += [*np.abs(recovery.values - signal.at(recovery.keys)) / recovery.stderr]
    assert len(misses) > 150
    assert 0.92 < np.mean(np.array(misses) <= 2) < 0.995


@over(EVERY)
def test_only_the_schemes_that_say_so_have_no_standard_error(scheme):
    signal = power_law(0, 700, 300)
    signal.values[0] *= 1000
    recovery = signal.sketched(3, 700, scheme).recover()
    proven_iwen = isinstance(scheme, Iwen) and scheme.sizing == "proven"
    unknown = scheme in FOR_ALL or proven_iwen or type(scheme).__name__ == "Chaining"
    assert recovery.keys[0] == signal.keys[0]
    assert recovery.exact or np.isnan(recovery.stderr).all() == unknown
