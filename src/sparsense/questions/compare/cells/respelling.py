"""Rewrites text in our own spelling, once the other side's type has said what the text means.

PostgreSQL, for one, exports true as ``t`` and a day as ``1 day``. Each function here takes a column
of text and returns it with such cells rewritten. It leaves all other cells as they are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools, Ints
from sparsense.values import span_kernels
from sparsense.values.arrow import array_of, values_of
from sparsense.values.cells import Spans, matches
from sparsense.values.dates import times
from sparsense.values.dates.instants import Instants, read_instants, two_ways
from sparsense.values.spelling import spell_column, spell_instants, spell_intervals
from sparsense.values.texts import Texts

_BOOLEANS = dict.fromkeys(("t", "y", "yes", "on"), b"1") | dict.fromkeys(
    ("f", "n", "no", "off"), b"0"
)
# Text has no way to tell NaN from a missing value, so there they are equal.
_NOT_FINITE = {"NaN": b"", "inf": b"inf", "infinity": b"inf", "-inf": b"-inf", "-infinity": b"-inf"}
_MONEY = r"-?\p{Sc} ?-?[0-9][0-9.,]*|-?[0-9][0-9.,]* ?\p{Sc}"
_INTERVAL = (
    r"(?:(?P<years>-?\d{1,8}) years? ?)?(?:\+?(?P<months>-?\d{1,9}) mon(?:th)?s? ?)?"
    r"(?:\+?(?P<days>-?\d{1,10}) days?,? ?)?"
    r"(?:(?P<sign>[-+]?)(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d)"
    r"(?:\.(?P<fraction>\d{1,6}))?)?"
)
_WITH_MONTHS = r"P(?P<months>-?\d{1,10})MT(?P<seconds>-?\d{1,20}(?:\.\d{1,9})?)S"
_NUMBER = r"[0-9]+([.,][0-9]+)?"
_MONTH = r"[0-9]{4}-[0-9]{2}"
# A leap second, or digits below a nanosecond. Rewritten, such a time would equal its neighbour.
_TOO_FINE = r".*:\d\d:(60|\d\d[.,]\d{9}0*[1-9]).*"


def replaced(cells: Spans, rows: Ints, texts: Texts | bytes) -> Spans:
    """Return the cells with other text in some rows: one string for each, or the same for all."""
    if not len(rows):
        return cells
    count = len(cells.starts)
    order = np.arange(count)
    if isinstance(texts, bytes):
        texts = Texts(np.array([0, len(texts)]), np.frombuffer(texts, np.uint8))
    order[rows] = count + np.arange(len(texts))
    return Spans.of(cells.texts().join(texts)).take(order)


def booleans(cells: Spans) -> Spans:
    """Read ``t`` and ``f``, and the other words that SQL takes for a truth value."""
    return _words(_BOOLEANS, cells)


def not_finite(cells: Spans) -> Spans:
    """Read ``NaN`` and ``Infinity``."""
    return _words(_NOT_FINITE, cells)


def _words(meanings: Mapping[str, bytes], cells: Spans) -> Spans:
    rows = np.flatnonzero(cells.text.take(cells.stops - 1) >= ord("A"))  # It ends in no digit.
    words = cells.take(rows)
    for word, meaning in meanings.items() if len(rows) else ():
        found = np.zeros(len(rows), np.bool_)
        for spelling in {word, word.lower(), word.upper(), word.title()}:
            found |= span_kernels.equal(*words, spelling.encode())
        cells = replaced(cells, rows[found], meaning)
    return cells


def without_padding(cells: Spans) -> Spans:
    """Drop the spaces that fill a ``char(n)`` column to its width."""
    starts, stops = span_kernels.trim(*cells)
    return cells._replace(stops=np.where(starts == stops, cells.starts, stops))


def money(mark: str, cells: Spans) -> Spans:
    """Read amounts such as ``-$1,234.50``, whose decimal mark is ``mark``."""
    import pyarrow.compute as pc

    rows, found = _matching(cells, _MONEY)
    plain = pc.replace_substring_regex(found, f"[^-0-9{mark}]", "")
    return replaced(cells, rows, Texts.from_arrow(plain))


def hexadecimal(cells: Spans) -> Spans:
    r"""Read bytes that are written like ``\x6869``."""
    import pyarrow as pa
    import pyarrow.compute as pc

    rows, found = _matching(cells, r"\\x([0-9a-fA-F]{2})*")
    digits = Texts.from_arrow(pc.utf8_slice_codeunits(found, 2))
    data = bytes.fromhex(digits.data[: digits.offsets[-1]].tobytes().decode())
    raw = Texts(digits.offsets // 2, np.frombuffer(data, np.uint8))
    return replaced(cells, rows, spell_column(array_of(raw, kind=pa.large_binary())))


def intervals(cells: Spans) -> Spans:
    """Read lengths of time such as ``1 year 2 mons 3 days 04:05:06.5``."""
    import pyarrow.compute as pc

    rows, found = _matching(cells, _INTERVAL)
    if not len(rows):
        return cells
    parts = pc.extract_regex(found, f"^{_INTERVAL}$")

    def number(name: str) -> Ints:
        pad = pc.utf8_rpad if name == "fraction" else pc.utf8_lpad
        digits = pad(parts.field(name), 6 if name == "fraction" else 1, "0")
        return values_of(digits.cast("int64"), np.int64)

    seconds = 3600 * number("hours") + 60 * number("minutes") + number("seconds")
    signs = np.where(matches(Texts.from_arrow(parts.field("sign")), "-"), -1, 1)
    micros = signs * (10**6 * seconds + number("fraction"))
    months = 12 * number("years") + number("months")
    return replaced(cells, rows, spell_intervals(months, number("days"), micros))


def months_as_days(cells: Spans) -> Spans:
    """Count an interval's months as 30 days each, as SQL does when it compares intervals."""
    import pyarrow as pa
    import pyarrow.compute as pc

    rows, found = _matching(cells, _WITH_MONTHS)
    if not len(rows):
        return cells
    parts = pc.extract_regex(found, _WITH_MONTHS)
    months = values_of(parts.field("months").cast("int64"), np.int64)
    seconds = parts.field("seconds").cast(pa.decimal128(30, 9))
    return replaced(cells, rows, spell_column(pc.add(array_of(months * 30 * 86_400), seconds)))


def _matching(cells: Spans, pattern: str) -> tuple[Ints, Any]:
    """Return the rows that match a pattern in full and are not empty, and their cells in Arrow."""
    texts = cells.texts()
    rows = np.flatnonzero(matches(texts, pattern) & ~cells.empty)
    return rows, texts.take(rows).to_arrow()


def _looks_like_iso(cells: Spans) -> Bools:
    """Say quickly which cells are shaped like ``2025-06-02`` or ``2025-06-02 10:00...``.

    One that ends in a word, such as ``PM`` or ``GMT``, is not.
    """

    def byte_at(places: Array) -> Array:
        return cells.text.take(places, mode="clip")

    def has(character: str, place: int) -> Bools:
        return np.asarray(byte_at(cells.starts + place) == ord(character))

    sizes, last = cells.stops - cells.starts, byte_at(cells.stops - 1)
    has_date = has("-", 4) & has("-", 7)
    has_time = (sizes >= 16) & (has(" ", 10) | has("T", 10)) & has(":", 13)
    ends_well = ((last >= ord("0")) & (last <= ord("9"))) | (last == ord("Z"))
    return np.asarray(has_date & ((sizes == 10) | has_time) & ends_well)


class TimeReader:
    """Rewrites dates and times in ISO form and in UTC, by ``--dates`` and ``--zone``.

    ``applied`` names those of the two options that it used. ``unsettled`` has, for the option that
    would settle it, one cell that could be either of two times.
    """

    def __init__(self, dates: str | None, zone: str | None) -> None:
        self.dates, self.zone = dates, zone
        self.applied: set[str] = set()
        self.unsettled: dict[str, str] = {}

    def instants(self, cells: Spans) -> Instants:
        """Read a column as times."""
        return read_instants(cells, self.dates, self.zone)

    def note_ambiguous(self, cells: Spans, found: Instants) -> None:
        """Remember a date that was not read, because its day and month could be swapped."""
        if (unsure := found.kinds == times.TWO_WAYS).any():
            self.unsettled.setdefault("dates", cells.at(int(unsure.argmax())))

    def __call__(self, cells: Spans, *, surely_times: bool) -> Spans:
        """Rewrite a column. Only if it is known to hold times is a number a count since 1970."""
        # The rule for equal values reads ISO times itself, but takes them all to be in UTC.
        is_iso = _looks_like_iso(cells)
        rows = np.flatnonzero(~cells.empty if self.zone else ~cells.empty & ~is_iso)
        found = self.instants(cells.take(rows))
        if surely_times:
            self.note_ambiguous(cells.take(rows), found)
        chosen = np.flatnonzero(found.kinds == times.TIME)
        if len(chosen):
            kept = [_MONTH, _TOO_FINE] if surely_times else [_MONTH, _TOO_FINE, _NUMBER]
            chosen = chosen[~matches(cells.take(rows[chosen]).texts(), "|".join(kept))]
        if not len(chosen):
            return cells
        rows, found = rows[chosen], found.take(chosen)
        if not is_iso[rows].all():
            self.applied.add("dates")
        rewritten = replaced(cells, rows, spell_instants(found.seconds, found.nanoseconds))
        return (
            self._check_zone(cells.take(rows), rows, found, rewritten) if self.zone else rewritten
        )

    def _check_zone(self, written: Spans, rows: Ints, found: Instants, rewritten: Spans) -> Spans:
        """Note what the zone did, and keep apart the times that its clocks skipped.

        Such a time would otherwise equal the one an hour later.
        """
        import pyarrow.compute as pc

        from sparsense.values.dates.zones import zone_named

        on_clock = read_instants(written, self.dates)
        if (on_clock.clocks != times.UNIVERSAL).any():
            self.applied.add("zone")
        if (twice := found.clocks == times.REPEATED).any():
            self.unsettled.setdefault("zone", written.at(int(twice.argmax())))
        shown = zone_named(self.zone).to_clock(found.seconds)
        skipped = np.flatnonzero((found.clocks == times.LOCAL) & (shown != on_clock.seconds))
        texts = spell_instants(on_clock.seconds[skipped], on_clock.nanoseconds[skipped])
        marked = pc.replace_substring(texts.to_arrow(), " ", " skipped ")
        return replaced(rewritten, rows[skipped], Texts.from_arrow(marked))

    def warnings(self) -> list[str]:
        """Explain the cells that may have been called changed only because they are ambiguous."""
        said = [two_ways(self.unsettled["dates"])] if "dates" in self.unsettled else []
        if "zone" in self.unsettled:
            said.append(
                f"the clocks of {self.zone} showed {self.unsettled['zone'][:60]!r} twice. Such "
                "times are taken as the earlier of the two."
            )
        return said
