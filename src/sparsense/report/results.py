"""Writes a `Recovery` as a table for people, as CSV or as JSON."""

import csv
import io
import json
import math
from typing import TYPE_CHECKING, Any

from sparsense._escape import inert, printable

if TYPE_CHECKING:
    from rich.table import Table

    from sparsense.sketches import Recovery

_LONGEST_SHOWN = 200


def as_json(recovery: "Recovery", **extra: Any) -> str:
    """Return one line of ASCII JSON, with keys unchanged and null for what is unknown."""
    entries = [
        {"key": key, "named": named, "value": _plain(value), "stderr": _plain(stderr)}
        for key, named, value, stderr in _entries(recovery)
    ]
    answer = {"exact": recovery.exact, "floor": _plain(recovery.floor), "entries": entries}
    return json.dumps(extra | answer, allow_nan=False)


def as_csv(recovery: "Recovery") -> str:
    """Return CSV that is safe to print and to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["key", "named", "value", "stderr"])
    for key, named, value, stderr in _entries(recovery):
        if isinstance(key, str):
            key = printable(inert(key), keep="\t\n")
        writer.writerow([key, str(named).lower(), _plain(value), _plain(stderr)])
    return text.getvalue()


def is_estimate(recovery: "Recovery") -> bool:
    """Say whether any error is more than rounding, or unknown."""
    return not (recovery.exact or (recovery.stderr <= 1e-7 * abs(recovery.values)).all())


def as_cells(recovery: "Recovery", *, signed: bool = False) -> list[tuple[str, ...]]:
    """Return a header and a row of strings for each entry. Mere rounding gets no column."""
    rows: list[tuple[str, ...]] = [("#", "key", "change" if signed else "value", "± stderr")]
    for rank, (key, _, value, stderr) in enumerate(_entries(recovery), 1):
        shown = show_number(value, stderr, signed=signed)
        rows.append((str(rank), show_key(key), shown, show_number(stderr, stderr)))
    return rows if is_estimate(recovery) else [row[:3] for row in rows]


def as_table(recovery: "Recovery", *, signed: bool = False) -> "Table":
    """Return a Rich table in which no key is taken for markup."""
    from rich.table import Table
    from rich.text import Text

    header, *rows = as_cells(recovery, signed=signed)
    table = Table(box=None, pad_edge=False)
    for name in header:
        is_key = name == "key"
        table.add_column(
            name, justify="left" if is_key else "right", overflow="fold", no_wrap=not is_key
        )
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def show_key(key: object, longest: int = _LONGEST_SHOWN) -> str:
    """Write a key on one line, with a dot between its parts. A long key loses its middle."""
    text = printable(str(key).replace("\t", " · "))
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def show_number(value: float, stderr: float = 0.0, *, signed: bool = False) -> str:
    """Write a number with thousands separators, and no decimals beyond its error's second digit."""
    if not math.isfinite(value):
        return "?"
    sign = "+" if signed else ""
    places = 1 - math.floor(math.log10(stderr)) if stderr > 0 and math.isfinite(stderr) else 15
    if value and not 1e-5 <= abs(value) < 1e16:
        return f"{value:{sign}.6g}"
    places = min(max(places, 0), max(11 - math.floor(math.log10(abs(value) or 1)), 0))
    text = f"{value:{sign},.{places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _entries(recovery: "Recovery") -> "zip[tuple[Any, ...]]":
    columns = (recovery.keys, recovery.named, recovery.values, recovery.stderr)
    return zip(*(column.tolist() for column in columns), strict=True)


def _plain(number: float) -> float | int | None:
    """Write whole numbers without a point, and nothing for an unknown."""
    if not math.isfinite(number):
        return None
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)
