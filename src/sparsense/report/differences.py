"""Writes the rows that differ as a table for people, as CSV or as JSON, a page at a time.

There may be millions, so cells are worked on by column.
"""

import json
import sys
from collections.abc import Iterator
from json.encoder import encode_basestring_ascii

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.questions.compare.outcome import CHANGES, Outcome, Page
from sparsense.report.differences_table import table_lines
from sparsense.report.printing import escape_output
from sparsense.report.results import csv_cell

_WORDS = np.array(CHANGES, object)
# In a column joined by commas, these show a cell that needs quotes or could be taken for a formula.
_NOT_PLAIN = ('"', " ,", ", ", ",'", ",=", ",+", ",-", ",@")


def print_differences(outcome: Outcome, form: str) -> int:
    """Print the rows to standard output, and return how many there were."""
    escape_output("utf-8" if form == "csv" else None)
    shown = 0

    def pages() -> Iterator[Page]:
        nonlocal shown
        for page in outcome.pages:
            shown += len(page.changes)
            yield page

    for text in {"json": _json, "csv": _csv, "table": table_lines}[form](outcome, pages()):
        sys.stdout.write(text)
    sys.stdout.flush()
    return shown


def _json(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    head: dict[str, object] = {"exact": outcome.exact, **outcome.named_counts}
    if outcome.overflow:
        head |= {"estimate": outcome.overflow.estimate, "needed_k": outcome.overflow.needed_k}
    if outcome.tolerated:
        head["tolerated"] = outcome.tolerated
    if outcome.read:
        head["read"] = outcome.read.to_json()
    if caveats := outcome.caveats():
        head["caveats"] = caveats
    yield json.dumps(head)[:-1] + ', "rows": ['
    for number, page in enumerate(pages):
        text = "".join(np.stack(_json_pieces(outcome, page), axis=1).ravel().tolist())
        yield text if number else text.removeprefix(", ")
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
    begun = ~always  # Whether a row has listed a cell yet.
    for name, listed, old, new in zip(outcome.recipe.columns, *page[3:], strict=False):
        if listed.any():
            opening = f"{encode_basestring_ascii(name)}: ["
            which = np.where(listed, np.where(begun, 2, 1), 0)
            pieces.append(_choose(which, "", opening, f"], {opening}"))
            pieces += [_quoted(old, listed), _choose(listed, "", ", "), _quoted(new, listed)]
            begun |= listed
    return [*pieces, _choose(begun, end, f"]{end}")]


def _choose(which: Array, *texts: str) -> Array:
    """Return, for each row, the text that ``which`` numbers."""
    return np.array(texts, object)[which.astype(np.intp)]


def _quoted(cells: Array, listed: Bools) -> Array:
    """Write the listed cells as JSON, and nothing for the others."""
    texts, present = _choose(listed, "", "null"), listed & np.not_equal(cells, np.array(None))
    texts[present] = list(map(encode_basestring_ascii, cells[present].tolist()))
    return texts


def _csv(outcome: Outcome, pages: Iterator[Page]) -> Iterator[str]:
    """Write a line for each listed cell, or one for the row if it has none."""
    has_cells = outcome.by_column is not None and bool(outcome.recipe.key)
    more = ["column", "old", "new"] if has_cells else []
    if outcome.by_column is None:
        more = ["named"]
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
        # One look at the whole column spares nearly all cells a look of their own.
        text = ",".join(["", *cells, ""])
        plain = text.count(",") == len(cells) + 1 and text.isprintable()
        if plain and not any(mark in text for mark in _NOT_PLAIN):
            return cells
        written = {cell: csv_cell(cell) for cell in set(cells)}
        return list(map(written.__getitem__, cells))

    return "\n".join(map(",".join, zip(*map(safe, columns), strict=True))) + "\n"
