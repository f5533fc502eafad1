"""Says what would improve an answer that a sketch could not give in full."""

import math

import numpy as np

from sparsense._figures import round_up
from sparsense.sketches import Recovery
from sparsense.sketches.recovery import explains_all

# Rounding noise alone gives a floor of about 1.2 to 2 times its standard deviation, and most with
# narrow keys. Up to this multiple it is the main cause of the floor, and a larger k would not help.
_FLOOR_FROM_ROUNDING = 2.5


def doubt(
    found: Recovery,
    shown: Recovery,
    k: int,
    limit: int,
    *,
    stored: bool,
    least: float = 0.0,
    rounding_noise: float = 0.0,
) -> str | None:
    """Return a warning if a key that the sketch missed could belong in the list.

    ``rounding_noise`` is the standard deviation that ``--max-size`` added to each counter.
    """
    if explains_all(found) or found.floor < least:
        return None
    lowest = np.abs(shown.values) - 2 * np.nan_to_num(shown.stderr)
    sure = int(np.cumprod(lowest > found.floor).sum())
    if limit and sure >= limit:
        return None
    growth = 10.0
    if limit and len(shown) == limit and math.isfinite(found.floor):
        growth = min(max(2 * found.floor / abs(shown.values[-1]), 2), growth)
    flags = f"-k {_next_size(k * growth)}"
    way_out = f"Try {flags} --limit {limit}" if limit == k else f"Try {flags}"
    if rounding_noise and found.floor <= _FLOOR_FROM_ROUNDING * rounding_noise:
        way_out = "Sketch the data again with a larger --max-size, or without one"
    elif rounding_noise:
        # In the same size, more counters would each be rounded more coarsely.
        way_out = f"Sketch the data again with {flags} and a larger --max-size"
    elif stored:
        way_out = f"Sketch the data again with {flags}"
    if not math.isfinite(found.floor):
        return f"the list may be incomplete, and keys of any size may be missing. {way_out}."
    lead = f"; none of them outranks the first {sure:,}" if sure else ""
    return (
        f"the list is incomplete: keys as large as {round_up(found.floor)} may be missing"
        f"{lead}. {way_out}."
    )


def _next_size(least: float) -> int:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(least))
    return int(next(step * power for step in (1, 2, 5, 10) if step * power >= least))
