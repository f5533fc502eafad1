"""Measuring images, spectra and sound, and reconstructing them with nothing to tune."""

from sparsense.signals._measurements import Measurements, measure
from sparsense.signals._reconstruct import reconstruct

__all__ = ["Measurements", "measure", "reconstruct"]
