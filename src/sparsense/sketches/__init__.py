"""Linear summaries of keyed streams, which add, subtract and store."""

from sparsense.sketches._energy import EnergySketch
from sparsense.sketches._quantile import QuantileSketch
from sparsense.sketches._recovery import Recovery
from sparsense.sketches._sketch import Sketch

__all__ = ["EnergySketch", "QuantileSketch", "Recovery", "Sketch"]
