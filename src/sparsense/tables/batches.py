"""Turns columns into checked keys and weights, and accounts for every row that is left out."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsense._limits import KEY_BYTES, show_bytes
from sparsense._typing import Array, Bools, Floats
from sparsense.errors import InputError, LimitError
from sparsense.sketches.texts import Texts
from sparsense.tables._decimals import Decimals
from sparsense.tables.cells import matches, quoted, text_at, texts_of

_TAIL = r"[\x80-\xbf]"
_UTF8 = (
    rf"(?:[\x00-\x7f]|[\xc2-\xdf]{_TAIL}|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef]{_TAIL}"
    rf"|\xed[\x80-\x9f]){_TAIL}|(?:\xf0[\x90-\xbf]|[\xf1-\xf3]{_TAIL}|\xf4[\x80-\x8f]){_TAIL}{{2}})*"
)
_MOST_NOTES = 10


class Batch(NamedTuple):
    """An Arrow array of text or integer keys, and a finite weight for each."""

    keys: Any
    weights: Floats


@dataclass
class Audit:
    """How many rows were read and left out, with the first of each kind as an example."""

    rows: int = 0
    missing: int = 0
    bad: int = 0
    uneven: int = 0
    examples: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Record a guess that the user should know of."""
        if message not in self.notes:
            self.notes.append(message)

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(
            self.rows + other.rows,
            self.missing + other.missing,
            self.bad + other.bad,
            self.uneven + other.uneven,
            other.examples | self.examples,
            list(dict.fromkeys(self.notes + other.notes)),
        )

    def messages(self) -> list[str]:
        """Return the warnings to show."""
        messages = self.notes[:_MOST_NOTES]
        if len(self.notes) > _MOST_NOTES:
            messages.append(f"and {len(self.notes) - _MOST_NOTES:,} more such warnings")
        for kind, template in (
            ("missing", "skipped {} with a missing key or weight"),
            ("bad", "skipped {} that could not be read"),
            ("uneven", "read {} with an unusual number of cells, where columns may have shifted"),
        ):
            if count := dataclasses.asdict(self)[kind]:
                rows, first = (f"{count:,} rows", "first: ") if count > 1 else ("1 row", "")
                messages.append(f"{template.format(rows)} ({first}{self.examples[kind]})")
        return messages


class Screen:
    """Sorts one block's rows into good, missing and bad."""

    def __init__(self, count: int, place: Callable[[int], str]) -> None:
        self.place = place
        self.good = np.ones(count, np.bool_)
        self._counts = {"missing": 0, "bad": 0}
        self._first_missing = count
        self._first_bad: tuple[int, str, type[InputError]] = (count, "", InputError)

    def skip(self, rows: Bools) -> None:
        """Leave out rows with a missing key or weight."""
        if (first := self._drop(rows, "missing")) is not None:
            self._first_missing = min(self._first_missing, first)

    def refuse(
        self, rows: Bools, why: Callable[[int], str], error: type[InputError] = InputError
    ) -> None:
        """Leave out rows that cannot be read."""
        if (first := self._drop(rows, "bad")) is not None and first < self._first_bad[0]:
            self._first_bad = first, f"{self.place(first)}: {why(first)}", error

    def _drop(self, rows: Bools, kind: str) -> int | None:
        rows = rows & self.good
        if not rows.any():
            return None
        self.good &= ~rows
        self._counts[kind] += int(np.count_nonzero(rows))
        return int(rows.argmax())

    def close(self, tally: Audit, *, skip_bad_rows: bool | None) -> None:
        """Raise for the first bad row, or count them. None: the command has no way to skip."""
        _, message, error = self._first_bad
        if message and not skip_bad_rows:
            way_out = "" if skip_bad_rows is None else ", or give --skip-bad-rows"
            raise error(f"{message}. Correct it{way_out}.")
        if message:
            tally.examples.setdefault("bad", message)
        if self._counts["missing"]:
            tally.examples.setdefault("missing", self.place(self._first_missing))
        tally.rows += int(np.count_nonzero(self.good))
        tally.missing += self._counts["missing"]
        tally.bad += self._counts["bad"]


@dataclass(frozen=True)
class KeyRule:
    """The keys that a sketch takes."""

    key_type: str = "text"
    n: int | None = None

    def keys(self, parts: Sequence[Texts], screen: Screen) -> Texts | Array:
        """Join the key columns, and check the result."""
        for part in parts:
            screen.skip(part.offsets[1:] == part.offsets[:-1])
        keys = parts[0] if len(parts) == 1 else _join(parts)
        limit = show_bytes(KEY_BYTES)
        screen.refuse(
            keys.lengths > KEY_BYTES,
            lambda row: f"the key {quoted(text_at(keys, row))} is longer than {limit}",
            LimitError,
        )
        if self.key_type != "text":
            return self.in_range(self._integers(keys, screen), screen)
        screen.refuse(
            _invalid_text(keys),
            lambda row: (
                f"the key {quoted(text_at(keys, row))} has bytes that are not text "
                "in this encoding (see --encoding)"
            ),
        )
        return keys

    def in_range(self, keys: Array, screen: Screen) -> Array:
        """Check integer keys."""
        low, high = self._bounds
        screen.refuse((keys < low) | (keys > high), lambda row: self._why(str(keys[row])))
        return keys.astype(f"{self.key_type}64", copy=False)

    @property
    def _bounds(self) -> tuple[int, int]:
        limits = np.iinfo(f"{self.key_type}64")
        return (limits.min, limits.max) if self.n is None else (0, min(self.n - 1, limits.max))

    def _why(self, key: str) -> str:
        low, high = self._bounds
        flag = "--key-type" if self.n is None else "--n"
        return f"the key {quoted(key)} is not a whole number from {low} to {high} (see {flag})"

    def _integers(self, keys: Texts, screen: Screen) -> Array:
        kind = pa.type_for_alias(f"{self.key_type}64")
        try:
            if (keys.data > ord("9")).any():  # Arrow would take 0x10 for 16.
                raise pa.ArrowInvalid
            return np.from_dlpack(keys.to_arrow().cast(kind))
        except pa.ArrowInvalid:
            pass
        fits = matches(keys, r"[-+]?0*\d{1,20}(?:\.0*)?", raw=True)
        digits = keys.take(np.flatnonzero(fits)).to_arrow()
        wide = pc.replace_substring_regex(digits, r"^\+?(-?)0*(\d+).*$", r"\1\2")
        wide = wide.cast(pa.decimal128(38))
        low, high = (
            np.frombuffer(wide.buffers()[1] or b"", np.int64, 2 * len(wide)).reshape(-1, 2).T
        )
        numbers = np.zeros(len(keys), np.int64)
        numbers[fits] = low
        fits[fits.copy()] = high == (low >> 63 if self.key_type == "int" else 0)
        screen.refuse(~fits, lambda row: self._why(text_at(keys, row)))
        return numbers.view(f"{self.key_type}64")


def read_weights(cells: Texts, decimals: Decimals, screen: Screen) -> Floats:
    """Convert a column of text. A number in doubt stops the run even when bad rows are skipped."""
    values, missing, unsure = decimals.read(cells)
    if (unsure := unsure & screen.good).any():
        row = int(unsure.argmax())
        raise InputError(f"{screen.place(row)}: {decimals.explain_unsure(text_at(cells, row))}")
    screen.skip(missing)
    screen.refuse(
        ~np.isfinite(values), lambda row: f"the weight {decimals.explain(text_at(cells, row))}"
    )
    return values


def make_batch(keys: Texts | Array, weights: Floats | None, good: Bools) -> Batch:
    """Keep the good rows."""
    if not good.all():
        rows = np.flatnonzero(good)
        keys, weights = keys.take(rows), None if weights is None else weights[rows]
    if isinstance(keys, Texts):
        array = keys.to_arrow()
    else:
        kind, buffer = pa.from_numpy_dtype(keys.dtype), pa.py_buffer(np.ascontiguousarray(keys))
        array = pa.Array.from_buffers(kind, len(keys), [None, buffer])
    return Batch(array, np.ones(len(keys)) if weights is None else weights)


def _join(parts: Sequence[Texts]) -> Texts:
    """Join by a tab, escaping so that different parts never give the same key."""
    arrays = []
    for part in parts:
        array = part.to_arrow()
        for char, escape in (("\\", "\\\\"), ("\t", "\\t")):
            if (part.data == ord(char)).any():
                array = pc.replace_substring(array, char, escape)
        arrays.append(array)
    return Texts.from_arrow(pc.binary_join_element_wise(*arrays, texts_of("\t").to_arrow()[0]))


def _invalid_text(keys: Texts) -> Bools:
    try:
        if keys.data.max(initial=0) > 127:
            keys.to_arrow().validate(full=True)
    except pa.ArrowInvalid:
        return ~matches(keys, _UTF8, raw=True)
    return np.zeros(len(keys), np.bool_)
