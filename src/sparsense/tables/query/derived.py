"""Columns made from another: a pattern's group, a time's bucket, an address's network."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsense._typing import Bools, Bytes, Ints
from sparsense.errors import InputError
from sparsense.tables.query.block import Block, Derived
from sparsense.tables.query.columns import TIME_UNITS
from sparsense.tables.query.patterns import ANY_WORD_CHARACTER, only_group, with_any_letters
from sparsense.values import numbers
from sparsense.values.cells import Spans, quoted
from sparsense.values.columns import CodedColumn, Column, TypedColumn
from sparsense.values.dates import times
from sparsense.values.dates.instants import (
    DEFAULT_YEAR,
    Instants,
    read_instants,
    two_ways,
    unknown_zone,
)
from sparsense.values.texts import Texts

# Months differ in length, so their rows are first put in days.
_BUCKET_SECONDS = {"minute": 60, "hour": 3600, "day": 86_400, "month": 86_400}


def extracted(source: int, pattern: str, name: str) -> Derived:
    """Return the column of what a group matches. It is empty where the pattern does not match."""
    return Derived(source, functools.partial(_group, pattern, name), name)


def coarsened(source: int, suffix: str, label: str) -> Derived:
    """Return the column ``COL:hour`` or ``COL:/24``."""
    if suffix in TIME_UNITS:
        return Derived(source, functools.partial(_bucket, suffix), label, why_no_time)
    if int(suffix[1:]) > 128:
        raise InputError(f"{label!r}: a network has at most 128 bits, as in client:/24")
    return Derived(source, functools.partial(_network, int(suffix[1:])), label, why_no_address)


def constant(source: int, text: str, name: str) -> Derived:
    """Return a column with one value. ``source`` may be any column, and is not looked at."""
    data = np.frombuffer(text.encode(errors="surrogateescape"), np.uint8)
    entry = Spans.of(Texts(np.array([0, len(data)]), data))
    return Derived(
        source, lambda block, _: CodedColumn(np.zeros(len(block), np.int32), entry), name
    )


def refuse_unmade(block: Block, column: int) -> None:
    """Refuse the rows whose key is to be a time or a network, and is something else."""
    derived = block.table.derived[~column]
    if derived.why_not and (failed := is_empty(block.column(column))).any():
        source = block.column(derived.source)
        why_not = functools.partial(derived.why_not, block, source)
        block.screen.refuse(without_missing(source, failed), why_not)


def is_empty(column: Column) -> Bools:
    """Say which cells are spelled as nothing."""
    if isinstance(column, CodedColumn):
        empty = column.entries.spans().empty
        return empty.take(column.codes) if empty.any() else np.zeros(len(column), np.bool_)
    return column.spans().empty


def without_missing(column: Column, chosen: Bools) -> Bools:
    """Return the chosen rows whose cell holds something, and not ``-``, ``NA`` or the like."""
    rows = np.flatnonzero(chosen)
    kinds = numbers.decimals(*column.take(rows).spans(), ord("."), 0)[1]
    present = np.zeros(len(chosen), np.bool_)
    present[rows] = kinds & (numbers.MISSING | numbers.NOT_A_NUMBER) == 0
    return present


def cell_at(column: Column, row: int) -> str:
    """Spell one cell, for a message."""
    return column.take(np.array([row])).spans().at(0)


def why_no_time(block: Block, column: Column, row: int) -> str:
    """Say why a cell cannot be read as a time."""
    options, cell = block.table.options, cell_at(column, row)
    found = read_instants(column.take(np.array([row])), options.dates, options.zone)
    if found.kinds[0] == times.ZONE_NAME:
        return unknown_zone(cell, options.zone)
    if options.dates and read_instants(column.take(np.array([row]))).readable[0]:
        return f"{quoted(cell)} is not a date under --dates {options.dates}"
    return f"{quoted(cell)} is not a time such as 2025-06-02T10:00Z"


def why_no_address(_: Block, column: Column, row: int) -> str:
    """Say why a cell is in no network."""
    return f"{quoted(cell_at(column, row))} is not an IP address"


def instants_in(block: Block, column: int, year: int = DEFAULT_YEAR) -> Instants:
    """Read a column's times. One that could be two stops the run, even if bad rows are skipped."""
    options, values = block.table.options, block.column(column)
    found = read_instants(values, options.dates, options.zone, year)
    block.audit.applied.update(("zone",) if _stores_times(values) else ("zone", "dates"))
    if found.kinds.max(initial=0) >= times.EARLY:
        if (unsure := found.kinds == times.TWO_WAYS).any():
            row = int(unsure.argmax())
            raise InputError(f"{block.place(row)}: {two_ways(cell_at(values, row))}")
        if (found.kinds == times.EARLY).any():
            block.audit.note(
                f"{block.table.name}: small numbers are read as seconds since 1970",
                guess="small numbers were read as seconds since 1970",
            )
    return found


def _stores_times(column: Column) -> bool:
    return isinstance(column, TypedColumn) and str(column.type).startswith(("timestamp", "date"))


def run_pattern(block: Block, cells: Texts, pattern: str, run: Callable[[Any, str], Any]) -> Any:
    r"""Return ``run(cells, pattern)``, and warn if ``\w`` cut a word at a letter outside ASCII."""
    array = cells.to_arrow()
    found = run(array, pattern)
    wider = with_any_letters(pattern)
    text = cells.data[cells.offsets[0] : cells.offsets[-1]]
    if wider != pattern and text.max(initial=0) >= 128 and not run(array, wider).equals(found):
        block.audit.note(
            rf"\w matches only ASCII in a pattern, and {block.table.name} has other letters. "
            f"Write [{ANY_WORD_CHARACTER}] for a letter or digit of any script.",
            guess=r"\w did not match letters outside ASCII",
        )
    return found


def _once_an_entry(column: Column, make: Callable[[Column], Spans]) -> Column:
    if isinstance(column, CodedColumn):
        return CodedColumn(column.codes, make(column.entries))
    return make(column)


def _group(pattern: str, name: str, block: Block, source: int) -> Column:
    import pyarrow.compute as pc

    def make(values: Column) -> Spans:
        found = run_pattern(block, values.texts(), only_group(pattern, name), pc.extract_regex)
        return Spans.of(Texts.from_arrow(found.field(0)))

    return _once_an_entry(block.column(source), make)


def _network(bits: int, block: Block, source: int) -> Column:
    from sparsense.values.networks import networks

    return _once_an_entry(
        block.column(source), lambda cells: Spans(*networks(*cells.spans(), bits))
    )


def _bucket(unit: str, block: Block, source: int) -> Column:
    """Name each time's minute, hour, day or month, on the clock of ``--zone``."""
    found = instants_in(block, source)
    seconds = found.seconds
    if zone := block.table.options.zone:
        from sparsense.values.dates.zones import zone_named

        seconds = zone_named(zone).to_clock(seconds)
    if unit in ("minute", "hour") and ((found.clocks == times.DATE_ONLY) & found.readable).any():
        block.audit.note(
            f"{block.table.name}: some dates have no time of day, so :{unit} puts them at 00:00",
            guess="dates without a time of day were put at 00:00",
        )
    coded = _coded_buckets(seconds, found.kinds, unit)
    return Spans(*times.spell(seconds, found.kinds, TIME_UNITS[unit])) if coded is None else coded


def _coded_buckets(seconds: Ints, kinds: Bytes, unit: str) -> CodedColumn | None:
    """Spell each bucket from the first to the last once, unless they outnumber the rows."""
    dated = kinds == times.TIME
    all_dated = bool(dated.all())
    if not dated.any() or not (all_dated or (kinds[~dated] >= times.NOT_A_TIME).all()):
        return None
    buckets = seconds // _BUCKET_SECONDS[unit]
    known = buckets if all_dated else buckets[dated]
    first, count = int(known.min()), int(known.max() - known.min()) + 1
    if count > len(buckets):
        return None
    codes = (buckets - first).astype(np.int32)
    entry_kinds = np.full(count + 1, times.TIME, np.uint8)
    if all_dated:
        entry_kinds = entry_kinds[:count]
    else:
        codes[~dated], entry_kinds[count] = count, times.NOT_A_TIME
    starts = (first + np.arange(len(entry_kinds))) * _BUCKET_SECONDS[unit]
    return CodedColumn(codes, Spans(*times.spell(starts, entry_kinds, TIME_UNITS[unit])))
