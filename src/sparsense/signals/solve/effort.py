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

    def silent(self) -> "Effort":
        """Return the same effort, with nobody told of the progress."""
        return replace(self, report=lambda _done: None)

    def for_trial(self) -> "Effort":
        """Return a silent effort that stops sooner."""
        return replace(self.silent(), tol=max(self.tol, _TRIAL_GAP))
