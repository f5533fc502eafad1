"""How a sketch's data was read, and what the reading left out or guessed.

It travels with the sketch through sums and files, and ends in the verdict of every answer.
"""

from typing import Any, NamedTuple

from sparsense.errors import InputError

MOST_READINGS = 32
MOST_GUESSES = 10
_LATER_FIELDS = ("more_minus", "dates", "zone", "log_format")


class Reading(NamedTuple):
    """The flags that give a table's totals their meaning, and how its numbers were written.

    ``decimal`` is the mark that was used, and ``assumed`` says that no number of the file showed
    it. ``twofold`` holds "." if there was a number like 1.234, and "," if there was one like 1,234.
    ``minus`` is the first column that is subtracted, and ``more_minus`` has any others.
    """

    key: tuple[str, ...] = ()
    weight: str | None = None
    minus: str | None = None
    negate_where: tuple[str, ...] = ()
    extract: tuple[str, ...] = ()  # Each column is followed by its pattern.
    where: tuple[str, ...] = ()
    decimal: str | None = None
    assumed: bool = False
    twofold: str = ""
    currency: str | None = None
    more_minus: tuple[str, ...] = ()
    dates: str | None = None
    zone: str | None = None
    log_format: str | None = None

    @property
    def all_minus(self) -> tuple[str, ...]:
        """Every column that is subtracted."""
        return () if self.minus is None else (self.minus, *self.more_minus)

    def with_minus(self, columns: tuple[str, ...]) -> "Reading":
        """Return this reading with other columns subtracted."""
        return self._replace(minus=columns[0] if columns else None, more_minus=columns[1:])

    @property
    def has_buckets(self) -> bool:
        """Whether a key is a time's minute, hour, day or month."""
        return any(key.endswith((":minute", ":hour", ":day", ":month")) for key in self.key)

    @property
    def summed(self) -> str:
        """What was added up, in words."""
        if self.weight is None and self.minus is None:
            return "counted rows"
        less = "".join(f" minus {column}" for column in self.all_minus)
        signs = f", negated where {' and '.join(self.negate_where)}" if self.negate_where else ""
        return f"summed {self.weight or 0}{less}{signs}"

    @property
    def keyed(self) -> str:
        """What the keys are, in words."""
        patterns = f" of {' and '.join(self.extract[1::2])}" if self.extract else ""
        zone = f" in {self.zone or 'UTC'}" if self.has_buckets else ""
        return f"keyed by {', '.join(self.key) or 'the whole line'}{patterns}{zone}"

    @property
    def valued(self) -> str:
        """In place of `summed`, for percentiles: which column they are of, in words."""
        return f"took the values of {self.weight}"

    @property
    def grouped(self) -> str:
        """In place of `keyed`, for percentiles: what the groups are, in words."""
        return self.keyed if self.key else "had all rows in one group"

    @property
    def dated(self) -> str:
        """How dates were read, in words, or "" if that was not said."""
        return f"read dates as {self.dates}" if self.dates else ""

    @property
    def filtered(self) -> str:
        """Which rows were taken, in words."""
        return f"took the rows where {' and '.join(self.where)}" if self.where else "took all rows"


class Provenance(NamedTuple):
    """The distinct readings behind some totals, and the rows that did not go in as they should.

    Attributes
    ----------
    absent
        Rows without a weight. They change no total.
    keyless, unreadable
        Rows that were left out, and had weight or may have had.
    shifted
        Rows that were read although their columns may have shifted.
    doubts, guesses
        Whatever else the verdict must say. A doubt spoils ``exact``, and a guess does not.
    released
        Whether some of the data comes from a version 1 file, which recorded none of this.
    respelled
        Rows whose key a version 1 file would have spelled otherwise, or left out.
    corrections
        What version 0.2 got wrong in reading such data. That version recorded nothing, so None
        may be from it, while an empty tuple is not.
    """

    readings: tuple[Reading, ...] = ()
    absent: int = 0
    keyless: int = 0
    unreadable: int = 0
    shifted: int = 0
    doubts: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()
    released: bool = False
    respelled: int = 0
    corrections: tuple[str, ...] | None = None

    def join(self, other: "Provenance") -> "Provenance":
        """Return the provenance of a sum or a difference."""
        if other == NO_PROVENANCE:
            return self
        return Provenance(
            tuple(dict.fromkeys(self.readings + other.readings))[:MOST_READINGS],
            self.absent + other.absent,
            self.keyless + other.keyless,
            self.unreadable + other.unreadable,
            self.shifted + other.shifted,
            tuple(dict.fromkeys(self.doubts + other.doubts))[:MOST_GUESSES],
            tuple(dict.fromkeys(self.guesses + other.guesses))[:MOST_GUESSES],
            self.released or other.released,
            self.respelled + other.respelled,
            _all_corrections(self.corrections, other.corrections),
        )

    def misreadings(self, other: "Provenance") -> tuple[str, ...]:
        """Return the doubts about a difference between this, which was stored, and ``other``.

        The same data may differ from itself if this is from before a correction to the reader.
        """
        if self.corrections is not None:
            return ()
        return tuple(
            f"the stored side may be from version 0.2, which {mistake} (if so, make it again)"
            for mistake in other.corrections or ()
        )

    @property
    def is_from_tables(self) -> bool:
        """Whether a sketch's keys may have been read from files, and not just given to it."""
        return bool(self.readings) or self.released

    @property
    def spoils_exact(self) -> bool:
        """Whether a row that had weight, or may have had, was left out or is in doubt."""
        clash = self.released and self.respelled
        rows = self.keyless or self.unreadable or self.shifted
        return bool(rows or clash or self.doubts or self._clashes())

    @property
    def marks_clash(self) -> bool:
        """Whether a number such as 1.234 may have meant one thing here and another there."""
        return any(
            one.twofold and (one.assumed or set(one.twofold) & set(other.twofold))
            for one in self.readings
            for other in self.readings
            if other.decimal not in (None, one.decimal)
        )

    def _clashes(self) -> list[str]:
        signs = sorted({reading.currency for reading in self.readings if reading.currency})
        clashes = []
        if self.marks_clash:
            clashes.append("numbers like 1.234 were read with different decimal marks")
        if len(signs) > 1:
            clashes.append(f"the amounts are in different currencies ({' and '.join(signs)})")
        return clashes

    def mismatches(self, *, of_values: bool = False) -> list[str]:
        """Say how the readings differ, if in more than the letter case of a name.

        ``of_values`` words it for percentiles of a value, and not for sums of weights.
        """
        found = []
        columns = ("valued", "grouped") if of_values else ("summed", "keyed")
        for aspect in (*columns, "filtered", "dated"):
            said = [text for reading in self.readings if (text := getattr(reading, aspect))]
            ways = {" ".join(text.casefold().split("_")): text for text in said}
            ways = {text: text for text in said} if aspect == "filtered" else ways
            if len(ways) > 1:
                first, second, *_ = ways.values()
                found.append(f"the inputs were read differently: one {first}, another {second}")
        return found

    def caveats(self, *, of_values: bool = False) -> tuple[str, ...]:
        """Return all that qualifies an answer, as clauses. ``of_values`` is as in `mismatches`."""
        counts = (
            (self.keyless, "left out for a missing key"),
            (self.unreadable, "left out as unreadable"),
            (self.shifted, "read with columns that may have shifted"),
            (
                self.respelled if self.released else 0,
                "with a key that a version 1 sketch read otherwise",
            ),
            (self.absent, "left out with no value" if of_values else "left out with no weight"),
        )
        said = [
            f"{count:,} {'row' if count == 1 else 'rows'} {what}" for count, what in counts if count
        ]
        said += [
            *self.doubts,
            *self._clashes(),
            *self.mismatches(of_values=of_values),
            *self.guesses,
        ]
        if any(reading.has_buckets and not reading.zone for reading in self.readings):
            said.append("the time buckets are in UTC (see --zone)")
        return tuple(said)

    def to_header(self) -> dict[str, Any]:
        """Return the fields of a stored header: ``provenance``, and others if they are needed.

        Version 0.2 refuses a ``provenance`` with a field that it does not know, but passes over
        such a field of the header. So the later fields are stored beside it.
        """
        fields = _changed(self._replace(corrections=None))
        readings = [_changed(reading) for reading in self.readings]
        later = [{name: one.pop(name) for name in _LATER_FIELDS if name in one} for one in readings]
        if readings:
            fields["readings"] = readings
        header: dict[str, Any] = {"provenance": fields}
        if any(later):
            header["reading_flags"] = later
        if self.corrections is not None:
            header["corrections"] = list(self.corrections)
        return header

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> "Provenance":
        """Read what `to_header` wrote, which may be damaged."""
        fields = header.get("provenance")
        readings = fields.get("readings", []) if type(fields) is dict else None
        if fields is None or type(readings) is not list or len(readings) > MOST_READINGS:
            raise InputError("its record of how it was read is impossible")
        later = header.get("reading_flags", [{}] * len(readings))
        if type(later) is not list or len(later) != len(readings):
            raise InputError("its record of how it was read is impossible")
        found = tuple(
            Reading(**_checked(reading, Reading()) | _checked(flags, Reading()))
            for reading, flags in zip(readings, later, strict=True)
        )
        if any(reading.decimal not in (None, ".", ",") for reading in found):
            raise InputError("its decimal mark is impossible")
        rest = {name: value for name, value in fields.items() if name != "readings"}
        provenance = cls(found, **_checked(rest, NO_PROVENANCE))
        return provenance._replace(corrections=_stored_corrections(header.get("corrections")))


NO_PROVENANCE = Provenance()


def _all_corrections(*parts: tuple[str, ...] | None) -> tuple[str, ...] | None:
    if all(part is None for part in parts):
        return None
    return tuple(sorted({mistake for part in parts for mistake in part or ()}))[:MOST_GUESSES]


def _stored_corrections(stored: Any) -> tuple[str, ...] | None:
    if stored is None:
        return None
    if type(stored) is not list or not all(type(mistake) is str for mistake in stored):
        raise InputError("its record of how it was read is impossible")
    return _all_corrections(tuple(stored))


def _changed(record: Reading | Provenance) -> dict[str, Any]:
    defaults = type(record)()._asdict()
    return {name: value for name, value in record._asdict().items() if value != defaults[name]}


def _checked(fields: Any, defaults: Reading | Provenance) -> dict[str, Any]:
    """Hold each field to the type of its default. One that defaults to None is text."""

    def fits(value: Any, default: Any) -> bool:
        if type(default) is tuple:
            return type(value) is list and all(type(item) is str for item in value)
        kind: Any = str if default is None else type(default)
        return type(value) is kind and (kind is not int or 0 <= value < 1 << 80)

    known = defaults._asdict()
    if type(fields) is not dict or not all(
        name in known and fits(value, known[name]) for name, value in fields.items()
    ):
        raise InputError("its record of how it was read is impossible")
    return {name: tuple(value) if type(value) is list else value for name, value in fields.items()}
