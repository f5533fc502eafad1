"""Accounts for every row that is read, and for every guess.

A row is used, filtered out or skipped, and each is counted where that happens. Lines that are no
rows, such as titles and repeated headers, are counted apart.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools
from sparsense.errors import InputError
from sparsense.values.provenance import MOST_GUESSES, MOST_READINGS, Provenance, Reading

_MOST_NOTES = 10
# For each way in which a row can go wrong: the group whose first example is kept, and its warning.
_GROUPS = {"absent": "missing", "keyless": "missing"}
_WARNINGS = {
    "missing": "skipped {} with a missing key or {noun}",
    "unreadable": "skipped {} that could not be read",
    "undecided": "skipped {} that a filter could not read",
    "unextracted": "skipped {} in which --extract found no {noun}",
    "shifted": "read {} with unusual cells or quotes, where columns may have shifted",
}
# All of these may have had weight. Stored sketches count them together.
_UNREADABLE = ("unreadable", "undecided", "unextracted")
_SKIPPED = ("absent", "keyless", *_UNREADABLE)


class Note(NamedTuple):
    """What the verdict says of a warning. A ``doubt`` spoils ``exact``; a ``guess`` does not."""

    guess: str = ""
    doubt: str = ""


class Doubt(NamedTuple):
    """Why no answer from an input is exact, and what to do about that."""

    cause: str
    way_out: str


class RowCounts(NamedTuple):
    """What became of the rows that were read: ``rows`` is the sum of the next three."""

    rows: int
    used: int
    filtered: int
    skipped: int
    formats: tuple[str, ...] = ()
    passed_over: tuple[tuple[str, int], ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether every line was a header or a row that was used."""
        return self.used == self.rows and not self.passed_over

    def to_json(self) -> dict[str, int]:
        """Return the ``read`` field of an answer."""
        return {name: getattr(self, name) for name in ("rows", "used", "filtered", "skipped")}

    def sentence(self) -> str:
        """Return the line that stands above a verdict."""
        formats = f" as {_listed(list(self.formats))}" if self.formats else ""
        line = f"Read {_counted(self.rows, 'row')}{formats}"
        if self.used != self.rows:
            others = ((self.filtered, "filtered out"), (self.skipped, "skipped"))
            line += f": {self.used:,} used"
            line += "".join(f", {count:,} {what}" for count, what in others if count)
        elif self.rows:
            line += ": all used" if self.rows > 1 else ": 1 used"
        if self.passed_over:
            lines = [_counted(count, noun) for noun, count in self.passed_over]
            line += f". Passed over {_listed(lines)}"
        return f"{line}."


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


class Audit:
    """What a reading met. Each block has its own, and they are added up in the table's order.

    Attributes
    ----------
    seen, rows, filtered
        How many rows of data there were, went into the answer, and were filtered out.
    counts, examples
        The rows that were skipped or are in doubt, by kind, and the place of the first.
    passed_over
        Lines that are no rows, by a singular noun such as "repeated header".
    formats
        The formats that the tables were read as, in order.
    remarks
        What the user may like to know, though nothing is wrong.
    matches
        How many rows passed each filter.
    applied
        The `TableOptions` that had an effect, of those that only some inputs need.
    cleared
        The topics of `suspect` that some row has shown to be harmless.
    lacking
        For each JSON or logfmt field that some input never had, how many rows those inputs have.
    corrections
        What version 0.2 got wrong in reading such rows. See `Provenance`.
    unsure
        The error to raise unless some other input shows its decimal mark.
    """

    def __init__(self) -> None:
        self.seen = self.rows = self.filtered = 0
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.passed_over: Counter[str] = Counter()
        self.formats: dict[str, None] = {}
        self.remarks: dict[str, None] = {}
        self.matches: dict[str, int] = {}
        self.notes: dict[str, Note] = {}
        self.applied: set[str] = set()
        self.cleared: set[str] = set()
        self.readings: dict[Reading, str] = {}
        self.lacking: Counter[str] = Counter()
        self.corrections: set[str] | None = None
        self.unsure = ""
        self._by_topic: dict[str, tuple[str, Note]] = {}

    def note(self, message: str, *, guess: str = "", doubt: str = "") -> None:
        """Record a warning, and what the verdict says of it."""
        self.notes.setdefault(message, Note(guess, doubt))

    def note_doubt(self, doubt: Doubt | None) -> None:
        """Record the warning for a doubt, if there is one."""
        if doubt is not None:
            self.note(f"{doubt.cause}. {doubt.way_out}", doubt=doubt.cause)

    def note_once(self, message: str, *, guess: str = "", doubt: str = "") -> None:
        """Record a warning that names a row, unless an earlier row led to the same verdict."""
        self._by_topic.setdefault(doubt or guess, (message, Note(guess, doubt)))

    def suspect(self, topic: str, message: str, *, guess: str) -> None:
        """Record a warning that stands unless its topic is ``cleared`` by the end.

        If the topic is a filter, and no row passes it, the guess becomes a doubt.
        """
        self._by_topic.setdefault(topic, (message, Note(guess)))

    def note_corrections(self, mistakes: Iterable[str]) -> None:
        """Record what version 0.2 got wrong here, or that it could have and did not."""
        self.corrections = {*(self.corrections or ()), *mistakes}

    def count(self, kind: str, rows: Bools, place: Callable[[int], str]) -> None:
        """Count some rows of one kind."""
        if count := int(np.count_nonzero(rows)):
            self.counts[kind] += count
            if (group := _GROUPS.get(kind, kind)) not in self.examples:
                self.examples[group] = place(int(rows.argmax()))

    def absorb(self, other: "Audit") -> None:
        """Add what was met later."""
        self.seen += other.seen
        self.rows += other.rows
        self.filtered += other.filtered
        self.counts.update(other.counts)
        self.passed_over.update(other.passed_over)
        self.formats |= other.formats
        self.remarks |= other.remarks
        for name, count in other.matches.items():
            self.matches[name] = self.matches.get(name, 0) + count
        self.examples = other.examples | self.examples
        self.notes.update(other.notes)
        for topic, said in other._by_topic.items():
            self._by_topic.setdefault(topic, said)
        self.applied |= other.applied
        self.cleared |= other.cleared
        self.lacking.update(other.lacking)
        for reading, name in other.readings.items():
            self.readings.setdefault(reading, name)
        if other.corrections is not None:
            self.note_corrections(other.corrections)
        self.unsure = self.unsure or other.unsure

    def reworded(self, reword: Callable[[str], str]) -> "Audit":
        """Return a copy in which each message that may name a row has been rewritten."""
        copy = Audit() + self
        copy.examples = {group: reword(place) for group, place in self.examples.items()}
        copy.notes = {reword(message): note for message, note in self.notes.items()}
        copy._by_topic = {
            topic: (reword(message), note) for topic, (message, note) in self._by_topic.items()
        }
        copy.unsure = reword(self.unsure)
        return copy

    def __add__(self, other: "Audit") -> "Audit":
        total = Audit()
        total.absorb(self)
        total.absorb(other)
        return total

    @property
    def row_counts(self) -> RowCounts:
        """What became of the rows."""
        skipped = sum(self.counts[kind] for kind in _SKIPPED)
        passed_over = tuple((+self.passed_over).items())
        return RowCounts(
            self.seen, self.rows, self.filtered, skipped, tuple(self.formats), passed_over
        )

    @property
    def provenance(self) -> Provenance:
        """What a sketch of these rows records."""
        notes, counts = self._all_notes().values(), self.counts
        doubts = [note.doubt for note in notes if note.doubt]
        guesses = [*self.unmatched(), *(note.guess for note in notes if note.guess)]
        return Provenance(
            tuple(self.readings)[:MOST_READINGS],
            absent=counts["absent"],
            keyless=counts["keyless"],
            unreadable=sum(counts[kind] for kind in _UNREADABLE),
            shifted=counts["shifted"],
            doubts=tuple(dict.fromkeys(doubts))[:MOST_GUESSES],
            guesses=tuple(dict.fromkeys(guesses))[:MOST_GUESSES],
            respelled=counts["respelled"],
            corrections=None if self.corrections is None else tuple(sorted(self.corrections)),
        )

    def _all_notes(self) -> dict[str, Note]:
        notes = {}
        for topic, (message, note) in self._by_topic.items():
            if topic not in self.cleared:
                left_none = any(topic in name and not count for name, count in self.matches.items())
                notes[message] = Note(doubt=note.guess or note.doubt) if left_none else note
        return notes | self.notes

    def check_fields(self) -> None:
        """Raise for a field that was asked for and that none of the inputs has."""
        for name, rows in self.lacking.items():
            if rows == self.seen:
                raise InputError(self.examples[f"field {name}"])

    def unmatched(self) -> list[str]:
        """Name each filter that left no rows."""
        empty = [name for name, count in self.matches.items() if not count]
        firsts = [name for name in empty if not any(name.startswith(f"{e} ") for e in empty)]
        return [f"no row matches {name}" for name in firsts]

    def messages(self, weight_noun: str = "weight") -> list[str]:
        """Return the warnings to show. See `TableOptions.weight_noun`."""
        notes = list(self._all_notes())
        messages = notes[:_MOST_NOTES]
        if len(notes) > _MOST_NOTES:
            messages.append(f"and {len(notes) - _MOST_NOTES:,} more such warnings")
        groups: Counter[str] = Counter()
        for kind, count in self.counts.items():
            groups[_GROUPS.get(kind, kind)] += count
        for group, template in _WARNINGS.items():
            if count := groups[group]:
                example = self.examples[group] if count == 1 else f"first: {self.examples[group]}"
                warning = template.format(_counted(count, "row"), noun=weight_noun)
                messages.append(f"{warning} ({example})")
        return messages + self.unmatched()


class Screen:
    """Sorts one block's rows into good, missing and bad. ``good`` is None while all are."""

    def __init__(self, count: int, place: Callable[[int], str]) -> None:
        self.place, self.kept = place, count
        self.good: Bools | None = None
        self._dropped: list[tuple[str, Bools]] = []
        self._first_bad: tuple[int, str, type[InputError]] = (count, "", InputError)

    def skip(self, rows: Bools, kind: str) -> int | None:
        """Leave out rows as a kind that `Provenance` counts. Return the first, if there is one."""
        rows = rows if self.good is None else rows & self.good
        count = int(np.count_nonzero(rows))
        if not count:
            return None
        self.good, self.kept = ~rows if self.good is None else self.good & ~rows, self.kept - count
        self._dropped.append((kind, rows))
        return int(rows.argmax())

    def refuse(
        self, rows: Bools, why: Callable[[int], str], error: type[InputError] = InputError
    ) -> None:
        """Leave out rows that cannot be read."""
        if (first := self.skip(rows, "unreadable")) is not None and first < self._first_bad[0]:
            self._first_bad = first, f"{self.place(first)}: {why(first)}", error

    def close(self, audit: Audit, *, skip_bad_rows: bool | None) -> None:
        """Raise for the first bad row, or count them. None: the command has no way to skip."""
        _, message, error = self._first_bad
        if message and not skip_bad_rows:
            way_out = "" if skip_bad_rows is None else ", or give --skip-bad-rows"
            raise error(f"{message}. Correct it{way_out}.")
        if message:
            audit.examples.setdefault("unreadable", message)
        for kind, rows in sorted(self._dropped, key=lambda dropped: dropped[1].argmax()):
            audit.count(kind, rows, self.place)
