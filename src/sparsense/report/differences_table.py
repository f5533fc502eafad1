"""The rows that differ as a table for people, and the verdict below it."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sparsense._escape import printable
from sparsense._typing import Array
from sparsense.questions.compare.outcome import CHANGED, CHANGES, Outcome, Page

_RED, _GREEN, _YELLOW, _PLAIN = "\x1b[31m", "\x1b[32m", "\x1b[33m", "\x1b[0m"
_LONGEST_SHOWN = 60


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


def table_lines(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    """Yield a line for each row. On a terminal, old cells are red and new ones green."""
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


def _line(word: str, key: Sequence[str], widths: list[int], cells: str) -> str:
    padded = (part + " " * (width - _width(part)) for part, width in zip(key, widths, strict=True))
    return "  ".join([word, *padded, cells]).rstrip() + "\n"
