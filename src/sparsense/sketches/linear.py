"""What every sketch shares: updates, arithmetic and storage.

The functions at the end are how other packages reach a sketch's insides.
"""

import contextlib
import dataclasses
import numbers
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from sparsense._arguments import check_count
from sparsense._container import Sections
from sparsense._typing import Floats, PathLike
from sparsense.errors import IncompatibleError, InputError
from sparsense.sketches import sketch_file
from sparsense.sketches._lock import SketchLock
from sparsense.sketches._pieces import sum_in_pieces
from sparsense.sketches.ingest.columns import integer_range, key_column, weight_column
from sparsense.sketches.ingest.events import EventBuffer
from sparsense.sketches.ingest.updates import shifted
from sparsense.sketches.names import NO_NAMES, NameQueue
from sparsense.sketches.sketch_file import SKETCH_FILE, Shape
from sparsense.sketches.state import CheckedUpdates, SketchState
from sparsense.values.provenance import Provenance
from sparsense.values.texts import Texts

_AnySketch = TypeVar("_AnySketch", bound="LinearSketch")


class LinearSketch(EventBuffer):
    """Counters that depend linearly on the weights of keys. Safe to share between threads."""

    _class_name: ClassVar[str]  # The public class, also for a user's subclass of it.
    __array_ufunc__ = None  # Makes ``np.float64(3) * sketch`` come here.

    def _start(self, shape: Shape, state: SketchState | None = None) -> Self:
        shape.check()
        self._shape = shape
        # Single events and names wait in queues before they reach the state. `locked_state` adds
        # them.
        self._state = state or SketchState(np.zeros(shape.layout.size))
        self._names = NameQueue(shape.capacity)
        self._lock = SketchLock()
        self._accept(None if shape.key_type == "text" else integer_range(shape.key_type, self.n))
        return self

    @property
    def n(self) -> int | None:
        """Keys lie in ``range(n)``. None if they may be any 64-bit integer or any text."""
        return self._shape.n

    @property
    def seed(self) -> int:
        """The seed of the hashes."""
        return self._shape.layout.seed

    @property
    def measurements(self) -> Floats:
        """A copy of the counters, as a flat vector in the units of the weights."""
        with locked_state(self, names=False) as state:
            return state.counters / state.unit

    def empty_like(self) -> Self:
        """Return an empty sketch that can be combined with this one."""
        return sketch_over(self)

    def update_vector(self, x: Any) -> None:
        """Add ``x[i]`` to key i, for a dense or SciPy sparse vector of length n."""
        n = self._require_n("update_vector")
        sparse = hasattr(x, "tocoo")
        vector = x.tocoo() if sparse else np.asanyarray(x)
        if vector.shape not in ((n,), (n, 1), (1, n)):
            raise InputError(f"the vector must have length n = {n}, not shape {vector.shape}")
        if sparse:
            self.update(vector.coords[vector.shape.index(n)], vector.data)
        else:
            weights = np.ravel(vector)
            weight_column(weights, n)  # Refuses what is no number, which could pass for a zero.
            keys = np.flatnonzero(weights)
            self.update(keys, weights[keys])

    def _require_n(self, method: str) -> int:
        if self.n is None:
            raise InputError(f"{method} needs the vector's length. Give n when making the sketch.")
        return self.n

    def _update_columns(self, keys: Any, weights: Any, threads: int | None) -> None:
        """Do the work of `update` for anything but one plain event."""
        shape = self._shape
        column = key_column(keys, shape.key_type, self.n)
        amounts = weight_column(weights, len(column))
        threads = None if threads is None else check_count(threads, "threads")
        if 8 * len(column) < shape.layout.size:
            batch = CheckedUpdates.of(column, amounts, shape.capacity)
            with self._lock.held():
                self._add_events()
                self._add(batch)
            return
        # A large batch is summed into counters of its own, so the lock is held only to add those.
        total, names = sum_in_pieces(shape, column, amounts, threads)
        with self._lock.held():
            self._add_events()
            self._state.absorb(total, shape.capacity)
            self._names.add(names)

    def _make_room(self) -> None:
        with self._lock.held():
            self._add_events()

    def _add_events(self) -> None:
        """Empty the buffer of events. The caller holds the lock."""
        if events := self._waiting():
            keys, weights = events
            column = Texts.from_list(keys) if isinstance(keys, list) else keys
            amounts = weight_column(weights, len(weights))
            batch = CheckedUpdates.of(column, amounts, self._shape.capacity)
            self._forget(len(weights))
            self._add(batch)

    def _add(self, batch: CheckedUpdates) -> None:
        self._state.add(self._shape.layout, batch._replace(names=NO_NAMES), self._shape.capacity)
        self._names.add(batch.names)

    def _combine(self, other: "LinearSketch", *, subtract: bool) -> Self:
        _require_alike(self, other, "subtract" if subtract else "add")
        state = state_of(self)
        with locked_state(other) as theirs:
            sides = state.provenance, theirs.provenance
            state.absorb(theirs, self._shape.capacity, subtract=subtract)
        total = sketch_over(self, state)
        if subtract:
            doubt_if_misread(total, *sides)
            doubt_if_misread(total, *reversed(sides))
        return total

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, LinearSketch):
            return NotImplemented
        return self._combine(other, subtract=False)

    def __radd__(self, other: int) -> Self:
        """Let ``sum(sketches)`` start from 0."""
        return self.__copy__() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Self) -> Self:
        if not isinstance(other, LinearSketch):
            return NotImplemented
        return self._combine(other, subtract=True)

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        if not abs(factor) <= sys.float_info.max:
            raise InputError(f"cannot multiply a sketch by {factor}")
        state = state_of(self)
        state.scale(float(factor), written=isinstance(factor, numbers.Integral))
        return sketch_over(self, state)

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __eq__(self, other: object) -> bool:
        """Compare design and counters."""
        if not isinstance(other, LinearSketch):
            return NotImplemented
        if self._shape != other._shape:
            return False
        mine, theirs = state_of(self), state_of(other)
        # Whole counters are compared in the finer unit. Divided into weights, two that differ by 1
        # could round to the same float.
        in_units = mine.places == theirs.places or (mine.whole and theirs.whole)
        places = max(mine.places, theirs.places) if in_units else 0
        with np.errstate(over="ignore"):
            first, second = (shifted(one.counters, places - one.places) for one in (mine, theirs))
        return np.array_equal(first, second)

    def __copy__(self) -> Self:
        return sketch_over(self, state_of(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the sketch file, so that a pickle outlives changes to the internals."""
        return type(self).from_bytes, (self.to_bytes(),)

    def to_bytes(self, max_bytes: int | None = None) -> bytes:
        """Return the content of a sketch file.

        Parameters
        ----------
        max_bytes
            The largest size to allow. If the lossless file is larger, the counters of the default
            scheme are rounded just enough, and the lightest names left out. Such a sketch still
            adds, subtracts and takes updates, but its ``stderr`` and ``floor`` are wider and it is
            never ``exact``. Rounding it again gives a warning. A size that would leave nothing
            useful raises `LimitError`, which names one that works.
        """
        return self._file_content(max_bytes)

    def _file_content(self, max_bytes: int | None) -> bytes:
        if max_bytes is None:
            with locked_state(self) as state:
                return sketch_file.encode(self._shape, state)
        from sparsense.sketches.compact import ROUNDED_AGAIN, fit_into

        max_bytes = check_count(max_bytes, "max_bytes", 0)
        stored = fit_into(self._shape, state_of(self), max_bytes)
        if stored.rounded_again:
            warnings.warn(ROUNDED_AGAIN, stacklevel=3)
        return stored.data

    def save(self, path: PathLike, max_bytes: int | None = None) -> None:
        """Write a sketch file, of at most ``max_bytes`` as in `to_bytes`.

        If writing fails, an earlier file at ``path`` stays as it was.
        """
        from sparsense._atomic import atomic_write

        data = self._file_content(max_bytes)
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read the content of a sketch file; raise `DamagedError` if it was cut or altered."""
        return open_sketch(data, "the data", cls)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a sketch file; raise `DamagedError` if it was cut or altered."""
        return open_sketch(SKETCH_FILE.read(path), os.fspath(path), cls)

    @classmethod
    def _read(cls, version: int, header: dict[str, Any], sections: Sections, source: str) -> Self:
        sketch_file.require_class(header, cls._class_name, source)
        shape, state = sketch_file.read_unsealed(version, header, sections, source)
        return EventBuffer.__new__(cls)._start(shape, state)


def shape_of(sketch: LinearSketch) -> Shape:
    """Return a sketch's design and its kind of keys."""
    return sketch._shape


@contextlib.contextmanager
def locked_state(sketch: LinearSketch, *, names: bool = True) -> Iterator[SketchState]:
    """Lock a sketch, and yield its state with every update so far; the names too, if asked."""
    with sketch._lock.held():
        sketch._add_events()
        if names:
            sketch._state.names = sketch._names.empty_into(sketch._state.names)
        yield sketch._state


def state_of(sketch: LinearSketch) -> SketchState:
    """Return a copy of a sketch's state."""
    with locked_state(sketch) as state:
        return state.copy()


def sketch_over(template: _AnySketch, state: SketchState | None = None) -> _AnySketch:
    """Return a sketch of the template's design that takes ownership of a state, or is empty."""
    return EventBuffer.__new__(type(template))._start(template._shape, state)


def add_into(total: LinearSketch, part: LinearSketch) -> None:
    """Add a sketch that no other thread uses to another, in place and with its names queued."""
    _require_alike(total, part, "add")
    with locked_state(part) as state:
        nameless = dataclasses.replace(state, names=NO_NAMES)
    with locked_state(total, names=False) as mine:
        mine.absorb(nameless, total._shape.capacity)
        total._names.add(state.names)


def provenance_of(sketch: LinearSketch) -> Provenance:
    """Return how a sketch's data was read."""
    return sketch._state.provenance


def doubt_if_misread(difference: LinearSketch, stored: Provenance, other: Provenance) -> None:
    """Spoil a difference that may be only between two versions' readings of the same data."""
    doubts = stored.misreadings(other) if stored.is_from_tables else ()
    if doubts and state_of(difference).counters.any():
        record(difference, Provenance(doubts=doubts))


def record(sketch: LinearSketch, provenance: Provenance) -> None:
    """Join how some of a sketch's data was read to what it knows already."""
    with sketch._lock.held():
        sketch._state.provenance = sketch._state.provenance.join(provenance)


class SketchSummary(NamedTuple):
    """What went into a sketch, in the weights' units.

    ``tolerance`` bounds a counter's floating-point error, and ``quantization`` is the standard
    deviation of the noise from compact files.
    """

    rows: int
    mass: float
    tolerance: float
    places: int
    names: int
    quantization: float


def summary_of(sketch: LinearSketch) -> SketchSummary:
    """Return the facts that ``info`` prints."""
    with locked_state(sketch) as state:
        mass, tolerance = state.mass / state.unit, state.precision.tolerance / state.unit
        quantization = state.quantization / state.unit
        return SketchSummary(
            state.updates, mass, tolerance, state.places, len(state.names), quantization
        )


def mismatch(one: LinearSketch, other: LinearSketch) -> tuple[str, str] | None:
    """Return what keeps two sketches from combining, and the argument that settles it."""
    return one._shape.mismatch(other._shape)


def _require_alike(one: LinearSketch, other: LinearSketch, verb: str) -> None:
    if difference := mismatch(one, other):
        raise IncompatibleError(
            f"cannot {verb} these sketches: {difference[0]}. "
            "Make both with the same arguments, or one with the other's empty_like()."
        )


def open_sketch(data: bytes, source: str, kind: type[_AnySketch]) -> _AnySketch:
    """Open a file that must hold a sketch of this class. ``source`` is what errors call it."""
    return kind._read(*sketch_file.unseal(data, source), source)
