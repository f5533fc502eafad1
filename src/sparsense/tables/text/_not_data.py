"""Finds the lines among a table's rows that are not data: comments, repeated headers and such."""

import re

import numpy as np

from sparsense._typing import Bools, Ints
from sparsense.errors import InputError
from sparsense.tables.text import forms
from sparsense.tables.text.columns import TextColumns
from sparsense.tables.text.detect.layout import TextLayout
from sparsense.tables.text.detect.logs import COMPOSE_NOTICE, JOURNAL_MARKER
from sparsense.tables.text.rows import GridCells, Rows
from sparsense.values import span_kernels
from sparsense.values.cells import Spans

# This many rows of a block are looked at in Python, to see whether they are a reordered header.
_MOST_SUSPECTS = 100


def lines_to_pass_over(table: TextColumns, rows: Rows) -> dict[str, Ints]:
    """Return the rows of each kind, under the noun that the answer calls it by.

    Blank lines are not among them, as they hold nothing.
    """
    layout, found = table.layout, {}
    assert layout is not None
    if rows.headers or layout.comments:
        found["comment line"] = _comments(rows, layout)
    if layout.header and len(layout.header) > 1:
        found["repeated header"] = _repeated_headers(rows, layout.header, table.name)
    if table.named and table.named.layers[0].title in (forms.SYSLOG, forms.TIMESTAMPED):
        found["journal marker"] = _journal_markers(rows.whole_lines())
    if rows.has_blanks:
        # In one column under a header, a blank line is how many tools write a null.
        least_width = 1 if layout.header and len(layout.header) == 1 else 2
        found["empty row"] = np.flatnonzero((rows.filled == 0) & (rows.widths >= least_width))
    return {noun: chosen for noun, chosen in found.items() if len(chosen)}


def _comments(rows: Rows, layout: TextLayout) -> Ints:
    comments = rows.text[rows.whole_lines().starts] == ord("#")
    if layout.usual and not rows.headers:
        comments &= rows.widths != layout.usual[0]
    return np.flatnonzero(comments)


def _journal_markers(lines: Spans) -> Ints:
    """Find lines such as ``-- Boot 1234abcd --``. There is one for each start of the machine."""
    dashed = np.flatnonzero(lines.text[lines.starts] == ord("-")).tolist()
    return np.array([row for row in dashed if re.fullmatch(JOURNAL_MARKER, lines.at(row))], int)


def compose_notices(lines: Spans, unprefixed: Bools) -> Ints:
    """Find lines such as ``Attaching to web-1`` among those that name no service."""
    rows = np.flatnonzero(unprefixed).tolist()
    return np.array([row for row in rows if re.fullmatch(COMPOSE_NOTICE, lines.at(row))], int)


def _repeated_headers(rows: Rows, header: tuple[str, ...], file: str) -> Ints:
    """Find the header wherever joined files repeat it, and refuse one in another order."""
    names = [name.encode() for name in header]
    suspects: Ints
    if isinstance(rows.cells, GridCells) and rows.cells.bare:
        # Nothing is quoted or padded, so a header has one length, which is quicker to test.
        length = sum(map(len, names)) + rows.extremes[1] - 1
        suspects = np.flatnonzero(rows.ends - rows.begins == length)
        suspects = suspects[span_kernels.start_with(*rows.spans(0).take(suspects), names)]
    else:
        suspects = span_kernels.start_with(*rows.spans(0), names)
    if not len(suspects):
        return suspects
    rows = rows.keep(suspects)
    same, all_names = _compare_with(rows, names)
    for row in np.flatnonzero(all_names & ~same)[:_MOST_SUSPECTS].tolist():
        if sorted(rows.row(row)) == sorted(header):
            raise InputError(
                f"{file}, line {rows.first_line + int(rows.lines[row])}: "
                "the header comes again with its columns in another order. "
                "Give each part as its own file."
            )
    return suspects[same]


def _compare_with(rows: Rows, names: list[bytes]) -> tuple[Bools, Bools]:
    """Say which rows are these names, and which could be these names in any order."""
    same, all_names = rows.filled <= len(names), rows.filled == len(names)
    for index, name in enumerate(names):
        if not (same.any() or all_names.any()):
            break
        cells, like_a_name = rows.spans(index), np.zeros(len(rows), np.bool_)
        like_a_name[span_kernels.start_with(*cells, names)] = True
        same &= span_kernels.equal(*cells, name)
        all_names &= like_a_name
    return same, all_names
