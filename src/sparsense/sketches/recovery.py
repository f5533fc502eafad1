"""The answer that a sketch gives, and the functions with which other packages work on one."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsense._arguments import check_count
from sparsense._typing import Array, Bools, Floats, Ints, Words
from sparsense.errors import InputError, LimitError
from sparsense.sketches._sum_kernels import first_rows, indices_among
from sparsense.sketches.names import Names
from sparsense.sketches.verdict import Verdict
from sparsense.values.provenance import NO_PROVENANCE, Provenance
from sparsense.values.text_words import HASHED, text_words
from sparsense.values.texts import Texts, contiguous

if TYPE_CHECKING:
    from decimal import Decimal

ROUNDED = "some weights, or their sums, had too many digits and were rounded"
QUANTIZED = "the counters were rounded to fit a file size, which can hide small totals and changes"
# A dropped entry's true magnitude is taken to be within this many standard errors of its value.
_DROPPED_SIGMAS = 4
_NOTEBOOK_ROWS = 30
_COLUMNS = ("keys", "values", "stderr", "named", "_words")


@dataclass(frozen=True, eq=False)
class Recovery:
    """The keys that `Sketch.recover` found, largest magnitude first, and how sure they are.

    Attributes
    ----------
    keys
        int64, uint64, or Python strings.
    values
        Each key's total weight, as the nearest float. `to_decimals` has every digit.
    stderr
        Each value's standard error; NaN where the scheme cannot support one; ``floor`` then also
        bounds each value's error.
    named
        False for a hashed text key whose text is unknown. It shows as ``#`` and its hash until
        `with_names` finds it.
    exact
        True if these entries are the whole answer: they explain every counter, and no row that
        had weight was left out or is in doubt. Whole and decimal weights are then right to the last
        digit, and floats to within their rounding, which ``stderr`` and ``floor`` bound.
    floor
        No key left out has a magnitude above this; infinite where the scheme cannot say.
    caveats
        Whatever else qualifies the answer, in words: rounded weights, rows that were left out when
        a table was read, guesses about its form.
    """

    keys: Array
    values: Floats
    stderr: Floats
    named: Bools
    exact: bool
    floor: float
    _words: Words = field(repr=False)
    _n: int | None = field(repr=False)
    # Released pickles lack the fields below, and find these defaults on the class.
    caveats: tuple[str, ...] = ()
    _units: Array | None = field(default=None, repr=False)  # The values times 10**places, exactly.
    _places: int = field(default=0, repr=False)
    _spoilt: bool = field(default=False, repr=False)  # Only the caveats rule out ``exact``.

    def __post_init__(self) -> None:
        for name in _COLUMNS:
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
        return dataclasses.replace(
            take(self, slice(count)), exact=False, floor=floor, _spoilt=False
        )

    def with_names(self, keys: Any) -> "Recovery":
        """Name the hashed keys that occur among ``keys``. Call it once for each batch of data."""
        if self.named.all():
            return self
        from sparsense.sketches.ingest.columns import key_column

        column = key_column(keys, "text", None)
        assert isinstance(column, Texts)
        wanted = np.sort(self._words[self._words >= HASHED])
        rows = first_rows(text_words(column), wanted)
        found = wanted[rows >= 0]
        return named_by(self, Names(found, np.zeros(len(found)), column.take(rows[rows >= 0])))

    def to_dict(self) -> dict[Any, float]:
        """Return ``{key: value}``, largest magnitude first."""
        return dict(zip(self.keys.tolist(), self.values.tolist(), strict=True))

    def to_decimals(self) -> dict[Any, "Decimal"]:
        """Return ``{key: value}`` with each value as a ``Decimal``, largest magnitude first.

        Where whole or decimal weights came back with a ``stderr`` of 0, every digit is right, even
        past those that a float holds. Any other value is its float's shortest decimal.

        Examples
        --------
        >>> from decimal import Decimal
        >>> from sparsense import Sketch
        >>> sketch = Sketch(10, keys="text")
        >>> sketch.update(["rent", "rent"], [Decimal("0.10"), Decimal("0.25")])
        >>> sketch.recover().to_decimals()
        {'rent': Decimal('0.35')}
        """
        from decimal import Decimal

        values = digits_of(self) or map(Decimal, map(repr, self.values.tolist()))
        return dict(zip(self.keys.tolist(), values, strict=True))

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

    def _repr_html_(self) -> str:
        from sparsense.sketches._notebook import as_html

        shown = self.top(_NOTEBOOK_ROWS)
        digits = digits_of(shown)
        errors = shown.stderr.tolist() if digits is None else None
        line = verdict_of(self, shown).line()
        return as_html(shown.keys.tolist(), digits or shown.values.tolist(), errors, line)


Recovery.__module__ = "sparsense"  # Pickles name the public path, which never moves.


def words_in(recovery: Recovery) -> Words:
    """Return each entry's key as the 64-bit word that the sketch knows it by."""
    return recovery._words


def key_range(recovery: Recovery) -> int | None:
    """Return the sketch's n."""
    return recovery._n


def explains_all(recovery: Recovery) -> bool:
    """Say whether the entries explain all that was read, even if a caveat rules out ``exact``.

    The values then carry no sampling error: ``stderr`` and ``floor`` hold only rounding.
    """
    return recovery.exact or recovery._spoilt


def verdict_of(found: Recovery, shown: Recovery, count: int | None = None) -> Verdict:
    """Say how sure the ``shown`` top of an answer is. ``found`` may stand for ``count`` keys."""
    return Verdict(
        found=len(found) if count is None else count,
        shown=len(shown),
        largest_hidden=float(np.abs(found.values[len(shown) :]).max(initial=0)),
        exact=found.exact,
        explains_all=explains_all(found),
        true_totals=not shown.stderr.any(),
        floor=found.floor,
        shown_floor=shown.floor,
        caveats=found.caveats,
    )


def digits_of(recovery: Recovery) -> list["Decimal"] | None:
    """Return the values with every digit, all in the same places, or None if those are unknown."""
    from decimal import Decimal

    units, places = recovery._units, recovery._places
    # `dataclasses.replace` may have put other values beside the units.
    if units is None or not np.array_equal(as_floats(units, places), recovery.values):
        return None
    return list(map(Decimal, map(f"{{}}e-{places}".format, units.tolist())))


def as_floats(units: Array, places: int) -> Floats:
    """Return the floats nearest to ``units / 10**places``, for int64 or Python integers."""
    if units.dtype != object and places <= 22 and (np.abs(units * 1.0) < 2.0**53).all():
        return units / 10.0**places
    return (units.astype(object) / 10**places).astype(np.float64)  # type: ignore[no-any-return]


def take(recovery: Recovery, rows: slice | Array) -> Recovery:
    """Return some entries, in the given order. The verdict stays as it is."""
    columns = {name: getattr(recovery, name) for name in (*_COLUMNS, "_units")}
    taken: Any = {name: column[rows] for name, column in columns.items() if column is not None}
    return dataclasses.replace(recovery, **taken)


def locate(recovery: Recovery, words: Words) -> Ints:
    """Return each word's position among the entries, or -1."""
    return indices_among(contiguous(words, np.uint64), contiguous(recovery._words, np.uint64))


def named_by(recovery: Recovery, names: Names) -> Recovery:
    """Give the entries the names that a table has for them."""
    rows, texts = names.find(recovery._words)
    if not len(rows):
        return recovery
    keys, named = recovery.keys.copy(), recovery.named.copy()
    keys[rows], named[rows] = np.array(texts.to_list(), object), True
    return dataclasses.replace(recovery, keys=keys, named=named)


def qualified(recovery: Recovery, provenance: Provenance, *, rounded: bool = False) -> Recovery:
    """Add what a reading left out or guessed, and whether weights were rounded, to the verdict."""
    caveats = [*recovery.caveats, *provenance.caveats()]
    if rounded:
        caveats.append(ROUNDED)
    exact = recovery.exact and not (rounded or provenance.spoils_exact)
    spoilt = explains_all(recovery) and not exact
    return dataclasses.replace(
        recovery, exact=exact, caveats=tuple(dict.fromkeys(caveats)), _spoilt=spoilt
    )


def counted(
    words: Words,
    keys: Texts | Array,
    totals: Sequence[int] | Array,
    *,
    places: int = 0,
    rounding: float | Floats = 0.0,
    rounded: bool = False,
    floor: float = 0.0,
    complete: bool = True,
    provenance: Provenance = NO_PROVENANCE,
    n: int | None = None,
    named: Bools | None = None,
) -> Recovery:
    """Return totals that were counted rather than sketched, in order and without the zeros.

    ``totals`` are Python integers, int64, or int64 pairs as in `Amounts`, in units of
    ``10**-places``. Or they are floats, each within ``rounding`` of the truth; one within that of
    zero is dropped and raises ``floor``. ``rounded`` says that whole or decimal weights lost
    digits, and ``complete`` that no key is missing.
    """
    totals = _total_column(totals)
    units = None if totals.dtype.kind == "f" else totals
    values = totals / 10.0**places if units is None else as_floats(units, places)
    bounds = np.broadcast_to(rounding, len(values))
    kept = np.abs(values) > bounds
    floor = max(floor, float((np.abs(values) + bounds)[~kept].max(initial=0)))
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((words[rows], -np.abs(values[rows])))]
    if units is not None and len(rows) and abs(int(units[rows[0]])) >= 1 << 51:
        # Floats cannot tell such totals apart.
        rows = rows[np.argsort(-np.abs(units[rows].astype(object)), kind="stable")]
    recovery = Recovery(
        np.array(keys.take(rows).to_list(), object) if isinstance(keys, Texts) else keys[rows],
        values[rows],
        bounds[rows] / 2,
        np.ones(len(rows), np.bool_) if named is None else named[rows],
        complete,
        floor,
        words[rows],
        n,
        _units=None if units is None or rounded or bounds.any() else units[rows],
        _places=places,
    )
    return qualified(recovery, provenance, rounded=rounded)


def _total_column(totals: Sequence[int] | Array) -> Array:
    """Return floats, int64, or Python integers in an array."""
    if not isinstance(totals, np.ndarray):
        floats = any(isinstance(total, float) for total in totals[:1])
        return np.array(totals, np.float64 if floats else object)
    if totals.ndim == 1:
        return totals
    low, high = totals[:, 0], totals[:, 1]
    if (high == low >> 63).all():
        return low
    return np.asarray(high.astype(object) * (1 << 64) + low.astype(np.uint64).astype(object))
