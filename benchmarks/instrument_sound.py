"""Declipping against A-SPADE at the best of several windows. Pass more sounds as arguments.

A gain is that of the signal-to-distortion ratio on the clipped samples. The defaults were chosen
on the trumpet, the speech and five short sounds, but not on the chord.
"""

import sys
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.harness import print_table, show_time
from benchmarks.instrument_data import real, rms
from benchmarks.instrument_spade import a_spade
from sparsense import Measurements, reconstruct


def sounds():
    t = np.arange(24_000) / 16_000
    notes = [(196, 0), (247, 0.3), (294, 0.5), (392, 0.9)]
    chord = sum(
        np.sin(2 * np.pi * pitch * k * (1 + k * k / 5000) * t + k)
        / k
        * np.exp(-k * np.abs(t - at))
        * (t > at)
        for pitch, at in notes
        for k in range(1, 12)
    )
    yield "a simulated chord", chord + np.random.default_rng(0).normal(0, 0.01, t.size), 16_000
    for path in filter(None, [real("trumpet.ogg"), real("speech.ogg"), *map(Path, sys.argv[1:])]):
        samples, rate = soundfile.read(path, always_2d=True)
        yield path.stem, samples.mean(axis=1), rate


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def rows(all_sounds):
    for name, sound, rate in all_sounds:
        x = sound / np.abs(sound).max()
        level = np.quantile(np.abs(x), 0.9)
        y, cut = x.clip(-level, level), np.abs(x) >= level
        found, seconds = timed(reconstruct, Measurements.from_clipped(y))
        windows = (512, 1024, 2048) if rate < 32_000 else (1024, 2048, 4096)
        tries = [timed(a_spade, y, level, window) for window in windows]
        theirs, their_seconds = min((rms((z - x)[cut]), spent) for z, spent in tries)
        before, ours = rms((y - x)[cut]), rms((found.x - x)[cut])
        gains = (f"{20 * np.log10(before / error):.1f}" for error in (theirs, ours))
        yield name, *gains, f"{found.error / ours:.2f}", *map(show_time, (their_seconds, seconds))


if __name__ == "__main__":
    header = ("Sound", "A-SPADE", "Ours", "`error` over the truth", "Its CPU time", "Ours")
    print_table("The loudest tenth clipped: gain in dB", header, rows([*sounds()]))
