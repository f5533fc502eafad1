"""Percentiles of a value by group, from histograms that add and subtract exactly."""

import os
from typing import Any, Self

import numpy as np

from sparsense._container import Sections
from sparsense._typing import Floats, Ints, PathLike
from sparsense.errors import IncompatibleError, InputError, InputTypeError
from sparsense.sketches import sketch_file
from sparsense.sketches._lock import SketchLock
from sparsense.sketches.ingest.columns import key_column, number_column
from sparsense.sketches.ingest.flat import is_scalar
from sparsense.sketches.quantiles import percentile_file
from sparsense.sketches.quantiles.bins import Bins, bins_for
from sparsense.sketches.quantiles.histograms import (
    MOST_VALUES,
    NO_KEY,
    BinnedRows,
    CellCounter,
    Histograms,
)
from sparsense.sketches.quantiles.ordered import checked_shares
from sparsense.values.provenance import NO_PROVENANCE, Provenance
from sparsense.values.text_words import text_words
from sparsense.values.texts import Texts


class PercentileSketch:
    """A histogram of values for each group, which gives any percentile within a relative error.

    Values may be fractions, zero or negative, of any size. Sketches of the same accuracy add and
    subtract exactly: the sum of shards equals one run over all the data, bit for bit. Threads may
    share a sketch.

    Parameters
    ----------
    accuracy
        Every percentile is within this share of the true one, for all data. From 0.0001 to 0.25.

    Notes
    -----
    The bins grow exponentially, as in DDSketch (Masson, Rim and Lee, 2019) and OpenTelemetry. Only
    those in use are kept. There may be up to a million groups, with 16 million such bins in all.

    Examples
    --------
    >>> latency = PercentileSketch()
    >>> latency.update([0.003, 0.004, 1.2, 0.25], ["/", "/", "/", "/login"])
    >>> latency.quantile([0.5, 0.99], "/").tolist()
    [0.004017, 1.195]
    >>> latency.counts()
    {'/': 3, '/login': 1}
    """

    def __init__(self, accuracy: float = 0.01) -> None:
        self._start(bins_for(accuracy))

    def _start(self, bins: Bins, provenance: Provenance = NO_PROVENANCE) -> Self:
        self._bins, self._provenance = bins, provenance
        self._counter, self._lock = CellCounter(), SketchLock()
        self._sorted: Histograms | None = None  # Kept from one question until the next update.
        return self

    @property
    def accuracy(self) -> float:
        """The largest relative error of a percentile."""
        return self._bins.accuracy

    def __repr__(self) -> str:
        return f"PercentileSketch(accuracy={self.accuracy:g})"

    def empty_like(self) -> Self:
        """Return an empty sketch that can be combined with this one."""
        return object.__new__(type(self))._start(self._bins)

    def update(self, values: Any, keys: Any = None, *, counts: Any = None) -> None:
        """Count values, each in the group of its key.

        Parameters
        ----------
        values
            A NumPy, Arrow, pandas or polars column, a list, or one number.
        keys
            One key for each value, or one for all: whatever a `Sketch` of text takes, such as
            strings, integers, or a frame whose columns together make the key. By default the
            values go to the group ``""``.
        counts
            How often each value occurred: whole numbers, one for each or one for all. -1 takes a
            value out again.

        Raises
        ------
        InputError
            For a missing key, a value that is not finite, or columns of unequal length, and as
            `LimitError` for too many groups. The counts are then unchanged.
        """
        floats = number_column(values, "value").floats()
        texts = NO_KEY if keys is None else key_column(keys, "text", None)
        assert isinstance(texts, Texts)
        codes = None
        if keys is None or is_scalar(keys):
            codes = np.zeros(len(floats), np.int8)
        elif len(texts) != len(floats):
            raise _unequal_lengths("key", len(floats), len(texts))
        repeats = None if counts is None else _checked_counts(counts, len(floats))
        add_rows(self, BinnedRows.of(self._bins, floats, texts, codes, repeats))

    def counts(self) -> dict[str, int]:
        """Return ``{key: how many values}``, largest group first."""
        histograms = histograms_of(self)
        order = histograms.largest_first()
        keys, totals = histograms.keys.take(order).to_list(), histograms.totals()[order].tolist()
        return dict(zip(keys, totals, strict=True))

    def quantile(self, q: Any = 0.5, key: Any = None) -> Any:
        """Return the least value that has the share q of the values at or below it.

        That is NumPy's ``method="inverted_cdf"`` and SQL's ``percentile_disc``, to within the
        accuracy. A list of shares gives an array.

        Parameters
        ----------
        q
            From 0 to 1. The 99th percentile is 0.99.
        key
            The group to ask. By default the values of all groups count together.

        Raises
        ------
        InputError
            If the group has no values, or a subtraction has left a negative count in any group.
        """
        shares, histograms = checked_shares(q), answerable_histograms(self)
        if key is not None:
            group = _group_of(histograms, key)
        elif len(histograms.words):
            group, histograms = 0, histograms.pooled()
        else:
            raise InputError("this sketch holds no values, so it has no percentiles")
        values = percentiles(self._bins, histograms, np.array([group]), shares)[0]
        return values if np.ndim(q) else float(values[0])

    def to_arrow(self, q: Any = 0.5) -> Any:
        """Return every group's percentiles as a ``pyarrow.Table``, largest group first.

        It has a row for each group and share, with the columns key, count, quantile and value.
        """
        import pyarrow as pa

        shares, histograms = checked_shares(q), answerable_histograms(self)
        groups = histograms.largest_first()
        rows = np.repeat(groups, len(shares))
        return pa.table(
            {
                "key": histograms.keys.take(rows).to_arrow(),
                "count": histograms.totals()[rows],
                "quantile": np.tile(shares, len(groups)),
                "value": percentiles(self._bins, histograms, groups, shares).ravel(),
            }
        )

    def __copy__(self) -> Self:
        copy = self.empty_like()
        add_into(copy, self)
        return copy

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, PercentileSketch):
            return NotImplemented
        total = self.__copy__()
        add_into(total, other)
        return total

    def __radd__(self, other: int) -> Self:
        """Let ``sum(sketches)`` start from 0."""
        return self.__copy__() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Self) -> Self:
        if not isinstance(other, PercentileSketch):
            return NotImplemented
        total = self.__copy__()
        add_into(total, other, subtract=True)
        return total

    def __neg__(self) -> Self:
        return self.empty_like() - self

    def __eq__(self, other: object) -> bool:
        """Compare the accuracy and every count."""
        if not isinstance(other, PercentileSketch):
            return NotImplemented
        mine, theirs = histograms_of(self), histograms_of(other)
        arrays = ("words", "starts", "bins", "counts")
        same = all(np.array_equal(getattr(mine, name), getattr(theirs, name)) for name in arrays)
        return same and self.accuracy == other.accuracy

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the sketch file, so that a pickle outlives changes to the internals."""
        return type(self).from_bytes, (self.to_bytes(),)

    def to_bytes(self) -> bytes:
        """Return the content of a sketch file."""
        return percentile_file.encode(self._bins, histograms_of(self), self._provenance)

    def save(self, path: PathLike) -> None:
        """Write a sketch file. If writing fails, an earlier file at ``path`` stays as it was."""
        from sparsense._atomic import atomic_write

        data = self.to_bytes()
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read the content of a sketch file; raise `DamagedError` if it was cut or altered."""
        return cls._read(*sketch_file.unseal(data, "the data"), "the data")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a sketch file; raise `DamagedError` if it was cut or altered."""
        source, data = os.fspath(path), sketch_file.SKETCH_FILE.read(path)
        return cls._read(*sketch_file.unseal(data, source), source)

    @classmethod
    def _read(cls, _version: int, header: dict[str, Any], sections: Sections, source: str) -> Self:
        sketch_file.require_class(header, "PercentileSketch", source)
        bins, histograms, provenance = percentile_file.read_unsealed(header, sections, source)
        sketch = object.__new__(cls)._start(bins, provenance)
        sketch._counter.add(histograms.as_rows())
        sketch._sorted = histograms
        return sketch


PercentileSketch.__module__ = "sparsense"  # Pickles name the public path, which never moves.


def bins_of(sketch: PercentileSketch) -> Bins:
    """Return a sketch's bins."""
    return sketch._bins


def add_rows(sketch: PercentileSketch, rows: BinnedRows) -> None:
    """Count rows that are already in the sketch's bins."""
    with sketch._lock.held():
        sketch._sorted = None
        sketch._counter.add(rows)


def add_into(total: PercentileSketch, part: PercentileSketch, *, subtract: bool = False) -> None:
    """Add one sketch to another, or subtract it, in place."""
    if total.accuracy != part.accuracy:
        raise IncompatibleError(
            f"cannot {'subtract' if subtract else 'add'} these sketches: accuracies differ "
            f"({total.accuracy:g} and {part.accuracy:g}). Make both with the same accuracy."
        )
    with part._lock.held():
        rows = part._counter.as_rows()
    add_rows(total, rows.negated() if subtract else rows)
    record(total, part._provenance)


def provenance_of(sketch: PercentileSketch) -> Provenance:
    """Return how a sketch's data was read."""
    return sketch._provenance


def record(sketch: PercentileSketch, provenance: Provenance) -> None:
    """Join how some of a sketch's data was read to what it knows already."""
    with sketch._lock.held():
        sketch._provenance = sketch._provenance.join(provenance)


def histograms_of(sketch: PercentileSketch) -> Histograms:
    """Return a sketch's counts in sorted form."""
    with sketch._lock.held():
        if sketch._sorted is None:
            sketch._sorted = sketch._counter.histograms()
        return sketch._sorted


def answerable_histograms(sketch: PercentileSketch) -> Histograms:
    """Do as `histograms_of`, and refuse counts that no set of values can have."""
    histograms = histograms_of(sketch)
    if histograms.counts.min(initial=0) >= 0:
        return histograms
    cell = int(np.argmax(histograms.counts < 0))
    group = np.searchsorted(histograms.starts, [cell], "right") - 1
    [key], value = histograms.keys.take(group).to_list(), histograms.bins[cell : cell + 1]
    where = f" in the group {key!r:.80}" if key else ""
    raise InputError(
        f"there are no percentiles, since more values near "
        f"{sketch._bins.values(value, whole=False)[0]:g} were subtracted than added{where}. "
        "Subtract only data that is part of the total."
    )


def percentiles(bins: Bins, histograms: Histograms, groups: Ints, shares: Floats) -> Floats:
    """Return a row of values for each group, with a column for each share."""
    found = histograms.bins_at(groups, shares)
    return bins.values(found.ravel(), whole=not histograms.fractions).reshape(found.shape)


def _group_of(histograms: Histograms, key: Any) -> int:
    texts = key_column(key, "text", None)
    assert isinstance(texts, Texts)
    if len(texts) != 1:
        raise InputError("quantile takes one key. For every group at once, use to_arrow.")
    [word] = text_words(texts)
    group = int(np.searchsorted(histograms.words, word))
    if group == len(histograms.words) or histograms.words[group] != word:
        raise InputError(f"the group {key!r:.80} has no values. counts() lists the groups.")
    return group


def _checked_counts(counts: Any, length: int) -> Ints:
    floats = number_column(counts, "count").floats()
    if not ((floats == np.rint(floats)) & (np.abs(floats) < MOST_VALUES)).all():
        raise InputTypeError("counts must be whole numbers below 2^53")
    if not is_scalar(counts) and len(floats) != length:
        raise _unequal_lengths("count", length, len(floats))
    return np.broadcast_to(floats.astype(np.int64), length)


def _unequal_lengths(what: str, values: int, others: int) -> InputError:
    return InputError(
        f"values and {what}s differ in length ({values:,} and {others:,}). "
        f"Give one {what} for each value, or a single one."
    )
