"""Columns made from another: a pattern's group, a rounded time, an address's network."""

import functools

from sparsense._typing import Bytes, Ints
from sparsense.errors import InputError
from sparsense.tables.query.block import Block, Derived
from sparsense.tables.query.columns import TIME_UNITS
from sparsense.tables.query.conditions import date_order, only_group, two_ways
from sparsense.values import numbers, times
from sparsense.values.cells import Spans, quoted
from sparsense.values.texts import Texts


def extracted(source: int, pattern: str, name: str) -> Derived:
    """Return the column of what a group matches. It is empty where the pattern does not match."""
    return Derived(source, functools.partial(_group, pattern, name), name)


def coarsened(source: int, suffix: str, label: str) -> Derived:
    """Return the column ``COL:hour`` or ``COL:/24``."""
    if suffix in TIME_UNITS:
        make = functools.partial(_rounded, TIME_UNITS[suffix])
        return Derived(source, make, label, "a time such as 2025-06-02T10:00Z")
    if int(suffix[1:]) > 128:
        raise InputError(f"{label!r}: a network has at most 128 bits, as in client:/24")
    return Derived(source, functools.partial(_network, int(suffix[1:])), label, "an IP address")


def instants(block: Block, cells: Spans, year: int = 2000) -> tuple[Ints, Ints, Bytes]:
    """Read times. One that could be two stops the run, even when bad rows are skipped."""
    order = date_order(block.table.options.dates)
    seconds, nanoseconds, kinds = times.instants(*cells, order, year)
    if kinds.max(initial=0) >= times.EARLY:
        if (unsure := kinds == times.TWO_WAYS).any():
            row = int(unsure.argmax())
            raise InputError(f"{block.place(row)}: {two_ways(cells.at(row))}")
        if (kinds == times.EARLY).any():
            block.audit.note(
                f"{block.table.name}: small numbers are read as seconds since 1970",
                guess="small numbers were read as seconds since 1970",
            )
    return seconds, nanoseconds, kinds


def _group(pattern: str, name: str, block: Block, source: int) -> Spans:
    import pyarrow.compute as pc

    found = pc.extract_regex(block.column(source).texts().to_arrow(), only_group(pattern, name))
    return Spans.of(Texts.from_arrow(found.field(0)))


def _rounded(length: int, block: Block, source: int) -> Spans:
    seconds, _, kinds = instants(block, block.spans(source))
    return Spans(*times.spell(seconds, kinds, length))


def _network(bits: int, block: Block, source: int) -> Spans:
    from sparsense.values.networks import networks

    return Spans(*networks(*block.spans(source), bits))


def refuse_unmade(block: Block, column: int) -> None:
    """Refuse the rows whose key is to be a time or a network, and is something else."""
    derived = block.table.derived[~column]
    if derived.needs and (failed := block.spans(column).empty).any():
        cells = block.spans(derived.source)
        failed &= numbers.decimals(*cells, ord("."), 0)[1] != numbers.MISSING
        block.screen.refuse(failed, lambda row: f"{quoted(cells.at(row))} is not {derived.needs}")
