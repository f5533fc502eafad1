"""The former name of `state`."""

from sparsense.sketches.state import LARGEST_TOTAL, CheckedUpdates, SketchState, largest

__all__ = ["LARGEST_TOTAL", "CheckedUpdates", "SketchState", "largest"]
