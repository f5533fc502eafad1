"""Radial, spiral and folded-over MRI against BART's `pics`, at its best λ and prior.

The k-space is that of BART's analytic phantoms, so it comes from no grid. BART calibrates by
`nufft -i`, `fft` and `ecalib`. The error is that of the magnitudes, at their best scale, against
the root sum of squares of a fully sampled scan without noise.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.instrument_mri import PLANE, bart, to_kspace
from sparsense.media._cfl import read_cfl, write_cfl

# The phantom's flags, its side, the trajectory, how many times too few lines, the noise's share.
GUIDING = [
    ("", 128, "radial", 4, 0.02),
    ("", 128, "golden", 8, 0.005),
    ("", 128, "spiral", 8, 0.02),
]
FRESH = [
    ("", 160, "golden", 6, 0.05),
    ("-G", 128, "radial", 8, 0.01),
    ("", 144, "spiral", 6, 0.01),
]
LAMBDAS = 0.0003 * 3.0 ** np.arange(-3, 8)


def to_images(kspace):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


def load(folder, name):
    return read_cfl(folder / f"{name}.cfl").squeeze()


def image_error(image, truth):
    sizes = np.abs(image).astype(float)
    sizes *= np.sum(sizes * truth) / np.sum(sizes**2)
    return float(np.nan_to_num(np.linalg.norm(sizes - truth) / np.linalg.norm(truth), nan=1))


def with_noise(kspace, share):
    parts = np.random.default_rng(0).normal(0, share / 2**0.5, (2, *kspace.shape))
    return kspace + np.sqrt(np.mean(np.abs(kspace) ** 2)) * (parts[0] + 1j * parts[1])


def write_scan(folder, flags, side, kind, factor, share):
    """Write the trajectory t and k-space k, and return the true image."""
    if kind == "spiral":  # Twelve arms, which lie further apart towards the edge.
        radii = np.linspace(0, side / 2, 40 * side, endpoint=False)
        turns = np.cumsum(radii[1] / 12 / (0.8 + (factor - 0.8) * (2 * radii / side) ** 2))
        path = radii * np.exp(2j * np.pi * turns)
        lengths = np.cumsum(np.abs(np.diff(path, prepend=0)))
        arms = np.interp(np.arange(0, lengths[-1], 0.7), lengths, path)[:, None]
        arms = arms * np.exp(2j * np.pi * np.arange(12) / 12)
        write_cfl(folder / "t.cfl", np.stack([arms.real, arms.imag, 0 * arms.real]))
    else:
        golden = "-G" if kind == "golden" else ""
        bart(folder, f"traj -r {golden} -x {2 * side} -y {round(np.pi / 2 * side / factor)} wide")
        bart(folder, "scale 0.5 wide t")
    bart(folder, f"phantom {flags} -k -s 8 -t t clean")
    write_cfl(folder / "k.cfl", with_noise(read_cfl(folder / "clean.cfl"), share))
    bart(folder, f"phantom {flags} -k -s 8 -x {side} full")
    return np.linalg.norm(to_images(np.moveaxis(load(folder, "full"), -1, 0)), axis=0)


def calibration(side):
    return [
        "nufft -i -t -d 32:32:1 t_centre k_centre low",
        "fft -u 3 low grid",
        f"resize -c 0 {side} 1 {side} grid padded",
        "ecalib -m1 padded maps",
    ]


def write_centre(folder):
    """Keep the stretch of each line that a 32 × 32 image can hold. This is not timed."""
    points, kspace = read_cfl(folder / "t.cfl"), read_cfl(folder / "k.cfl")
    near = np.linalg.norm(points.squeeze(), axis=0).max(axis=1) < 16
    write_cfl(folder / "t_centre.cfl", points[:, near])
    write_cfl(folder / "k_centre.cfl", kspace[:, near])


def best_run(folder, flags, error_of):
    """Return the least error of `pics` and its command, walking downhill in λ under each prior."""
    found = {}
    for prior in "W", "T":
        lines = [
            f"pics -S -i 100 -R {prior}:3:0:{weight:.2g} {flags} k maps x" for weight in LAMBDAS
        ]

        def error_at(index, lines=lines):
            if lines[index] not in found:
                bart(folder, lines[index])
                found[lines[index]] = error_of(load(folder, "x"))
            return found[lines[index]]

        index = 4
        for step in 1, -1:
            while 0 <= index + step < len(lines) and error_at(index + step) < error_at(index):
                index += step
    return min((error, line) for line, error in found.items())


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(folder, truth, before, flags, our_flags, combine=np.abs):
    """Return the errors and the times of BART's best run and of our whole command."""
    for line in before:
        bart(folder, line)
    theirs, best = best_run(folder, flags, lambda x: image_error(combine(x), truth))
    command = [sys.executable, "-m", "sparsense", "reconstruct", "k.cfl", "-o", "ours.cfl"]
    our_time = seconds(
        lambda: subprocess.run([*command, *our_flags], cwd=folder, check=True, capture_output=True)
    )
    their_time = seconds(lambda: [bart(folder, line) for line in (*before, best)])
    ours = image_error(load(folder, "ours"), truth)
    return best.split()[5], f"{theirs:.4f}", f"{ours:.4f}", f"{our_time / their_time:.2f}×"


def write_folded(folder, side, wrapped, step, share):
    """Write Cartesian k-space of a phantom that is too wide by ``wrapped`` columns on each side."""
    bart(folder, f"phantom -k -s 8 -x {side} full")
    wide = to_images(np.moveaxis(load(folder, "full"), -1, 0))
    coils = wide[..., wrapped:-wrapped].copy()
    coils[..., :wrapped] += wide[..., -wrapped:]
    coils[..., -wrapped:] += wide[..., :wrapped]
    lines = np.arange(coils.shape[-1])
    mask = (lines % step == 0) | (np.abs(lines - lines.size // 2 + 0.5) < 12)
    kspace = with_noise(to_kspace(coils), share) * mask
    write_cfl(folder / "k.cfl", np.moveaxis(kspace, 0, -1)[:, :, None])
    return np.linalg.norm(coils, axis=0)


def both_sets(folder, x):
    """Return the root sum of squares of the coil images that two sets of maps give."""
    return np.linalg.norm(np.sum(load(folder, "maps") * x[:, :, None], axis=3), axis=2)


def rows(folder, scans):
    for flags, side, kind, factor, share in scans:
        truth = write_scan(folder, flags, side, kind, factor, share)
        write_centre(folder)
        name = f"{kind} {factor}×, {side}², noise {share:.1%} {flags}"
        yield name, *race(folder, truth, calibration(side), "-e -t t", ["--trajectory", "t.cfl"])
    for side, wrapped, step, share in (128, 28, 2, 0.02), (160, 32, 3, 0.01):
        truth = write_folded(folder, side, wrapped, step, share)
        name = f"fold-over, one line in {step}, noise {share:.1%}"
        yield (
            name,
            *race(folder, truth, ["ecalib -m2 k maps"], "", [], lambda x: both_sets(folder, x)),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--guiding", action="store_true", help="the scans that guided the defaults")
    scans = GUIDING if parser.parse_args().guiding else FRESH
    if shutil.which("bart") is None:
        print("\n(Leaving out MRI: it is compared with BART, which is not installed.)")
        return
    header = ("Scan", "BART's best prior and λ", "Its error", "Ours", "Our time over one run's")
    with tempfile.TemporaryDirectory() as name:
        print_table("Trajectories and fold-over", header, rows(Path(name), scans))


if __name__ == "__main__":
    main()
