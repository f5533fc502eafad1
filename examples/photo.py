"""Reconstruct a photo from a quarter as many measurements, and save a comparison.

Usage: python examples/photo.py FOLDER
"""

import subprocess
import sys
from pathlib import Path

from matplotlib import cbook
from PIL import Image


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    # Matplotlib's sample photo had no part in choosing the defaults.
    with Image.open(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) as photo:
        photo.convert("L").crop((0, 0, 512, 512)).save(folder / "original.png")
    for command in (
        "measure original.png --rate 0.25 -o measured.npz",
        "reconstruct measured.npz -o reconstructed.png --reference original.png --plot photo.png",
    ):
        print(f"$ sparsense {command}", flush=True)
        subprocess.run(
            [sys.executable, "-m", "sparsense", *command.split()], cwd=folder, check=True
        )
    print(f"The comparison is in {folder / 'photo.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output"))
