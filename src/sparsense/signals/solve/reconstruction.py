"""What a method hands back: its answer, and all that qualifies it."""

import math
from dataclasses import dataclass

from sparsense._typing import Array
from sparsense.signals.solve.penalised import rms
from sparsense.solvers import Solution

# A misfit is worth a warning beyond so many times the noise, unless it is under this share of the
# values: simulated data has no noise at all, and no model of the coils is perfect.
_FAR_BEYOND, _HARMLESS_SHARE = 3.0, 0.02


@dataclass(frozen=True)
class Reconstruction:
    """An answer, the naive method's estimated error, and any warning, such as of a misfit."""

    solution: Solution
    naive_error: float | None = None
    warning: str | None = None


def describe_misfit(solution: Solution, values: Array, advice: str) -> str | None:
    """Return a warning if the answer misses its measurements by far more than their noise."""
    unit = float(abs(values).max()) or 1.0
    misfit, size = solution.residual / math.sqrt(values.size), unit * rms(values / unit)
    noise = solution.noise or 0.0
    if misfit <= max(_FAR_BEYOND * noise, _HARMLESS_SHARE * size):
        return None
    return (
        f"the answer misses its measurements by {misfit:.3g} ({misfit / size:.0%} of their size), "
        f"far more than the noise of {noise:.3g}, so it may show what is not there. {advice}"
    )
