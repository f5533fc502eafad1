"""When a solver stops, and whom it tells of its progress."""

from collections.abc import Callable
from dataclasses import dataclass, replace

_TRIAL_GAP = 0.05  # A trial only predicts held-out values, which a tighter gap hardly moves.


@dataclass(frozen=True)
class Effort:
    """When to stop, and whom to tell the share of the work that is done."""

    tol: float
    limit: int
    report: Callable[[float], object]

    def part(self, start: float, stop: float) -> "Effort":
        """Return the same effort for a step that spans this share of the work."""
        return replace(self, report=lambda done: self.report(start + (stop - start) * done))

    def for_trial(self) -> "Effort":
        """Return a silent effort that stops sooner."""
        return Effort(max(self.tol, _TRIAL_GAP), self.limit, lambda _done: None)
