"""Will Basis Pursuit work? Measures of a matrix, of a signal, and of how many rows are needed.

`_transition` has the theoretical phase transition, and `_phase` measures it. `_sparsity` describes
a signal. `_matrix` and `_conditions` describe a matrix.
"""

from sparsense.diagnostics._conditions import (
    Conditions,
    Estimate,
    cs_conditions,
    null_space_concentration,
)
from sparsense.diagnostics._matrix import coherence
from sparsense.diagnostics._phase import PhaseDiagram, phase_diagram
from sparsense.diagnostics._sparsity import best_k_term_error, weak_lp_norm
from sparsense.diagnostics._transition import measurements_needed, phase_transition

__all__ = [
    "Conditions",
    "Estimate",
    "PhaseDiagram",
    "best_k_term_error",
    "coherence",
    "cs_conditions",
    "measurements_needed",
    "null_space_concentration",
    "phase_diagram",
    "phase_transition",
    "weak_lp_norm",
]
