"""The answer that a sketch gives."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsense._arguments import check_count
from sparsense._typing import Array, Bools, Floats, Words
from sparsense.errors import InputError, LimitError
from sparsense.schemes.design import Decoded
from sparsense.sketches._sum_kernels import first_rows
from sparsense.sketches.columns import key_column, words_of
from sparsense.sketches.names import Names
from sparsense.sketches.text_words import HASHED, spell
from sparsense.sketches.texts import Texts

# A dropped entry's true magnitude is taken to be within this many standard errors of its value.
_DROPPED_SIGMAS = 4


@dataclass(frozen=True, eq=False)
class Recovery:
    """The keys that `Sketch.recover` found, largest magnitude first, and how sure they are.

    Attributes
    ----------
    keys
        int64, uint64, or Python strings.
    values
        Each key's total weight.
    stderr
        Each value's standard error; NaN where the scheme cannot support one; ``floor`` then also
        bounds each value's error.
    named
        False for a hashed text key whose text is unknown. It shows as ``#`` and its hash until
        `with_names` finds it.
    exact
        True if these entries explain every counter, to within rounding: they are the whole answer.
    floor
        No key left out has a magnitude above this; infinite where the scheme cannot say.
    """

    keys: Array
    values: Floats
    stderr: Floats
    named: Bools
    exact: bool
    floor: float
    _words: Words = field(repr=False)
    _n: int | None = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("keys", "values", "stderr", "named", "_words"):
            view = np.ascontiguousarray(getattr(self, name)).view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)

    def __len__(self) -> int:
        return len(self.keys)

    def top(self, count: int) -> "Recovery":
        """Keep the ``count`` largest. Dropping any clears ``exact`` and raises ``floor``."""
        count = check_count(count, "count", 0)
        if count >= len(self):
            return self
        errors = np.nan_to_num(_DROPPED_SIGMAS * self.stderr[count:], nan=self.floor)
        floor = max(self.floor, float(np.max(np.abs(self.values[count:]) + errors)))
        return dataclasses.replace(self._take(slice(count)), exact=False, floor=floor)

    def _take(self, rows: slice | Array) -> "Recovery":
        return dataclasses.replace(
            self,
            keys=self.keys[rows],
            values=self.values[rows],
            stderr=self.stderr[rows],
            named=self.named[rows],
            _words=self._words[rows],
        )

    def with_names(self, keys: Any) -> "Recovery":
        """Name the hashed keys that occur among ``keys``. Call it once for each batch of data."""
        if self.named.all():
            return self
        column = key_column(keys, "text", None)
        assert isinstance(column, Texts)
        wanted = np.sort(self._words[self._words >= HASHED])
        rows = first_rows(words_of(column), wanted)
        found = wanted[rows >= 0]
        return self._named_by(Names(found, np.zeros(len(found)), column.take(rows[rows >= 0])))

    def _locate(self, words: Words) -> Array:
        """Return each word's position among the entries, or -1."""
        order = np.argsort(self._words)
        ranked = self._words[order]
        # Most words are not entries, and a table of low bits rules them out without a search.
        mask = np.uint64((1 << (16 * len(self)).bit_length()) - 1)
        possible = np.zeros(int(mask) + 1, np.bool_)
        possible[ranked & mask] = True
        rows = np.flatnonzero(possible[(words & mask).view(np.int64)])
        ranks = np.minimum(np.searchsorted(ranked, words[rows]), len(self) - 1)
        places = np.full(len(words), -1)
        places[rows] = np.where(ranked[ranks] == words[rows], order[ranks], -1)
        return places

    def _named_by(self, names: Names) -> "Recovery":
        places, texts = names.find(self._words)
        keys, named = self.keys.copy(), self.named.copy()
        keys[places], named[places] = texts.to_list(), True
        return dataclasses.replace(self, keys=keys, named=named)

    def to_dict(self) -> dict[Any, float]:
        """Return ``{key: value}``, largest magnitude first."""
        return dict(zip(self.keys.tolist(), self.values.tolist(), strict=True))

    def to_arrow(self) -> Any:
        """Return a ``pyarrow.Table`` with the columns key, named, value and stderr."""
        import pyarrow as pa

        keys = pa.array(self.keys, pa.string() if self.keys.dtype == object else None)
        return pa.table(
            {"key": keys, "named": self.named, "value": self.values, "stderr": self.stderr}
        )

    def to_dense(self) -> Floats:
        """Return a vector of length n, which the sketch must have been given."""
        if self._n is None:
            raise InputError("to_dense needs the vector's length. Give n when making the sketch.")
        try:
            vector = np.zeros(self._n)
        except (MemoryError, ValueError):
            raise LimitError(f"{self._n:,} entries do not fit in memory. Use to_dict.") from None
        vector[self._words] = self.values
        return vector


def recovery_of(found: Decoded, key_type: str, n: int | None, names: Names) -> Recovery:
    """Sort what a decoder found, and turn its words back into keys. Ties go by word."""
    order = np.lexsort((found.words, -np.abs(found.values)))
    words = found.words[order]
    if key_type == "text":
        keys, named = spell(words)
    else:
        keys, named = words.view(f"{key_type}64"), np.ones(len(words), np.bool_)
    values, stderr = found.values[order], found.stderr[order]
    exact, floor = bool(found.complete), float(found.floor)
    recovery = Recovery(keys, values, stderr, named, exact, floor, words, n)
    return recovery._named_by(names) if len(names) else recovery
