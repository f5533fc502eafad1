"""`sparsense fill` on a COSY with increments dropped, against iterative soft thresholding.

The error is that of the whole spectrum, relative to its norm. The rival gets the best of two grids.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.harness import print_table
from benchmarks.instrument_data import real, rms


def soft_thresholding(decays, taken, oversampling, steps=300):
    """Shrink the spectrum under a falling threshold, and put the measured decays back."""
    x = known = fft.fft(decays * taken[:, None], axis=1)
    size = oversampling * len(x)
    top = np.abs(fft.fft(x, size, axis=0)).max(axis=0)
    for share in np.geomspace(0.99, 1e-3, steps):
        padded = x if len(x) == size else np.pad(x, [(0, size - len(x)), (0, 0)])
        lines = fft.fft(padded, axis=0)
        x = fft.ifft(lines * (1 - share * top / (np.abs(lines) + 1e-30)).clip(0), axis=0)
        x[: len(taken)][taken] = known[taken]
    return fft.ifft(x[: len(taken)], axis=1)


def read(folder):
    return np.fromfile(folder / "ser", "<i4").astype(float).view(complex).reshape(128, -1)


def rows(cosy, folder):
    full = read(cosy)
    for seed, (count, decay) in enumerate([(32, 0), (32, 2), (38, 0), (38, 2)]):
        chances = np.exp(-decay * np.arange(1, 128) / 128)
        picked = np.random.default_rng(seed).choice(127, count - 1, False, chances / chances.sum())
        schedule, source, output = [0, *picked + 1], folder / f"in{seed}", folder / f"out{seed}"
        source.mkdir()
        for name in "acqus", "acqu2s":
            shutil.copyfile(cosy / name, source / name)
        np.savetxt(source / "nuslist", schedule, "%d")
        full[schedule].view(float).astype("<i4").tofile(source / "ser")
        command = [sys.executable, "-m", "sparsense", "fill", source, "-o", output]
        said = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        taken, ours = np.isin(np.arange(128), schedule), read(output)
        theirs = min(rms(soft_thresholding(full, taken, times) - full) for times in (1, 2))
        errors = rms(full * ~taken[:, None]), theirs, rms(ours - full)
        ratio = float(re.search(r"error (\S+)", said)[1].replace(",", "")) / rms(
            (ours - full)[~taken]
        )
        name = f"{count / 128:.0%}, {'denser early' if decay else 'uniform'}"
        yield name, *(f"{error / rms(full):.3f}" for error in errors), f"{ratio:.2f}"


if __name__ == "__main__" and (cosy := real("cosy")):
    header = ("Schedule", "Zero filling", "Soft thresholding", "Ours", "`error` over the truth")
    with tempfile.TemporaryDirectory() as name:
        print_table("COSY: relative error", header, rows(cosy, Path(name)))
