"""Writes the rows that differ as a table for people, as CSV or as JSON, a page at a time.

There may be millions, so cells are worked on by column.
"""

import csv
import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from json.encoder import encode_basestring_ascii

import numpy as np

from sparsense._escape import inert, printable
from sparsense._typing import Array, Bools
from sparsense.questions.compare.outcome import CHANGED, CHANGES, Outcome, Page

_WORDS = np.array(CHANGES, object)
_RED, _GREEN, _YELLOW, _PLAIN = "\x1b[31m", "\x1b[32m", "\x1b[33m", "\x1b[0m"
_LONGEST_SHOWN = 60
_MAY_BE_FORMULA = re.compile(r"\n['\s=+@-]")


def print_differences(outcome: Outcome, form: str) -> int:
    """Print the rows to standard output, and return how many there were."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if form == "csv" else sys.stdout.encoding
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    sizes: list[int] = []
    pages = (sizes.append(len(page.changes)) or page for page in outcome.pages)  # type: ignore[func-returns-value]
    for text in {"json": _json, "csv": _csv, "table": _table}[form](outcome, pages):
        sys.stdout.write(text)
    sys.stdout.flush()
    return sum(sizes)


def verdict(outcome: Outcome, shown: int) -> str:
    """Return the lines below the table, once all its pages have been read."""
    counts, old, new = outcome.named_counts, outcome.old.rows, outcome.new.rows
    unit = "key" if outcome.by_column is None and outcome.recipe.key else "row"
    sizes = f"{old:,} row{'s' * (old != 1)} " + (
        "on each side" if old == new else f"before and {new:,} after"
    )
    if outcome.overflow:
        found = "the tables differ"
    elif total := sum(counts.values()):
        listed = ", ".join(f"{count:,} {change}" for change, count in counts.items())
        found = f"{total:,} {unit}{'s differ' if total > 1 else ' differs'} ({listed})"
    else:
        found = "no row differs" + " in the shared columns" * outcome.differs
    lines = [f"{'Exact' if outcome.exact else 'Not exact'}: {found}, of {sizes}"]
    by_column = sorted((outcome.by_column or {}).items(), key=lambda item: -item[1])
    if changed := [f"{name} {count:,}" for name, count in by_column if count]:
        lines.append(f"changes by column: {', '.join(changed)}")
    lines += outcome.caveats() + hidden(outcome, shown)
    return "\n".join(printable(f"{line[0].upper()}{line[1:]}.") for line in lines)


def hidden(outcome: Outcome, shown: int) -> list[str]:
    """Say how many rows the limit left, if it hid any."""
    total = sum(outcome.counts)
    return [f"showing {shown:,} of {total:,}. --limit 0 shows all"] if shown < total else []


def _json(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    head: dict[str, object] = {"exact": outcome.exact, **outcome.named_counts}
    if outcome.overflow:
        head |= {"estimate": outcome.overflow[1], "needed_k": outcome.overflow[2]}
    if caveats := outcome.caveats():
        head["caveats"] = caveats
    yield json.dumps(head)[:-1] + ', "rows": ['
    for number, page in enumerate(pages):
        yield "".join(np.stack(_json_pieces(outcome, page), axis=1).ravel().tolist())[
            0 if number else 2 :
        ]
    yield "]}\n"


def _json_pieces(outcome: Outcome, page: Page) -> list[Array]:
    """Return columns of text which, read row by row, are the page's JSON."""
    always = np.ones(len(page.changes), bool)
    pieces = [(', {"change": "' + _WORDS + '", "key": [')[page.changes]]
    pieces.append(_quoted(page.keys[0], always))
    for part in page.keys[1:]:
        pieces += [_choose(page.named, "", ", "), _quoted(part, page.named)]
    start, end = ("null", "}") if outcome.by_column is None else ("{", "}}")
    named = (f'], "named": {flag}, "columns": {start}' for flag in ("false", "true"))
    pieces.append(_choose(page.named, *named))
    begun = ~always
    for name, listed, old, new in zip(outcome.recipe.columns, *page[3:], strict=False):
        if listed.any():
            opening = f"{encode_basestring_ascii(name)}: ["
            pieces.append(_choose(listed * (1 + begun), "", opening, f"], {opening}"))
            pieces += [_quoted(old, listed), _choose(listed, "", ", "), _quoted(new, listed)]
            begun |= listed
    return [*pieces, _choose(begun, end, f"]{end}")]


def _choose(which: Array, *texts: str) -> Array:
    return np.array(texts, object)[which.astype(np.intp)]


def _quoted(cells: Array, listed: Bools) -> Array:
    texts, present = _choose(listed, "", "null"), listed & np.not_equal(cells, np.array(None))
    texts[present] = list(map(encode_basestring_ascii, cells[present].tolist()))
    return texts


def _csv(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    """Write a line for each listed cell, or one for the row if it has none."""
    has_cells = outcome.by_column is not None and bool(outcome.recipe.key)
    more = ("column", "old", "new") if has_cells else ("named",) * (outcome.by_column is None)
    yield _csv_lines([np.array([name], object) for name in ("change", *outcome.key_names, *more)])
    for page in pages:
        rows, last = np.arange(len(page.changes)), []
        if outcome.by_column is None:
            last = [_choose(page.named, "false", "true")]
        elif has_cells and outcome.recipe.columns:
            rows, columns = np.nonzero(page.listed.T)
            names = np.array(outcome.recipe.columns, object)
            last = [names[columns], page.old[columns, rows], page.new[columns, rows]]
        elif has_cells:
            last = [np.full(len(rows), None)] * 3
        yield _csv_lines([_WORDS[page.changes[rows]], *page.keys[:, rows], *last])


def _csv_lines(columns: list[Array]) -> str:
    def safe(column: Array) -> list[str]:
        cells: list[str] = np.where(np.equal(column, np.array(None)), "", column).tolist()
        if _MAY_BE_FORMULA.search("\n" + "\n".join(filter(None, cells))):
            return list(map(inert, cells))
        return cells

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*map(safe, columns), strict=True))
    return printable(text.getvalue(), keep="\t\n")


def _table(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")

    def paint(text: str, colour: str) -> str:
        return f"{colour}{text}{_PLAIN}" if coloured else text

    names = [printable(name) for name in outcome.recipe.columns] if outcome.recipe.key else []
    header = [printable(name) for name in outcome.key_names]
    widths = list(map(_width, header))
    for number, page in enumerate(pages):
        keys = [list(map(_shown, part.tolist())) for part in page.keys]
        widths = [max(width, *map(_width, part)) for width, part in zip(widths, keys, strict=True)]
        if not number:
            yield _line("change ", header, widths, "cells" * bool(len(page.listed) and names))
        cells = map(list, zip(*map(np.transpose, page[3:]), strict=True))
        for change, named, key, row in zip(
            page.changes.tolist(), page.named, zip(*keys, strict=True), cells, strict=True
        ):
            word = paint(f"{CHANGES[change]:7}", (_RED, _GREEN, _YELLOW)[change])
            parts = key if named else [key[0], *[""] * (len(key) - 1)]
            yield _line(word, parts, widths, _cells(change, names, row, paint))


def _cells(change: int, names: list[str], row: list[Array], paint: Callable[[str, str], str]) -> str:
    said = []
    for name, listed, old, new in zip(names, *row, strict=False):
        if listed and change == CHANGED:
            # A long cell is cut around its first difference.
            start = len(os.path.commonprefix([old or "", new or ""]))  # noqa: RUF071
            before, after = paint(_shown(old, start), _RED), paint(_shown(new, start), _GREEN)
            said.append(f"{name}: {before} → {after}")
        elif listed:
            said.append(f"{name}: {_shown(new if change else old)}")
    return ", ".join(said)


def _shown(cell: str | None, focus: int | None = None) -> str:
    """Write a cell on one line, in quotes if its ends would not show."""
    if cell is None:
        return "null"
    if len(cell) > _LONGEST_SHOWN:
        half = _LONGEST_SHOWN // 2
        if focus is None:
            cell = f"{cell[:half]}…{cell[-half:]}"
        else:
            start = max(focus - half, 0)
            end = start + _LONGEST_SHOWN
            cell = "…" * (start > 0) + cell[start:end] + "…" * (end < len(cell))
    return printable(cell if cell and cell == cell.strip() else f'"{cell}"')


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _line(word: str, key: "list[str] | tuple[str, ...]", widths: list[int], cells: str) -> str:
    padded = (part + " " * (width - _width(part)) for part, width in zip(key, widths, strict=True))
    return "  ".join([word, *padded, cells]).rstrip() + "\n"
