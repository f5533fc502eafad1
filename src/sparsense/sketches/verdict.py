"""Says in one line how far an answer can be trusted, on a terminal and in a notebook alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sparsense._figures import round_up, show_number


class Verdict(NamedTuple):
    """What there is to say of an answer, of which a table shows the largest keys.

    Attributes
    ----------
    found, shown
        How many keys were found, and how many of them are shown.
    largest_hidden
        The largest magnitude among the keys that were found and are not shown.
    exact, explains_all
        Whether the keys found are the whole answer, and whether they are so for what was read.
    true_totals
        Whether the values shown have no error.
    floor, shown_floor
        Bounds on the keys that were not found, and on all that are not shown.
    """

    found: int
    shown: int
    largest_hidden: float
    exact: bool
    explains_all: bool
    true_totals: bool
    floor: float
    shown_floor: float
    caveats: tuple[str, ...]

    def line(self, *, is_diff: bool = False, least: float = 0.0, see_all: str = "") -> str:
        """Return the line. Totals below ``least`` were hidden, and ``see_all`` lifts a limit."""
        if not self.explains_all:
            return self._of_estimates(is_diff=is_diff) + note(self.caveats)
        start, rest = self._of_all_keys(is_diff=is_diff, least=least, see_all=see_all)
        if self.exact:
            return f"{start}: {rest}{note(self.caveats)}"
        return f"Not exact: {'; '.join(self.caveats)}. In what was read: {rest}"

    def _of_estimates(self, *, is_diff: bool) -> str:
        start = "True totals." if self.true_totals else "Estimates."
        if not self.shown:
            start = "No key stands out."
        if not math.isfinite(self.shown_floor):
            return f"{start} This scheme cannot bound the keys left out."
        what = "changed by more than" if is_diff else "has a total beyond"
        return f"{start} No key left out {what} ±{round_up(self.shown_floor)}."

    def _of_all_keys(self, *, is_diff: bool, least: float, see_all: str) -> tuple[str, str]:
        did = "changed" if is_diff else "with a total other than 0"
        hidden = self.found - self.shown
        if hidden and self.largest_hidden < least:
            large = _keys(self.shown) if self.shown else "no key"
            return (
                "Exact values",
                f"{large} changed by at least {show_number(least)}, and {hidden:,} by less.",
            )
        if hidden:
            listed = f"the largest {self.shown:,} of {_keys(self.found)} {did}."
            return "Exact values", f"{listed} {see_all}".rstrip()
        rounding = f" beyond rounding (±{round_up(self.floor)})" if self.floor else ""
        if not self.found:
            return (
                "Exact",
                f"no key {'changed' if is_diff else 'has a total other than 0'}{rounding}.",
            )
        return "Exact", f"{_keys(self.found)} {did}, and no others{rounding}."


def note(caveats: Sequence[str]) -> str:
    """Return a sentence to follow a verdict, or nothing."""
    return f" Note: {'; '.join(caveats)}." if caveats else ""


def _keys(count: int) -> str:
    return "1 key" if count == 1 else f"{count:,} keys"
