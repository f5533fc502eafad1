"""Says in words how far a watcher's answers can be trusted, and what would improve them."""

import math

import numpy as np

from sparsense._figures import round_up
from sparsense.live.watch.view import FleetView
from sparsense.sketches import Recovery
from sparsense.sketches.recovery import explains_all, verdict_of
from sparsense.sketches.verdict import note


def top(recovery: Recovery, limit: int) -> Recovery:
    """Keep the largest entries, or with 0 all."""
    return recovery.top(limit) if limit else recovery


def verdict(found: Recovery, shown: Recovery, *, is_change: bool = False) -> str:
    """Return a sentence or two about a table. ``shown`` is what the screen has room for."""
    if not math.isfinite(shown.floor):
        return f"Estimates. The keys left out may be of any size.{note(found.caveats)}"
    # The screen's height cuts the list short, so --limit would not help.
    return verdict_of(found, shown).line(is_diff=is_change)


def advice(view: FleetView, limit: int) -> str | None:
    """Name what limits the answer, if anything does: the sites' budgets, or the sketch's size."""
    if not (window := view.window):
        if view.first_end is not None or any(site.state == "gap" for site in view.sites):
            return None
        return _advice_for(view.recovery, view.bound, limit)
    if change := window.change:
        found, threshold = change.recovery, view.threshold
        if threshold is not None and not explains_all(found) and found.floor > threshold:
            unseen = f"Changes up to {round_up(found.floor)} may raise no alert."
            return f"{unseen} {_remedy(found, change.bound)}"
    return _advice_for(window.totals.recovery, window.totals.bound, limit)


def _advice_for(found: Recovery, bound: float, limit: int) -> str | None:
    if explains_all(found) or not math.isfinite(found.floor):
        return None
    # Only the first keys are judged: the last ones of any list are near the floor.
    head = found.top(min(limit or 10, 10))
    lowest = np.abs(head.values) - 2 * np.nan_to_num(head.stderr)
    return None if len(head) and (lowest > found.floor).all() else _remedy(found, bound)


def _remedy(found: Recovery, bound: float) -> str:
    # The floor includes the bound twice: for unreported weight, and for keys that it could hide.
    # So a bound of a third of the floor accounts for most of it.
    if 3 * bound >= found.floor:
        return f"The sites' budgets allow ±{round_up(bound)}: lower their --budget."
    return "The sketch is too small: give the sites and watch a larger -k."
