"""The summaries of keyed streams that users hold, add, subtract and store.

Start with `_sketch`, which is `Sketch`, and `linear`, which it shares with the quantile sketches.

- `ingest` turns what users pass to ``update`` into keys and weights. `_pieces` spreads a large
  batch over threads, and `_lock` keeps threads and forks apart.
- `state` is a sketch's counters with their error bounds, and `names` the texts of its heaviest
  keys.
- `_decoding` turns a state into the answer, a `recovery`. The algorithms are in
  `sparsense.schemes`.
- `sketch_file` stores a sketch, and `opening` opens a file of any kind. `compact` fits one into a
  given size, with `_rounded_counters` and `_range_coder`.
- `quantiles` has the sketches that answer questions about order.

The public names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sparsense._released import moved

if TYPE_CHECKING:
    from sparsense.sketches._sketch import Sketch
    from sparsense.sketches.quantiles.energy import EnergySketch
    from sparsense.sketches.quantiles.percentile import PercentileSketch
    from sparsense.sketches.quantiles.quantile import QuantileSketch
    from sparsense.sketches.recovery import Recovery

__all__ = ["EnergySketch", "PercentileSketch", "QuantileSketch", "Recovery", "Sketch"]

_HOMES = {
    "EnergySketch": "quantiles.energy",
    "PercentileSketch": "quantiles.percentile",
    "QuantileSketch": "quantiles.quantile",
    "Recovery": "recovery",
    "Sketch": "_sketch",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


moved(__name__, _recovery="recovery", _energy="quantiles.energy", _quantile="quantiles.quantile")
