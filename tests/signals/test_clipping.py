"""Finding clipped samples, and restoring them."""

import numpy as np
import pytest
from scipy import optimize

from sparsense import Measurements, reconstruct
from sparsense.errors import ConvergenceWarning, InputError
from sparsense.signals.solve import declip

T = np.arange(6000)
NOTE = sum(np.sin(k * (T / 17 + 0.6 * np.sin(T / 400)) + k * k) / k for k in range(1, 7)) / 2
NOTE += np.random.default_rng(0).normal(0, 0.002, T.size)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    ("signal", "low", "high"),
    [
        (NOTE, -0.6, 0.6),
        (NOTE, -np.inf, 0.5),
        (np.rint(NOTE * 700 + 500).astype(np.int16), 0, 950),
        (np.column_stack([NOTE, 0.3 * NOTE, -NOTE]).astype(np.float32), -0.6, 0.6),
        (NOTE * 1e200, -6e199, 6e199),
    ],
    ids=["both", "top", "offset", "channels", "huge"],
)
def test_peaks_come_back_beyond_the_level_and_the_rest_to_the_bit(signal, low, high):
    recorded = signal.clip(low, high)
    above, below = recorded >= high, recorded <= low
    found, cut = reconstruct(Measurements.from_clipped(recorded)), above | below
    assert found.status == "optimal"
    assert np.array_equal(found.x[~cut], recorded[~cut])
    assert (found.x[above] >= recorded[above]).all()
    assert (found.x[below] <= recorded[below]).all()
    ours, before = (rms((x - signal)[cut] / high) for x in (found.x, recorded))
    assert ours < before / 4
    assert 1 / 3 < found.error / high / ours < 3


def test_blocks_leave_no_seam(monkeypatch):
    signal = np.concatenate([NOTE, *[0.2 * NOTE] * 3, NOTE])
    monkeypatch.setattr(declip, "_BLOCK", 5_000)
    monkeypatch.setattr(declip, "_WINDOWS", (512,))
    monkeypatch.setattr(declip, "_REACH", 1024)
    found = reconstruct(Measurements.from_clipped(signal.clip(-0.6, 0.6)))
    assert rms(found.x - signal) < rms(signal.clip(-0.6, 0.6) - signal) / 4


@pytest.mark.parametrize("phase", [0, 1, np.pi / 2])
def test_peaks_at_the_ends(phase):
    tone = np.sin(T[:900] / 9.1 + phase)
    assert (
        np.abs(reconstruct(Measurements.from_clipped(tone.clip(-0.9, 0.9))).x - tone).max() < 0.04
    )


def test_the_gap_bounds_the_true_excess(monkeypatch):
    monkeypatch.setattr(declip, "_LAST_THRESHOLD", 0.02)
    spectra, pilot = declip._Spectra(32), np.pad(NOTE[:128].clip(-0.5, 0.5), 32)
    low, high = np.where(pilot <= -0.5, -np.inf, pilot), np.where(pilot >= 0.5, np.inf, pilot)
    answers = [declip._solve(pilot, low, high, spectra, 1e-9, limit) for limit in (3, 20, 3000)]
    energies = spectra.energies(pilot)
    for axis in 0, 1:
        energies = declip.ndimage.convolve1d(energies, [0.3, 1, 0.3], axis)
    weights = 1 / (1 + energies / (0.02**2 * energies.max()))
    weights[:, 1:-1] *= 2
    W = np.array([(weights**0.5 * spectra.analyse(unit)).ravel() for unit in np.eye(pilot.size)])
    W, free = W.view(float).T, low < high
    best = optimize.lsq_linear(
        W[:, free], -W[:, ~free] @ pilot[~free], (low[free], high[free]), "bvls"
    )
    for x, _, gap, _ in answers:
        assert -1e-9 < 1 - 2 * best.cost / np.sum((W @ x) ** 2) <= gap + 1e-9
    assert answers[0][2] > 1e-3 > 1e-9 >= answers[2][2]


def test_stopping_short_is_said():
    with pytest.warns(ConvergenceWarning):
        found = reconstruct(Measurements.from_clipped(NOTE.clip(-0.4, 0.4)), max_iterations=1)
    assert found.status == "stopped"


@pytest.mark.parametrize("period", [20, 37.3, 100, 1000])
@pytest.mark.parametrize("steps", [100, 30_000, 2.0**50])
def test_a_smooth_top_is_no_clipping_and_a_flat_one_is(period, steps):
    sine = np.rint(np.sin(2 * np.pi * T / period) * steps)
    with pytest.raises(InputError, match="no clipping"):
        Measurements.from_clipped(sine)
    level = np.rint(0.8 * steps)
    taken = Measurements.from_clipped(sine.clip(-level, level))
    assert taken.values.size == np.sum(np.abs(sine) < level)


def test_a_given_level():
    single = NOTE.astype(np.float32).clip(-0.7, 0.7)
    assert Measurements.from_clipped(single, 0.7).values.size == np.sum(np.abs(NOTE) < 0.7)
    assert Measurements.from_clipped(NOTE, (None, 0.2)).values.size == np.sum(NOTE < 0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((NOTE,), "no clipping"),
        ((np.zeros(9),), "no clipping"),
        ((NOTE, 5), "never reaches"),
        ((NOTE, -1), "level must be"),
        ((NOTE, "loud"), "level must be"),
        ((NOTE + 5, 1), "every sample"),
        ((NOTE + 0j,), "real series"),
        ((np.stack([NOTE, NOTE]),), "last axis"),
        ((NOTE * np.nan,), "NaN"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Measurements.from_clipped(*arguments)
