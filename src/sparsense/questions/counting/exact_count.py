"""Counts keys exactly while they fit, and passes only the later ones into a sketch."""

from typing import Any

import numpy as np

from sparsense._typing import Array, Ints
from sparsense.questions.counting._index import KeyIndex
from sparsense.questions.counting._totals import Totals
from sparsense.questions.sketching import Sketching
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.recovery import ROUNDED, counted, digits_of, explains_all, words_in
from sparsense.tables.batches import Batch, CodedBatch
from sparsense.values.provenance import Provenance
from sparsense.values.text_words import text_words
from sparsense.values.texts import Texts, gather

# With the slots and the totals, these make the 256 MiB that the manual states.
MOST_KEYS = 1 << 21
MOST_BYTES = 152 << 20
_MOST_COPIED = 1 << 17


class Counting:
    """A key that found room has its true total, since it had room from its first row on."""

    def __init__(self, template: Sketch) -> None:
        self._template = template
        self._index, self._totals = KeyIndex(MOST_KEYS, MOST_BYTES), Totals(MOST_KEYS)
        self._rest = Sketching(template.empty_like())
        self._copy: KeyIndex | None = None
        self._stale_rows = 0

    def prepare(self, coded: CodedBatch) -> Any:
        """Do, on any thread, the work that needs no order."""
        batch = coded.decoded()
        if self._index.full:
            return batch, *self._with_rest(batch, _numbers(self._index, batch.keys))
        copy = self._copy
        return batch, copy and _numbers(copy, batch.keys), None

    def _with_rest(self, batch: Batch, numbers: Array) -> tuple[Array, Any]:
        """Prepare the keys without a number for the sketch."""
        rows = np.flatnonzero(numbers < 0)
        return numbers, self._rest.prepare(
            CodedBatch(batch.keys.take(rows), batch.weights.take(rows))
        )

    def absorb(self, prepared: Any) -> None:
        """Add a prepared batch."""
        (batch, numbers, rest), index = prepared, self._index
        if rest is None:
            before = index.count
            if numbers is None:
                numbers = _numbers(index, batch.keys)
            elif numbers.min(initial=0) < 0:
                rows = np.flatnonzero(numbers < 0)
                numbers[rows] = _numbers(index, batch.keys.take(rows))
            if index.full:
                numbers, rest = self._with_rest(batch, numbers)
            self._update_copy(len(numbers), index.count - before)
        self._totals.add(numbers, batch.weights, index.count)
        if rest is not None:
            self._rest.absorb(rest)

    def _update_copy(self, rows: int, new: int) -> None:
        """Once new keys are rare, let the other threads look keys up in a copy that stays put."""
        count = self._index.count
        self._stale_rows += rows * (count != (self._copy.count if self._copy else 0))
        if 16 * new > rows:
            self._copy = None
        elif self._stale_rows > 32 * count > 0 and count <= _MOST_COPIED:
            data, starts, lengths = self._index.keys(np.arange(count))
            if (size := int(starts[-1] + lengths[-1])) <= 64 * _MOST_COPIED:
                copy = KeyIndex(count, size + 16)
                _numbers(copy, gather(data, starts, lengths))
                copy.full = True
                self._copy = copy
            self._stale_rows = 0

    def largest(self, limit: int, provenance: Provenance) -> tuple[Recovery, int]:
        """Return over ``limit`` keys (all for 0) as if they were all, and the true count."""
        totals = self._totals
        rows, count, dust = totals.largest(limit and limit + 1)
        words, keys = self._keys(rows)
        units = totals.exactly(rows)
        floats, rounding = totals.values(rows)
        named, complete, rounded = np.ones(len(rows), np.bool_), True, totals.rounded
        places = totals.places
        if self._index.full:
            rest = self._rest.sketch.recover()
            complete, rounded = explains_all(rest), rounded or ROUNDED in rest.caveats
            words, keys = np.append(words, words_in(rest)), np.append(keys, rest.keys)
            named, count, dust = (
                np.append(named, rest.named),
                count + len(rest),
                max(dust, rest.floor),
            )
            floats = np.append(floats, rest.values)
            rounding = np.append(np.broadcast_to(rounding, len(rows)), 2 * rest.stderr)
            units, places = _with_digits(units, places, rest)
        exact = units is not None
        found = counted(
            words,
            keys,
            floats if units is None else units,
            places=places * exact,
            rounding=0.0 if exact else rounding,
            rounded=rounded,
            floor=dust,
            complete=complete,
            provenance=provenance,
            n=self._template.n,
            named=named,
        )
        return found, count

    def _keys(self, rows: Ints) -> tuple[Array, Array]:
        texts = gather(*self._index.keys(rows))
        if self._template.key_type == "text":
            return text_words(texts), np.array(texts.to_list(), object)
        return texts.data.view(np.uint64), texts.data.view(f"{self._template.key_type}64")


def _numbers(index: KeyIndex, keys: Texts | Array) -> Array:
    if isinstance(keys, Texts):
        return index.number(keys.offsets, keys.data)
    data = np.ascontiguousarray(keys).view(np.uint8)
    return index.number(np.arange(0, len(data) + 1, 8), data)


def _with_digits(units: Array | None, places: int, rest: Recovery) -> tuple[Array | None, int]:
    """Join counted totals and those of a sketch, if it knows every digit of them."""
    digits = digits_of(rest) if len(rest) else []
    if units is None or digits is None or not explains_all(rest):
        return None, 0
    theirs = -int(digits[0].as_tuple().exponent) if digits else 0
    most = max(places, theirs)
    mine = units[:, 1].astype(object) * (1 << 64) + units[:, 0].astype(np.uint64).astype(object)
    others = np.array([int(value.scaleb(theirs)) for value in digits], object)
    return np.append(mine * 10 ** (most - places), others * 10 ** (most - theirs)), most
