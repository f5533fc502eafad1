"""Says in words how far an answer can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from sparsense.report.results import show_number
from sparsense.sketches import Recovery
from sparsense.sketches.recovery import explains_all


def summary(
    found: Recovery,
    shown: Recovery,
    *,
    is_diff: bool,
    recounted: bool = False,
    count: int | None = None,
    least: float = 0.0,
) -> str:
    """Return the line below a table.

    ``shown`` is what the limit and ``least`` left of ``found``, which stands for ``count`` keys.
    """
    if explains_all(found):
        count = len(found) if count is None else count
        line = _exact_summary(found, len(shown), count, is_diff=is_diff, least=least)
        if found.exact:
            return line + note(found.caveats)
        return f"Not exact: {'; '.join(found.caveats)}. In what was read:{line.partition(':')[2]}"
    true = recounted or not shown.stderr.any()
    start = ("True totals." if true else "Estimates.") if len(shown) else "No key stands out."
    what = "changed by more than" if is_diff else "has a total beyond"
    bound = f"No key left out {what} ±{round_up(shown.floor)}."
    if not math.isfinite(shown.floor):
        bound = "This scheme cannot bound the keys left out."
    return f"{start} {bound}{note(found.caveats)}"


def note(caveats: Sequence[str]) -> str:
    """Return a sentence to follow a verdict, or nothing."""
    return f" Note: {'; '.join(caveats)}." if caveats else ""


def _exact_summary(found: Recovery, shown: int, count: int, *, is_diff: bool, least: float) -> str:
    did = "changed" if is_diff else "with a total other than 0"
    if shown < count and abs(found.values[shown]) < least:
        return (
            f"Exact values: {_keys(shown) if shown else 'no key'} changed by at least "
            f"{show_number(least)}, and {count - shown:,} by less."
        )
    if shown < count:
        return f"Exact values: the largest {shown:,} of {_keys(count)} {did}. --limit 0 shows all."
    dust = f" beyond rounding (±{round_up(found.floor)})" if found.floor else ""
    if not count:
        return f"Exact: no key {'changed' if is_diff else 'has a total other than 0'}{dust}."
    return f"Exact: {_keys(count)} {did}, and no others{dust}."


def doubt(
    found: Recovery, shown: Recovery, k: int, limit: int, *, stored: bool, least: float = 0.0
) -> str | None:
    """Return a warning if a key that the sketch missed could belong in the list."""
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
    asked = f" --limit {limit}" * (limit == k)
    way_out = f"Sketch the data again with {flags}" if stored else f"Try {flags}{asked}"
    if not math.isfinite(found.floor):
        return f"the list may be incomplete, and keys of any size may be missing. {way_out}."
    lead = f"; none of them outranks the first {sure:,}" if sure else ""
    return (
        f"the list is incomplete: keys as large as {round_up(found.floor)} may be missing"
        f"{lead}. {way_out}."
    )


def _keys(count: int) -> str:
    return f"{count:,} key{'s' * (count != 1)}"


def round_up(bound: float) -> str:
    """Write a bound in three digits, rounded so that it still holds."""
    if not 1e-290 < bound < math.inf:
        return show_number(bound)
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return show_number(float(f"{math.ceil(bound / unit) * unit:.4g}"))


def _next_size(least: float) -> int:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(least))
    return int(next(step * power for step in (1, 2, 5, 10) if step * power >= least))
