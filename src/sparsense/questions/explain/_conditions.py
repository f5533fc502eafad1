"""Notices a condition that tells rows apart on one side, but not on the other.

That can be real, as when the first errors occur. But it is also what happens when one export writes
``1`` and the other ``true``, and the whole change is then an artefact.
"""

import numpy as np

from sparsense._typing import Bools, Bytes
from sparsense.questions.explain._tally import NEW, OLD


class ConditionCounts:
    """Counts each side's matches of ``--rate`` or ``--negate-where``, until some rows differ."""

    def __init__(self) -> None:
        self._rows = {"old": 0, "new": 0}
        self._matches = {"old": 0, "new": 0}

    def add(self, sides: Bytes, matching: Bools) -> None:
        """Count a block's rows, given their sides and which of them meet the condition."""
        for name, bit in (("old", OLD), ("new", NEW)):
            if 0 < self._matches[name] < self._rows[name]:
                continue  # This side has rows of both kinds, and more rows cannot change that.
            on_side = sides & bit != 0
            self._rows[name] += int(np.count_nonzero(on_side))
            self._matches[name] += int(np.count_nonzero(on_side & matching))

    def caveat(self, condition: str) -> str | None:
        """Return a caveat if no row, or every row, of just one side meets the condition."""
        if not all(self._rows.values()):
            return None
        shares = {name: self._matches[name] / rows for name, rows in self._rows.items()}
        if shares["old"] == shares["new"]:
            return None
        for extreme, subject in ((0, "no row"), (1, "every row")):
            for name, share in shares.items():
                if share == extreme:
                    return (
                        f"{subject} of the {name} side matches {condition}. "
                        "Check that both sides write the value alike"
                    )
        return None
