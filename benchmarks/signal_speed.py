"""Reconstruction speed on one thread: against SigPy, and from a small photo to a large one."""

import os
import subprocess
import sys
import time

import numpy as np

from benchmarks import signal_data as data
from benchmarks.harness import best_times, print_races, print_table, show_time
from sparsense import Measurements, measure, reconstruct


def races():
    mask = data.kspace_mask()
    for name, image in data.mri_images().items():
        kspace = data.centred_fft(image)
        ours, theirs = best_times(
            lambda k=kspace: reconstruct(Measurements.from_fourier(k, mask)),
            lambda k=kspace: data.run_sigpy("TotalVariationRecon", k, mask, 0.005),
        )
        yield f"25% of k-space, 256², {name}", "SigPy total variation", ours, theirs, None


def time_photo(tiles):
    """Print the seconds and peak bytes for a mosaic of photos. Runs in a process of its own."""
    import resource

    camera = data.PHOTOS["camera"]()
    reconstruct(measure(camera[:64, :64]))
    image = np.pad(camera, (0, 512 * (tiles - 1)), "symmetric")
    start = time.perf_counter()
    assert reconstruct(measure(image)).status == "optimal"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024))


def growth():
    paces = []
    for tiles in 1, 4:
        code = f"from benchmarks.signal_speed import time_photo; time_photo({tiles})"
        environment = {**os.environ, "SPARSENSE_NUM_THREADS": "1"}
        output = subprocess.check_output([sys.executable, "-c", code], env=environment)
        seconds, peak = map(float, output.split())
        paces.append(seconds / tiles**2)
        ratio = paces[-1] / paces[0]
        yield f"{512 * tiles}²", show_time(seconds), f"{ratio:.2f}×", f"{peak / 1e9:.2f} GB"


def main():
    print_races("Images from k-space", races())
    header = ("Pixels", "Time", "Time per pixel", "Peak memory")
    print_table("Measuring and reconstructing a grey photo", header, growth())


if __name__ == "__main__":
    main()
