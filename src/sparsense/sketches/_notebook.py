"""Shows an answer's keys and values in a notebook."""

import html
import re
from collections.abc import Sequence
from decimal import Decimal

from sparsense._escape import printable
from sparsense._figures import show_number

# Spaces stay visible, and MathJax leaves the dollar signs in a key alone.
_KEY_CELL = '<td class="tex2jax_ignore mathjax_ignore" style="text-align:left;white-space:pre">'


def as_html(
    keys: Sequence[object],
    values: Sequence[float | Decimal],
    errors: Sequence[float] | None,
    verdict: str,
) -> str:
    """Return a table with the verdict below it. ``errors`` is None if every digit is known."""
    if errors is None:
        columns = {"value": [f"{value:,f}" for value in values]}
    else:
        columns = {"value": list(map(show_number, values, errors))}
        columns["stderr"] = list(map(show_number, errors, errors))
    head = "".join(f"<th>{name}</th>" for name in ("key", *columns))
    rows = "".join(
        f"<tr>{_KEY_CELL}{_text(key)}</td><td>{'</td><td>'.join(cells)}</td></tr>"
        for key, *cells in zip(keys, *columns.values(), strict=True)
    )
    return (
        f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
        f'<p class="tex2jax_ignore mathjax_ignore">{_text(verdict)}</p>'
    )


def _text(value: object) -> str:
    """Escape a key. A tab parts its columns, and spaces at their ends show as dots."""
    text = re.sub(r"(?<![^\t]) +| +(?![^\t])", lambda run: "·" * len(run[0]), str(value))
    return html.escape(printable(text, keep="\t"))
