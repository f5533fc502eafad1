"""The rows that differ as a table for people, and the verdict below it."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sparsense._escape import printable
from sparsense.questions.compare.outcome import CHANGED, CHANGES, Outcome, Page
from sparsense.report.printing import aligned
from sparsense.report.results import show_key

_RED, _GREEN, _YELLOW, _PLAIN = "\x1b[31m", "\x1b[32m", "\x1b[33m", "\x1b[0m"
_LONGEST_SHOWN = 60


def verdict(outcome: Outcome, shown: int) -> str:
    """Return the lines below the table, given how many rows it has."""
    lines = [
        f"{'Exact' if outcome.exact else 'Not exact'}: {_found(outcome)}, of {_sizes(outcome)}"
    ]
    by_column = sorted((outcome.by_column or {}).items(), key=lambda item: -item[1])
    if changed := [f"{name} {count:,}" for name, count in by_column if count]:
        lines.append(f"changes by column: {', '.join(changed)}")
    lines += outcome.caveats() + hidden(outcome, shown)
    sentences = [f"{line[0].upper()}{line[1:]}." for line in lines]
    if outcome.read:
        sentences.insert(0, outcome.read.sentence())
    return "\n".join(map(printable, sentences))


def _found(outcome: Outcome) -> str:
    counts = outcome.named_counts
    total = sum(counts.values())
    if outcome.overflow:
        return "the tables differ"
    if not total:
        found = "no row differs in the shared columns" if outcome.differs else "no row differs"
        return f"{found} beyond the tolerance" if any(outcome.tolerated.values()) else found
    unit = "key" if outcome.by_column is None and outcome.recipe.key else "row"
    subject = f"1 {unit} differs" if total == 1 else f"{total:,} {unit}s differ"
    return f"{subject} ({', '.join(f'{count:,} {change}' for change, count in counts.items())})"


def _sizes(outcome: Outcome) -> str:
    old, new = outcome.old.rows, outcome.new.rows
    rows = "1 row" if old == 1 else f"{old:,} rows"
    return f"{rows} on each side" if old == new else f"{rows} before and {new:,} after"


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
    header = ["change ", *map(printable, outcome.key_names)]
    for number, page in enumerate(pages):
        keys = [list(map(_shown, part.tolist())) for part in page.keys]
        for row in np.flatnonzero(~page.named).tolist():
            for part in keys[1:]:
                part[row] = ""
        words = [CHANGES[change] for change in page.changes.tolist()]
        # A last column of dots keeps the padding, and is cut off again.
        rows = [[*row, "."] for row in (header, *zip(words, *keys, strict=True))]
        top, *lines = aligned(rows, "<" * len(rows[0])).split("\n")
        if not number:
            last = "cells" if len(page.listed) and names else ""
            yield (top[:-1] + last).rstrip() + "\n"
        cells = zip(*(part.T.tolist() for part in page[3:]), strict=True)
        for change, line, own in zip(page.changes.tolist(), lines, cells, strict=True):
            word = paint(line[:7], (_RED, _GREEN, _YELLOW)[change])
            yield f"{word}{line[7:-1]}{_cells(change, names, own, paint)}".rstrip() + "\n"


def _cells(
    change: int, names: list[str], row: Sequence[list[Any]], paint: Callable[[str, str], str]
) -> str:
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
    """Write a cell on one line, in quotes if its ends would not show or it could be a null.

    A long cell is cut in the middle, or else around the position ``focus``.
    """
    if cell is None:
        return "null"
    if cell == "null":
        return '"null"'
    if len(cell) > _LONGEST_SHOWN:
        half = _LONGEST_SHOWN // 2
        if focus is None:
            cell = f"{cell[:half]}…{cell[-half:]}"
        else:
            start = max(focus - half, 0)
            end = start + _LONGEST_SHOWN
            before, after = "…" if start else "", "…" if end < len(cell) else ""
            cell = f"{before}{cell[start:end]}{after}"
    return show_key(printable(cell), sys.maxsize)
