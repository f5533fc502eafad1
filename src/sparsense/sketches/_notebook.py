"""Shows a `Recovery` in a notebook."""

import html
import math
import re

from sparsense._escape import printable
from sparsense.sketches.recovery import Recovery, digits_of, explains_all, take

_MOST_ROWS = 30
# Spaces stay visible, and MathJax leaves the dollar signs in a key alone.
_KEY_CELL = '<td class="tex2jax_ignore mathjax_ignore" style="text-align:left;white-space:pre">'


def as_html(recovery: Recovery) -> str:
    """Return a table of the largest entries, with the verdict below it."""
    shown = take(recovery, slice(_MOST_ROWS))
    digits = digits_of(shown)
    columns = {"value": [f"{value:,f}" for value in digits or []]}
    if digits is None:
        columns["value"] = list(map(_value, shown.values.tolist(), shown.stderr.tolist()))
        columns["stderr"] = [f"{error:,.3g}" for error in shown.stderr.tolist()]
    head = "".join(f"<th>{name}</th>" for name in ("key", *columns))
    rows = "".join(
        f"<tr>{_KEY_CELL}{_text(key)}</td><td>{'</td><td>'.join(cells)}</td></tr>"
        for key, *cells in zip(shown.keys.tolist(), *columns.values(), strict=True)
    )
    lines = [_verdict(recovery, len(shown)), *recovery.caveats]
    return (
        f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
        f'<p class="tex2jax_ignore mathjax_ignore">{"<br>".join(map(_text, lines))}</p>'
    )


def _text(value: object) -> str:
    """Escape a key. A tab parts its columns, and spaces at their ends show as dots."""
    text = re.sub(r"(?<![^\t]) +| +(?![^\t])", lambda run: "·" * len(run[0]), str(value))
    return html.escape(printable(text, keep="\t"))


def _value(value: float, stderr: float) -> str:
    """Write the digits that the error leaves standing, and one more."""
    if not (0 < stderr < math.inf and 1e-6 < abs(value) < 1e16):
        return f"{value:,.15g}"
    return f"{round(value, max(0, -math.floor(math.log10(stderr)))):,.15g}"


def _verdict(recovery: Recovery, shown: int) -> str:
    count = f"{len(recovery):,} key{'s' * (len(recovery) != 1)}"
    cut = f" The largest {shown} are shown." if shown < len(recovery) else ""
    bound = f"±{recovery.floor * 1.005:.3g}"  # Rounded to three digits, it must still hold.
    if explains_all(recovery):
        start = "Exact" if recovery.exact else "Not exact. In what was read"
        dust = f" beyond rounding ({bound})" if recovery.floor else ""
        return f"{start}: {count} with a total other than 0, and no others{dust}.{cut}"
    if not math.isfinite(recovery.floor):
        return f"Not exact: {count}, and keys of any size may be missing.{cut}"
    return f"Not exact: {count}. No key left out has a total beyond {bound}.{cut}"
