"""Writes a `Recovery` as a table for people, as CSV or as JSON."""

import json
import math
import re
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from sparsense._escape import inert, printable
from sparsense._figures import show_number, without_trailing_zeros
from sparsense.sketches.recovery import digits_of, explains_all

if TYPE_CHECKING:
    from rich.table import Table

    from sparsense.sketches import Recovery
    from sparsense.tables.audit import RowCounts

_LONGEST_SHOWN = 200
_UNSEEN = "[\xa0\xad\u1680\u180e\u2000-\u200b\u200e\u200f\u202f\u205f\u2060\u3000\ufeff]"


def as_json(recovery: "Recovery", *, read: "RowCounts | None" = None, **extra: Any) -> str:
    """Return one line of ASCII JSON, with keys unchanged, every digit, and null for the unknown."""
    entries = ", ".join(
        f'{{"key": {json.dumps(key)}, "named": {str(named).lower()}, '
        f'"value": {_plain(value) or "null"}, "stderr": {_plain(stderr) or "null"}}}'
        for key, named, value, stderr in _entries(recovery)
    )
    answer = {"exact": recovery.exact, "floor": json.loads(_plain(recovery.floor) or "null")}
    if recovery.caveats:
        answer["caveats"] = recovery.caveats
    if read is not None:
        answer["read"] = read.to_json()
    return f'{json.dumps(extra | answer, allow_nan=False)[:-1]}, "entries": [{entries}]}}'


def as_csv(recovery: "Recovery") -> str:
    """Return CSV that is safe to print and to open in a spreadsheet."""
    rows = (
        f"{csv_cell(key)},{str(named).lower()},{_plain(value)},{_plain(stderr)}\n"
        for key, named, value, stderr in _entries(recovery)
    )
    return "key,named,value,stderr\n" + "".join(rows)


def csv_cell(key: object) -> str:
    """Write a key for CSV. Spaces around it get quotes, without which readers would drop them."""
    text = printable(inert(key), keep="\t\n") if isinstance(key, str) else str(key)
    plain = text == text.strip() and not any(mark in text for mark in ',"\n')
    return text if plain else '"' + text.replace('"', '""') + '"'


def is_estimate(recovery: "Recovery") -> bool:
    """Say whether any error is more than rounding, or unknown."""
    return not (explains_all(recovery) or (recovery.stderr <= 1e-7 * abs(recovery.values)).all())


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
    text = " · ".join(map(_show_part, str(key).split("\t")))
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def _show_part(part: str) -> str:
    """Make visible whatever space or mark could make two keys that look alike differ."""
    text = printable(part)
    if not text.isascii():
        text = re.sub(_UNSEEN, lambda found: found[0].encode("unicode_escape").decode(), text)
    return text if text and text == text.strip() else f'"{text}"'


def _entries(recovery: "Recovery") -> "zip[tuple[Any, ...]]":
    keys, named, stderr = recovery.keys.tolist(), recovery.named.tolist(), recovery.stderr.tolist()
    return zip(keys, named, digits_of(recovery) or recovery.values.tolist(), stderr, strict=True)


def _plain(number: float | Decimal) -> str:
    """Write whole numbers without a point, and nothing for an unknown."""
    if isinstance(number, Decimal):
        return without_trailing_zeros(f"{number:f}")
    if not math.isfinite(number):
        return ""
    return str(int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number))
