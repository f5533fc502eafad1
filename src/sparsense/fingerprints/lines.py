"""The lines that a reader passed over although they might be rows, as a fingerprint records them.

They are in no sum, so two tables that differ only in such lines have equal sums. The record lets a
comparison say that its answer is then not exact.
"""

import hashlib
import re
from collections.abc import Sequence
from typing import NamedTuple

# Version 0.2 refuses a header with a field that it does not know. So the record is stored as a
# clause among the reading's guesses, which that version shows as it is.
_CLAUSE = (
    "the fingerprint leaves out lines that may be rows "
    "(empty: {}, repeated headers: {}, guessed headers: {}, titles: {}, hash of the titles: {})"
)
_CLAUSE_PATTERN = r"([0-9]{1,30})".join(map(re.escape, _CLAUSE.split("{}")))


class UnhashedLines(NamedTuple):
    """How many such lines there were of each kind. ``titles_hash`` sums the titles' hashes.

    A guessed header counts only if the key took its name from it. Data beside the fingerprint is
    then searched for that name, and finding it would pass for proof that the line is a header.
    """

    empty_rows: int = 0
    repeated_headers: int = 0
    guessed_headers: int = 0
    titles: int = 0
    titles_hash: int = 0

    @classmethod
    def of(cls, empty_rows: int, repeated_headers: int, titles: Sequence[str]) -> "UnhashedLines":
        """Record two counts, and the text of the lines that were guessed to be titles."""
        titles_hash = sum(map(_hash, titles)) % 2**64
        return cls(empty_rows, repeated_headers, titles=len(titles), titles_hash=titles_hash)

    def join(self, other: "UnhashedLines") -> "UnhashedLines":
        """Return the record of two tables together."""
        return UnhashedLines(
            self.empty_rows + other.empty_rows,
            self.repeated_headers + other.repeated_headers,
            self.guessed_headers + other.guessed_headers,
            self.titles + other.titles,
            (self.titles_hash + other.titles_hash) % 2**64,
        )

    def added_to(self, guesses: tuple[str, ...]) -> tuple[str, ...]:
        """Return the guesses to store, which are unchanged if there were no such lines."""
        return (_CLAUSE.format(*self), *guesses) if any(self) else guesses

    @classmethod
    def taken_from(cls, stored: Sequence[str]) -> tuple["UnhashedLines", tuple[str, ...]]:
        """Undo `added_to`. A file that version 0.2 merged may have several such clauses."""
        lines, guesses = cls(), []
        for clause in stored:
            if found := re.fullmatch(_CLAUSE_PATTERN, clause):
                lines = lines.join(cls(*map(int, found.groups())))
            else:
                guesses.append(clause)
        return lines, tuple(guesses)


def _hash(title: str) -> int:
    digest = hashlib.sha256(title.encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:8], "little")
