"""Says in words how far an answer can be trusted."""

import math

import numpy as np

from sparsense.report.results import show_number
from sparsense.sketches import Recovery


def summary(found: Recovery, shown: Recovery, *, is_diff: bool, recounted: bool) -> str:
    """Return the line below a table. ``shown`` is what the limit left of ``found``."""
    if found.exact:
        return _exact_summary(found, len(shown), is_diff=is_diff)
    values = "True totals." if recounted else "Estimates."
    start = values if len(shown) else "No key stands out."
    if not math.isfinite(shown.floor):
        return f"{start} This scheme cannot bound the keys left out."
    what = "changed by more than" if is_diff else "has a total beyond"
    return f"{start} No key left out {what} ±{_round_up(shown.floor)}."


def _exact_summary(found: Recovery, shown: int, *, is_diff: bool) -> str:
    did = "changed" if is_diff else "with a total other than 0"
    if shown < len(found):
        return (
            f"Exact values: the largest {shown:,} of {_keys(len(found))} {did}. "
            "--limit 0 shows all."
        )
    dust = f" beyond rounding (±{_round_up(found.floor)})" if found.floor else ""
    if not len(found):
        return f"Exact: no key {'changed' if is_diff else 'has a total other than 0'}{dust}."
    return f"Exact: {_keys(len(found))} {did}, and no others{dust}."


def doubt(found: Recovery, shown: Recovery, k: int, limit: int, *, stored: bool) -> str | None:
    """Return a warning if a key that the sketch missed could belong in the list."""
    if found.exact:
        return None
    lowest = np.abs(shown.values) - 2 * np.nan_to_num(shown.stderr)
    sure = int(np.cumprod(lowest > found.floor).sum())
    if limit and sure >= limit:
        return None
    growth = 10.0
    if limit and len(shown) == limit and math.isfinite(found.floor):
        growth = min(max(2 * found.floor / abs(shown.values[-1]), 2), growth)
    flags = f"-k {_next_size(k * growth)}"
    asked = f" --limit {limit}" * (limit == k)
    way_out = f"Sketch the data again with {flags}" if stored else f"Try {flags}{asked}"
    if not math.isfinite(found.floor):
        return f"the list may be incomplete, and keys of any size may be missing. {way_out}."
    lead = f"; none of them outranks the first {sure:,}" if sure else ""
    return (
        f"the list is incomplete: keys as large as {_round_up(found.floor)} may be missing"
        f"{lead}. {way_out}."
    )


def _keys(count: int) -> str:
    return f"{count:,} key{'s' * (count != 1)}"


def _round_up(bound: float) -> str:
    """Write a bound in three digits, rounded so that it still holds."""
    if not 1e-290 < bound < math.inf:
        return show_number(bound)
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return show_number(math.ceil(bound / unit) * unit)


def _next_size(least: float) -> int:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(least))
    return int(next(step * power for step in (1, 2, 5, 10) if step * power >= least))
