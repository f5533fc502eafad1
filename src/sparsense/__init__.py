"""Compressed sensing: measure little, recover what matters, and say how sure the answer is.

Names load on first use, so ``import sparsense`` does not pay for NumPy, SciPy or PyArrow.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsense.questions.compare.comparison import Comparison, compare
    from sparsense.questions.compare.fingerprint import Fingerprint
    from sparsense.questions.explain.explaining import explain
    from sparsense.questions.explain.explanation import Explanation
    from sparsense.questions.table_sketch import sketch_table
    from sparsense.signals import Measurements, measure, reconstruct
    from sparsense.sketches import EnergySketch, PercentileSketch, QuantileSketch, Recovery, Sketch
    from sparsense.solvers import Solution, basis_pursuit

__all__ = [
    "Comparison",
    "EnergySketch",
    "Explanation",
    "Fingerprint",
    "Measurements",
    "PercentileSketch",
    "QuantileSketch",
    "Recovery",
    "Sketch",
    "Solution",
    "basis_pursuit",
    "compare",
    "explain",
    "measure",
    "reconstruct",
    "sketch_table",
]

_HOMES = {
    "Comparison": "questions.compare.comparison",
    "EnergySketch": "sketches",
    "Explanation": "questions.explain.explanation",
    "Fingerprint": "questions.compare.fingerprint",
    "Measurements": "signals",
    "PercentileSketch": "sketches",
    "QuantileSketch": "sketches",
    "Recovery": "sketches",
    "Sketch": "sketches",
    "Solution": "solvers",
    "basis_pursuit": "solvers",
    "compare": "questions.compare.comparison",
    "explain": "questions.explain.explaining",
    "measure": "signals",
    "reconstruct": "signals",
    "sketch_table": "questions.table_sketch",
}
_MODULES = ("diagnostics", "distributed", "errors", "operators", "schemes", "transforms")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
