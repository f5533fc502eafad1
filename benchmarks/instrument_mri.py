"""Multi-coil MRI against BART: `ecalib -m1`, then `pics -l1 -i 100` at the best of several λ.

The simulated scans use pictures, coils and masks that did not guide the defaults.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sigpy.mri
import skimage

from benchmarks.harness import best_times, print_table, show_time
from benchmarks.instrument_data import real, rms
from sparsense import Measurements, reconstruct
from sparsense.media._cfl import read_cfl, write_cfl

LAMBDAS = (0.0003, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032)
PLANE = (-2, -1)
SIDES = (192, 160)


def to_kspace(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE)


def bart(folder, line):
    subprocess.run(["bart", *line.split()], cwd=folder, check=True, capture_output=True)


def barts_images(folder, kspace):
    """Yield the coil images for each λ, in the scale and phase that fit the samples best."""
    write_cfl(folder / "k.cfl", np.moveaxis(kspace, 0, -1)[:, :, None])
    bart(folder, "ecalib -m1 k maps")
    maps = np.moveaxis(read_cfl(folder / "maps.cfl").squeeze(), -1, 0)
    for weight in LAMBDAS:
        bart(folder, f"pics -S -l1 -r {weight} -i 100 k maps x")
        images = maps * read_cfl(folder / "x.cfl").squeeze()
        fitted = to_kspace(images) * (kspace != 0)
        yield images * np.vdot(fitted, kspace) / np.vdot(fitted, fitted)


def ours(kspace):
    found = reconstruct(Measurements.from_fourier(kspace, coil_axis=0))
    assert found.status == "optimal"
    return found.sensitivities * found.x, found.error


def brain_rows(folder, full):
    for seed in 1, 2:
        held = (full[0] != 0) & (np.random.default_rng(seed).random(full.shape[1:]) < 0.1)
        held[103:127, 78:102] = False

        def miss(images, held=held):
            return rms((to_kspace(images) - full)[:, held])

        images, estimate = ours(full * ~held)
        theirs, size = min(map(miss, barts_images(folder, full * ~held))), rms(full[:, held])
        ratio = estimate / miss(images)
        yield seed, f"{theirs / size:.3f}", f"{miss(images) / size:.3f}", f"{ratio:.2f}"


def time_rows(folder, full):
    write_cfl(folder / "k.cfl", np.moveaxis(full, 0, -1)[:, :, None])
    command = [sys.executable, "-m", "sparsense", "reconstruct", "k.cfl", "-o", "ours.cfl"]
    theirs, call, whole = best_times(
        lambda: [
            bart(folder, line) for line in ("ecalib -m1 k m", "pics -l1 -r .004 -i 100 k m x")
        ],
        lambda: ours(full),
        lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True),
    )
    for name, seconds in ("`reconstruct`", call), ("the whole command", whole):
        yield name, show_time(seconds), show_time(theirs), f"{seconds / theirs:.2f}×"


def simulated():
    """Yield a name, coil images, a mask and the noise."""
    rng = np.random.default_rng(7)
    down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in SIDES), indexing="ij")
    centre = np.abs(np.arange(SIDES[1]) - SIDES[1] // 2 + 0.5) < 12
    masks = {
        "Poisson disc 6×": sigpy.mri.poisson(SIDES, 6, calib=(24, 24), seed=1) != 0,
        "random lines 3×": centre | (rng.random(SIDES[1]) < 0.22),
        "every third line": centre | (np.arange(SIDES[1]) % 3 == 0),
    }
    for picture, mask, coils, noise, is_whole in [
        ("shepp_logan_phantom", "Poisson disc 6×", 8, 0.01, True),
        ("shepp_logan_phantom", "every third line", 4, 0.002, True),
        ("astronaut", "Poisson disc 6×", 8, 0.005, True),
        ("astronaut", "random lines 3×", 12, 0.02, False),
        ("coins", "every third line", 8, 0.005, True),
        ("coins", "Poisson disc 6×", 8, 0, False),
        ("moon", "random lines 3×", 8, 0.005, False),
        ("gravel", "Poisson disc 6×", 8, 0.01, False),
    ]:
        image = skimage.img_as_float(getattr(skimage.data, picture)())
        image = skimage.transform.resize(np.atleast_3d(image).mean(axis=2), SIDES)
        image = image * (is_whole | (down**2 + across**2 < 0.85)) * np.exp(2j * down * across)
        name = f"{picture.replace('_', ' ')}{'' if is_whole else ' in an oval'}, {coils} coils"
        images = sigpy.mri.birdcage_maps((coils, *SIDES)) * image
        yield f"{name}, {mask}, noise {noise}", images, np.broadcast_to(masks[mask], SIDES), noise


def simulated_rows(folder):
    for name, truth, mask, noise in simulated():
        parts = np.random.default_rng(0).normal(0, noise / 2**0.5, (2, *truth.shape))
        full, sizes = to_kspace(truth) + parts[0] + 1j * parts[1], np.linalg.norm(truth, axis=0)

        def psnr(images, sizes=sizes):
            return 20 * np.log10(sizes.max() / rms(np.linalg.norm(images, axis=0) - sizes))

        images, estimate = ours(full * mask)
        theirs = max(map(psnr, barts_images(folder, full * mask)))
        ratio = estimate / rms((to_kspace(images) - full)[:, ~mask])
        yield name, f"{theirs:.1f}", f"{psnr(images):.1f}", f"{ratio:.2f}"


def main():
    if shutil.which("bart") is None:
        print("\n(Leaving out MRI: it is compared with BART, which is not installed.)")
        return
    columns = ("BART's best", "Ours", "`error` over the truth")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if path := real("brain_8_coils.npy"):
            title = "Brain: relative error on a tenth of the samples, held out"
            print_table(title, ("Draw", *columns), brain_rows(folder, np.load(path)))
            header = ("Timed", "Ours", "One run of BART", "Ours over theirs")
            print_table("Brain: time", header, time_rows(folder, np.load(path)))
        print_table("Simulated coils: PSNR in dB", ("Scan", *columns), simulated_rows(folder))


if __name__ == "__main__":
    main()
