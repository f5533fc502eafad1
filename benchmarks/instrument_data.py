"""Real data for the instrument benchmarks, from the folder that SPARSENSE_DATA names.

brain_8_coils.npy  k-space of a brain slice by coil, from mikgroup/sigpy-mri-tutorial
cosy/              a fully sampled Bruker COSY of cyclosporin, from cheminfo/bruker-data-test
trumpet.ogg        Mihai Sorohan's Freesound 77711, from librosa/data
speech.ogg         LibriSpeech 198-209-0000, read by Heather Barnett, from librosa/data
"""

import os
from pathlib import Path

import numpy as np


def real(name):
    """Return the path of a file, or None after saying that its rows are left out."""
    path = Path(os.environ.get("SPARSENSE_DATA", "."), name)
    if not path.exists():
        print(f"\n(Leaving out {name}: set SPARSENSE_DATA to a folder that holds it.)")
    return path if path.exists() else None


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
