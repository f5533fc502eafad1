"""Columns made from another: a pattern's group, a rounded time, an address's network."""

import functools
from collections.abc import Callable

from sparsense._typing import Bytes, Ints
from sparsense.errors import InputError
from sparsense.tables.query.columns import TIME_UNITS
from sparsense.tables.query.conditions import date_order, only_group, two_ways
from sparsense.tables.table import Block
from sparsense.values import networks
from sparsense.values import times as _times
from sparsense.values.cells import Spans, quoted
from sparsense.values.texts import Texts


def extracted(pattern: str, name: str, _: Block, cells: Spans) -> Spans:
    """Return what a group matches in each cell, or nothing where the pattern does not match."""
    import pyarrow.compute as pc

    found = pc.extract_regex(cells.texts().to_arrow(), only_group(pattern, name))
    return Spans.of(Texts.from_arrow(found.field(0)))


def coarsener(column: str, suffix: str) -> Callable[[Block, Spans], Spans]:
    """Return the function that makes ``COL:hour`` or ``COL:/24`` of COL's cells."""
    if suffix in TIME_UNITS:
        return functools.partial(_rounded, TIME_UNITS[suffix])
    if int(suffix[1:]) > 128:
        raise InputError(f"{column!r}: a network has at most 128 bits, as in client:/24")
    return functools.partial(_network, int(suffix[1:]))


def instants(block: Block, cells: Spans, year: int = 2000) -> tuple[Ints, Ints, Bytes]:
    """Read times. One that could be two stops the run, even when bad rows are skipped."""
    order = date_order(block.table.options.dates)
    seconds, nanoseconds, kinds = _times.instants(*cells, order, year)
    if kinds.max(initial=0) >= _times.EARLY:
        if (unsure := kinds == _times.TWO_WAYS).any():
            row = int(unsure.argmax())
            raise InputError(f"{block.place(row)}: {two_ways(cells.at(row))}")
        if (kinds == _times.EARLY).any():
            block.audit.note(
                f"{block.table.name}: small numbers are read as seconds since 1970",
                guess="small numbers were read as seconds since 1970",
            )
    return seconds, nanoseconds, kinds


def _rounded(length: int, block: Block, cells: Spans) -> Spans:
    seconds, _, kinds = instants(block, cells)
    return Spans(*_times.spell(seconds, kinds, length))


def _network(bits: int, _: Block, cells: Spans) -> Spans:
    return Spans(*networks.networks(*cells, bits))


def refuse_unmade(block: Block, column: int) -> None:
    """Refuse the rows whose key is to be a time or a network, and is something else."""
    source, make, _ = block.table.derived[~column]
    if (maker := getattr(make, "func", None)) is not extracted:
        from sparsense.values.numbers import MISSING, decimals

        cells, failed = block.column(source), block.column(column).empty
        what = "a time such as 2025-06-02T10:00Z" if maker is _rounded else "an IP address"
        if failed.any():
            failed &= decimals(*cells, ord("."), 0)[1] != MISSING
            block.screen.refuse(failed, lambda row: f"{quoted(cells.at(row))} is not {what}")
