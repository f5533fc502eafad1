"""Looks for values, networks and patterns in a column, for ``=``, ``in`` and ``~``.

``=`` and ``in`` compare a cell's spelling. Where that is probably not what the user meant, the
audit gets a warning.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sparsense._typing import Bools
from sparsense.tables.query.block import Block
from sparsense.tables.query.conditions import Condition, as_number
from sparsense.tables.query.derived import cell_at, run_pattern
from sparsense.tables.query.orderings import stored_number_order, text_signs
from sparsense.values import numbers, span_kernels
from sparsense.values.cells import Spans, quoted
from sparsense.values.columns import BooleanColumn, CodedColumn, Column
from sparsense.values.texts import Texts

if TYPE_CHECKING:
    from decimal import Decimal


def _by_entry(column: Column, test: Callable[[Column], Bools]) -> Bools:
    """Test a dictionary's entries, or any other column's cells."""
    if isinstance(column, BooleanColumn):
        column = column.coded()
    if isinstance(column, CodedColumn):
        return test(column.entries).take(column.codes)
    return test(column)


def matches_pattern(block: Block, column: Column, pattern: str) -> Bools:
    """Say which cells hold a match of a regular expression."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def test(values: Column) -> Bools:
        found = run_pattern(block, values.texts(), pattern, pc.match_substring_regex)
        return np.from_dlpack(found.cast(pa.uint8())).astype(np.bool_)

    return _by_entry(column, test)


def in_networks(column: Column, networks: Sequence[str]) -> tuple[Bools, Bools]:
    """Say which cells are in one of some networks, and which are addresses at all."""
    from sparsense.values.networks import networks as networks_of

    if isinstance(column, CodedColumn):
        inside, is_address = in_networks(column.entries, networks)
        return inside.take(column.codes), is_address.take(column.codes)
    cells = column.spans()
    by_length: dict[int, list[str]] = {}
    for network in networks:
        address, _, bits = network.partition("/")
        by_length.setdefault(int(bits), []).append(address)
    inside = np.zeros(len(cells.starts), np.bool_)
    for length, addresses in by_length.items():
        found = Spans(*networks_of(*cells, length))
        wanted = Spans(*networks_of(*Spans.of(Texts.from_list(addresses)), length))
        inside |= _equal_to_any(found, wanted.texts().to_list())
    return inside, ~found.empty


def _equal_to_any(cells: Spans, values: Sequence[str]) -> Bools:
    found = np.zeros(len(cells.starts), np.bool_)
    for value in values:
        found |= span_kernels.equal(*cells, value.encode("utf-8", "surrogateescape"))
    return found


def is_one_of(block: Block, column: int, condition: Condition, typed: str) -> Bools:
    """Say which cells are spelled as one of a condition's values. ``typed`` is it, as a flag."""
    values = block.column(column)
    wanted = {text: as_number(text) for text in condition.texts}
    found, near = _stored_numbers_among(values, wanted) or _spellings_among(values, wanted)
    if near is not None and near.any():
        cell = quoted(cell_at(values, int(near.argmax())))
        block.audit.suspect(
            typed,
            f"{typed} compares text, so it does not match {cell}, which is equal as a number. "
            "Write the number as the data does, or use >= and <=, or < and >.",
            guess=f"{typed} compared text, and missed equal numbers",
        )
    elif advice := condition.likely_mistake():
        message = f"{typed} looks for the text {condition.value!r}, which no cell has. {advice}."
        block.audit.suspect(typed, message, guess=f"no cell has the text in {typed}")
        if found.any():
            block.audit.cleared.add(typed)
    return found


def _stored_numbers_among(
    values: Column, wanted: dict[str, "Decimal | None"]
) -> tuple[Bools, Bools | None] | None:
    """Like `_spellings_among` for typed numbers, of which only one of each value is spelled."""
    found = near = None
    for text, number in wanted.items():
        if number is None or (equal := stored_number_order(values, "=", number)) is None:
            return None
        rows = equal[0]
        if found is None or near is None:
            found, near = np.zeros((2, len(rows)), np.bool_)
        if rows.any():
            spelled_alike = cell_at(values, int(rows.argmax())) == text
            (found if spelled_alike else near)[:] |= rows
    return None if found is None or near is None else (found, near & ~found)


def _spellings_among(
    values: Column, wanted: dict[str, "Decimal | None"]
) -> tuple[Bools, Bools | None]:
    """Say which cells are one of the texts, and which others are equal to one as a number."""
    found = _by_entry(values, lambda cells: _equal_to_any(cells.spans(), list(wanted)))
    bounds = [number for number in wanted.values() if number is not None]
    if not bounds:
        return found, None
    return found, _by_entry(values, lambda cells: _equal_numbers(cells.spans(), bounds)) & ~found


def _equal_numbers(cells: Spans, bounds: Sequence["Decimal"]) -> Bools:
    """Say which cells are equal to one of some numbers, under either decimal mark."""
    equal = np.zeros(len(cells.starts), np.bool_)
    for mark in ".,":
        floats, _, seen, _ = numbers.floats(*cells, ord(mark), 0)
        for bound in bounds:
            equal |= text_signs(cells, floats, mark, bound) == 0
        if not (seen & numbers.BAD and seen & numbers.MARKED):
            break  # No cell needs a decimal comma.
    return equal
