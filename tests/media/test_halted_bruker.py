"""A run that was halted has fewer decays than its schedule lists."""

import os

import numpy as np
import pytest

from sparsense.errors import InputError
from sparsense.media.bruker import read_experiment
from tests.signals.scans import write_bruker

SCHEDULE = [0, 9, 3, 14, 1, 6, 19, 4]


def halted(folder, mode, stored, **parameters):
    each = 1 if mode == 1 else 2
    full = np.random.default_rng(0).integers(1, 999, (20 * each, 256)).astype(float).view(complex)
    write_bruker(folder, full, mode, SCHEDULE, **parameters)
    os.truncate(folder / "ser", 1024 * stored)
    return full.reshape(20, each, -1)


@pytest.mark.parametrize(
    ("mode", "stored", "used"), [(1, 5, 5), (4, 10, 5), (6, 11, 5), (4, 8, 4), (0, 6, 3)]
)
def test_the_decays_that_are_there_are_used(tmp_path, mode, stored, used):
    full = halted(tmp_path / "nus", mode, stored)
    with pytest.warns(UserWarning, match=f"as after a halt. The first {used} increments"):
        experiment = read_experiment(str(tmp_path / "nus"))
    assert experiment.decays.shape == full.shape
    assert np.flatnonzero(experiment.taken).tolist() == sorted(SCHEDULE[:used])
    np.testing.assert_array_equal(experiment.decays[SCHEDULE[:used]], full[SCHEDULE[:used]])


def test_it_does_not_guess_whether_decays_come_in_pairs(tmp_path):
    halted(tmp_path / "nus", 0, 6, TD=6)
    with pytest.raises(InputError, match="Set FnMODE"):
        read_experiment(str(tmp_path / "nus"))
