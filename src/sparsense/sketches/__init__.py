"""Linear summaries of keyed streams, which add, subtract and store. Names load on first use."""

import importlib
from typing import TYPE_CHECKING, Any

from sparsense._released import moved

if TYPE_CHECKING:
    from sparsense.sketches._sketch import Sketch
    from sparsense.sketches.quantiles.energy import EnergySketch
    from sparsense.sketches.quantiles.quantile import QuantileSketch
    from sparsense.sketches.recovery import Recovery

__all__ = ["EnergySketch", "QuantileSketch", "Recovery", "Sketch"]

_HOMES = {
    "EnergySketch": "quantiles.energy",
    "QuantileSketch": "quantiles.quantile",
    "Recovery": "recovery",
    "Sketch": "_sketch",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


moved(__name__, _recovery="recovery", _energy="quantiles.energy", _quantile="quantiles.quantile")
