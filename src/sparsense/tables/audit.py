"""Accounts for every row that is left out, and for every guess."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from sparsense._typing import Bools
from sparsense.errors import InputError
from sparsense.values.provenance import MOST_GUESSES, MOST_READINGS, Provenance, Reading

_MOST_NOTES = 10
_WARNINGS = (
    (("absent", "keyless"), "missing", "skipped {} with a missing key or weight"),
    (("unreadable",), "unreadable", "skipped {} that could not be read"),
    (
        ("shifted",),
        "shifted",
        "read {} with unusual cells or quotes, where columns may have shifted",
    ),
)


class Audit:
    """What a reading met. ``counts`` has the kinds of `Provenance`, each with its first example.

    ``seen`` counts all rows of data, and ``rows`` those that went into the answer. ``matches``
    counts those that passed each filter. ``unsure`` is the error to raise unless some other input
    shows its decimal mark.
    """

    def __init__(self) -> None:
        self.seen = self.rows = 0
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.matches: dict[str, int] = {}
        self.notes: dict[str, tuple[str, str]] = {}
        self.readings: dict[Reading, str] = {}
        self.unsure = ""

    def note(self, message: str, *, guess: str = "", doubt: str = "") -> None:
        """Record a warning, and what the verdict says of it. A ``doubt`` spoils ``exact``."""
        self.notes.setdefault(message, (guess, doubt))

    def count(self, kind: str, rows: Bools, place: Callable[[int], str]) -> None:
        """Count some rows of one kind."""
        if count := int(np.count_nonzero(rows)):
            self.counts[kind] += count
            group = "missing" if kind in ("absent", "keyless") else kind
            self.examples.setdefault(group, place(int(rows.argmax())))

    def absorb(self, other: "Audit") -> None:
        """Add what was met later."""
        self.seen += other.seen
        self.rows += other.rows
        self.counts.update(other.counts)
        for name, count in other.matches.items():
            self.matches[name] = self.matches.get(name, 0) + count
        self.examples = other.examples | self.examples
        self.notes.update(other.notes)
        for reading, name in other.readings.items():
            self.readings.setdefault(reading, name)
        self.unsure = self.unsure or other.unsure

    def __add__(self, other: "Audit") -> "Audit":
        total = Audit()
        total.absorb(self)
        total.absorb(other)
        return total

    @property
    def provenance(self) -> Provenance:
        """What a sketch of these rows records."""
        guesses, doubts = ([said[at] for said in self.notes.values() if said[at]] for at in (0, 1))
        counts = self.counts
        return Provenance(
            tuple(self.readings)[:MOST_READINGS],
            *(counts["absent"], counts["keyless"], counts["unreadable"], counts["shifted"]),
            doubts=tuple(dict.fromkeys(doubts))[:MOST_GUESSES],
            guesses=tuple(dict.fromkeys([*self.unmatched(), *guesses]))[:MOST_GUESSES],
            respelled=counts["respelled"],
        )

    def unmatched(self) -> list[str]:
        """Name each filter that left no rows."""
        empty = [name for name, count in self.matches.items() if not count]
        firsts = [name for name in empty if not any(name.startswith(f"{e} ") for e in empty)]
        return [f"no row matches {name}" for name in firsts]

    def messages(self) -> list[str]:
        """Return the warnings to show."""
        messages = [*self.notes][:_MOST_NOTES]
        if len(self.notes) > _MOST_NOTES:
            messages.append(f"and {len(self.notes) - _MOST_NOTES:,} more such warnings")
        for kinds, group, template in _WARNINGS:
            if count := sum(self.counts[kind] for kind in kinds):
                rows, first = (f"{count:,} rows", "first: ") if count > 1 else ("1 row", "")
                messages.append(f"{template.format(rows)} ({first}{self.examples[group]})")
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
