"""Counts keys exactly while they fit, and passes only the later ones into a sketch."""

from typing import Any

import numpy as np

from sparsense._typing import Array, Floats, Ints
from sparsense.questions._index import KeyIndex
from sparsense.questions._totals import Totals
from sparsense.questions.sketching import Sketching
from sparsense.sketches import Recovery, Sketch
from sparsense.sketches.provenance import Provenance
from sparsense.sketches.recovery import ROUNDED, counted, digits_of, explains_all, words_in
from sparsense.sketches.text_words import text_words
from sparsense.sketches.texts import Texts, gather
from sparsense.tables.batches import Batch

# With the slots and the totals, these make the 256 MiB that the manual states.
MOST_KEYS = 1 << 21
MOST_BYTES = 152 << 20


class Counting:
    """A key that found room has its true total, since it had room from its first row on."""

    def __init__(self, template: Sketch) -> None:
        self._template = template
        self._index, self._totals = KeyIndex(MOST_KEYS, MOST_BYTES), Totals(MOST_KEYS)
        self._rest = Sketching(template.empty_like())

    def prepare(self, batch: Batch) -> Any:
        """Do, on any thread, the work that needs no order."""
        return batch, self._sort(batch) if self._index.full else None

    def _sort(self, batch: Batch) -> tuple[Array, Any]:
        """Number the keys, and prepare those without a number for the sketch."""
        keys = batch.keys
        if isinstance(keys, Texts):
            numbers = self._index.number(keys.offsets, keys.data)
        else:
            data = np.ascontiguousarray(keys).view(np.uint8)
            numbers = self._index.number(np.arange(0, len(data) + 1, 8), data)
        if not self._index.full:
            return numbers, None
        rows = np.flatnonzero(numbers < 0)
        return numbers, self._rest.prepare(Batch(keys.take(rows), batch.weights.take(rows)))

    def absorb(self, prepared: Any) -> None:
        """Add a prepared batch."""
        batch, done = prepared
        numbers, rest = done or self._sort(batch)
        self._totals.add(numbers, batch.weights, self._index.count)
        if rest is not None:
            self._rest.absorb(rest)

    def largest(self, limit: int, provenance: Provenance) -> tuple[Recovery, int]:
        """Return over ``limit`` keys (all for 0) as if they were all, and the true count."""
        totals = self._totals
        values, bounds = totals.values(slice(self._index.count))
        sizes = np.abs(values)
        real = sizes > bounds
        dust = float((sizes + bounds)[~real].max(initial=0))
        rows = _largest_rows(np.where(real, sizes, 0), limit and limit + 1)
        words, keys = self._keys(rows)
        count, units = int(np.count_nonzero(real)), totals.exactly(rows)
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


def _largest_rows(sizes: Floats, count: int) -> Ints:
    """Return the rows of the ``count`` largest (all for 0). Of many that tie, the first to come."""
    rows = np.flatnonzero(sizes)
    if not 0 < count < len(rows):
        return rows
    least = np.partition(sizes, -count)[-count]
    if least >= 2.0**40:  # Floats may not tell these apart.
        return np.flatnonzero(sizes >= least * (1 - 2.0**-48))
    return np.append(np.flatnonzero(sizes > least), np.flatnonzero(sizes == least)[:count])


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
