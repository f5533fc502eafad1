"""Reads a column as instants. Every command that meets a time reads it here.

Only fingerprints have a rule of their own, which their stored files have frozen.
"""

from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Bools, Bytes, Ints
from sparsense.values.cells import Spans
from sparsense.values.columns import CodedColumn, Column, TimeColumn
from sparsense.values.dates import times

DATE_ORDERS = ("dmy", "mdy", "ymd")
# A leap year, so that a time without a year may be on 29 February.
DEFAULT_YEAR = 2000
# The years 0000 to 9999, which are those that the text kernel reads.
_FIRST_SECOND, _END_SECOND = -62_167_219_200, 253_402_300_800


class Instants(NamedTuple):
    """Times in UTC. ``kinds`` has the constants of `times`, such as ``NOT_A_TIME``.

    ``clocks`` says how each was written: as ``times.UNIVERSAL``, ``LOCAL``, ``DATE_ONLY``, or
    ``REPEATED`` for a local time that the zone's clocks showed twice.
    """

    seconds: Ints
    nanoseconds: Ints
    kinds: Bytes
    clocks: Array

    @property
    def readable(self) -> Bools:
        """Which cells are times."""
        return self.kinds < times.NOT_A_TIME

    def take(self, rows: Array) -> "Instants":
        """Return some of the times."""
        return Instants._make(part.take(rows) for part in self)


def read_instants(
    column: Column, dates: str | None = None, zone: str | None = None, year: int = DEFAULT_YEAR
) -> Instants:
    """Read times, given ``--dates``, ``--zone`` and the year of the cells that have none."""
    if isinstance(column, CodedColumn):
        return read_instants(column.entries, dates, zone, year).take(column.codes)
    found = _stored(column) if isinstance(column, TimeColumn) else None
    if found is None:
        found = _parsed(column.spans(), dates, year)
    return found if zone is None else _in_zone(found, zone)


def _stored(column: TimeColumn) -> Instants | None:
    """Return typed times, unless some are infinite or far off. Those go by their spelling."""
    seconds, nanoseconds = column.instants()
    kinds = np.zeros(len(column), np.uint8)
    if (nulls := column.nulls()) is not None:
        seconds[nulls], nanoseconds[nulls], kinds[nulls] = 0, 0, times.NOT_A_TIME
    if not _FIRST_SECOND <= seconds.min(initial=0) <= seconds.max(initial=0) < _END_SECOND:
        return None
    if str(column.type).startswith("date"):
        seconds -= seconds % 86_400
        nanoseconds[:] = 0
        clock = times.DATE_ONLY
    else:
        clock = times.UNIVERSAL if column.type.tz else times.LOCAL
    return Instants(seconds, nanoseconds, kinds, np.full(len(column), clock, np.uint8))


def _parsed(cells: Spans, dates: str | None, year: int) -> Instants:
    order = times.UNSAID if dates is None else 1 + DATE_ORDERS.index(dates)
    return Instants(*times.instants(*cells, order, year))


def _in_zone(found: Instants, name: str) -> Instants:
    """Move the times without an offset from a zone's clock to UTC, in place."""
    from sparsense.values.dates.zones import zone_named

    zone, (seconds, _, kinds, clocks) = zone_named(name), found
    on_clock = (clocks == times.LOCAL) | (clocks == times.DATE_ONLY)
    local = np.flatnonzero(on_clock & found.readable)
    seconds[local], repeated = zone.from_clock(seconds[local])
    clocks[local[repeated]] = times.REPEATED
    abbreviated = np.flatnonzero(kinds == times.ZONE_NAME)
    # Few zones have more than three abbreviations. Whatever else ends a cell is left unread.
    words, counts = np.unique(clocks[abbreviated], return_counts=True)
    for word in words[np.argsort(-counts, kind="stable")[:20]].tolist():
        rows = abbreviated[clocks[abbreviated] == word]
        letters = (word >> 8).to_bytes(8, "big").lstrip(b"\0").decode()
        if (instants := zone.from_abbreviation(seconds[rows], letters)) is not None:
            seconds[rows], kinds[rows], clocks[rows] = instants, word & 255, times.UNIVERSAL
    return found


def two_ways(cell: str) -> str:
    """Say that a date is ambiguous, and how to settle it."""
    if cell.isdigit():
        return f"{cell!r} could be a date or a count of seconds. If it is a date, give --dates ymd."
    return (
        f"the date {cell[:60]!r} can be read in two ways. "
        "Give --dates dmy if the day comes first, or --dates mdy if the month does."
    )


def unknown_zone(cell: str, zone: str | None) -> str:
    """Say that a time ends in an abbreviation that cannot be placed."""
    if zone is None:
        return (
            f"{cell[:60]!r} names its zone by an abbreviation, which can mean several "
            "(give --zone, as in --zone Europe/Berlin)"
        )
    return f"{cell[:60]!r} has an abbreviation that --zone {zone} does not use"
