"""What every sketch shares: updates, arithmetic and storage."""

import math
import numbers
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar, Self

import numba
import numpy as np

from sparsense._arguments import check_count
from sparsense._atomic import atomic_write
from sparsense._limits import show_bytes
from sparsense._typing import Array, Floats, PathLike, Words
from sparsense.errors import IncompatibleError, InputError, InputTypeError, LimitError
from sparsense.sketches import sketch_file
from sparsense.sketches.columns import key_column, weight_column
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.tally import CheckedUpdates, SketchState
from sparsense.sketches.texts import Texts

# A large batch is cut into pieces of this many rows whatever the number of threads, and the pieces
# are summed in order, so that threads never change a result.
_PIECE_ROWS = 1 << 18


class LinearSketch:
    """Counters that depend linearly on the weights of keys. Safe to share between threads."""

    _layout_type: ClassVar[type]
    __array_ufunc__ = None  # Makes ``np.float64(3) * sketch`` come here.

    def _start(self, shape: Shape, tally: SketchState | None = None) -> Self:
        shape.check()
        self._shape = shape
        self._tally = tally or SketchState(np.zeros(shape.layout.size))
        self._lock = threading.Lock()
        return self

    def _like(self, tally: SketchState | None = None) -> Self:
        return object.__new__(type(self))._start(self._shape, tally)

    def _snapshot(self) -> SketchState:
        with self._lock:
            return self._tally.copy()

    @property
    def n(self) -> int | None:
        """Keys lie in ``range(n)``. None if they may be any 64-bit integer or any text."""
        return self._shape.layout.n if self._shape.bounded else None

    @property
    def seed(self) -> int:
        """The seed of the hashes."""
        return self._shape.layout.seed

    @property
    def measurements(self) -> Floats:
        """A copy of the counters, as a flat vector."""
        return self._snapshot().counters

    def empty_like(self) -> Self:
        """Return an empty sketch that can be combined with this one."""
        return self._like()

    def update(self, keys: Any, weights: Any = 1, *, threads: int | None = None) -> None:
        """Add weights to keys. A negative weight is a deletion or a refund.

        Parameters
        ----------
        keys
            A NumPy, Arrow, pandas or polars column, a list, or one key. Keys may repeat.
        weights
            One real number for each key, or one for all.
        threads
            How many threads a large batch may use; by default one a core, or ``NUMBA_NUM_THREADS``.
            The result does not depend on it.

        Raises
        ------
        InputError
            For a missing, float or out-of-range key, a weight that is not finite, or columns of
            unequal length. The sketch is then unchanged.
        """
        column = key_column(keys, self._shape.key_type, self.n)
        threads = check_count(
            numba.config.NUMBA_NUM_THREADS if threads is None else threads, "threads"
        )
        self._add(column, weight_column(weights, len(column)), threads)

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
            weights = weight_column(np.ravel(vector), n)
            keys = np.flatnonzero(weights)
            self.update(keys, weights[keys])

    def _require_n(self, method: str) -> int:
        if self.n is None:
            raise InputError(f"{method} needs the vector's length. Give n when making the sketch.")
        return self.n

    def _add(self, keys: Words | Texts, weights: Array, threads: int = 1) -> None:
        layout, capacity = self._shape.layout, self._shape.capacity
        if 8 * len(keys) < layout.size:
            batch = CheckedUpdates.of(keys, weights, capacity)
            with self._lock:
                self._tally.add(layout, batch, capacity)
            return
        pieces = self._tally_pieces(keys, weights, threads)
        total = next(pieces)
        for piece in pieces:
            total.absorb(piece, capacity)
        with self._lock:
            self._tally.absorb(total, capacity)

    def _tally_pieces(
        self, keys: Words | Texts, weights: Array, threads: int
    ) -> Iterator[SketchState]:
        layout, capacity = self._shape.layout, self._shape.capacity
        rows = max(_PIECE_ROWS, layout.size)

        def tally_piece(start: int) -> SketchState:
            piece = slice(start, start + rows)
            tally = SketchState(np.zeros(layout.size))
            tally.add(layout, CheckedUpdates.of(keys[piece], weights[piece], capacity), capacity)
            return tally

        # glibc hands freed memory back to the system, to be faulted in again by the next piece,
        # until it has seen a larger block freed. Showing it one, untouched, saves a fifth.
        np.empty(64 * _PIECE_ROWS, np.uint8)
        starts = range(0, len(keys), rows)
        if threads == 1 or len(starts) == 1:
            yield from map(tally_piece, starts)
        else:
            with ThreadPoolExecutor(threads) as pool:
                yield from pool.map(tally_piece, starts)

    def _difference(self, other: "LinearSketch") -> tuple[str, str] | None:
        """Return what keeps two sketches from combining, and the argument that settles it."""
        mine, theirs = self._shape, other._shape
        ours, others = mine.layout.geometry(), theirs.layout.geometry()
        schemes = [getattr(shape.layout, "scheme", shape.layout.kind) for shape in (mine, theirs)]
        for what, argument, first, second in (
            ("schemes", "scheme", *schemes),
            ("key types", "key-type", mine.key_type, theirs.key_type),
            ("sizes k", "k", ours.get("k"), others.get("k")),
            ("key ranges n", "n", self.n, other.n),
            ("seeds", "seed", self.seed, other.seed),
            ("scheme variants", "scheme", mine.layout.kind, theirs.layout.kind),
            *((f"scheme settings {key!r}", "scheme", ours[key], others.get(key)) for key in ours),
        ):
            if first != second:
                return f"{what} differ ({first!s:.40} and {second!s:.40})", str(argument)
        return None

    def _combine(self, other: "LinearSketch", *, subtract: bool) -> Self:
        if difference := self._difference(other):
            verb = "subtract" if subtract else "add"
            raise IncompatibleError(
                f"cannot {verb} these sketches: {difference[0]}. "
                "Make both with the same arguments, or one with the other's empty_like()."
            )
        tally = self._snapshot()
        with other._lock:
            tally.absorb(other._tally, self._shape.capacity, subtract=subtract)
        return self._like(tally)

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
        if not abs(factor) < math.inf:
            raise InputError(f"cannot multiply a sketch by {factor}")
        tally = self._snapshot()
        tally.scale(float(factor))
        return self._like(tally)

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __eq__(self, other: object) -> bool:
        """Compare design and counters."""
        if not isinstance(other, LinearSketch):
            return NotImplemented
        return self._shape == other._shape and np.array_equal(self.measurements, other.measurements)

    def __copy__(self) -> Self:
        return self._like(self._snapshot())

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the sketch file, so that a pickle outlives changes to the internals."""
        return type(self).from_bytes, (self.to_bytes(),)

    def to_bytes(self) -> bytes:
        """Return the content of a sketch file."""
        with self._lock:
            return sketch_file.encode(self._shape, self._tally)

    def save(self, path: PathLike) -> None:
        """Write a sketch file. If writing fails, an earlier file at ``path`` stays as it was."""
        data = self.to_bytes()
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read the content of a sketch file; raise `DamagedError` if it was cut or altered."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputTypeError(f"from_bytes takes bytes, not {type(data).__name__}")
        return cls._decode(bytes(data), "the data")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a sketch file; raise `DamagedError` if it was cut or altered."""
        with Path(path).open("rb") as file:
            data = file.read(len(sketch_file.MAGIC))
            if data == sketch_file.MAGIC:
                if os.fstat(file.fileno()).st_size > sketch_file.LARGEST_FILE:
                    limit = show_bytes(sketch_file.LARGEST_FILE)
                    raise LimitError(f"{path} is larger than any sketch file ({limit})")
                data += file.read()
        return cls._decode(data, os.fspath(path))

    @classmethod
    def _decode(cls, data: bytes, source: str) -> Self:
        """Open a file as the class that its layout needs, which must be this or a subclass."""
        shape, tally = sketch_file.decode(data, source)
        if cls is not LinearSketch and isinstance(shape.layout, cls._layout_type):
            return object.__new__(cls)._start(shape, tally)
        owner = next(
            kind
            for kind in LinearSketch.__subclasses__()
            if isinstance(shape.layout, kind._layout_type)
        )
        if not issubclass(owner, cls):
            raise InputError(
                f"{source} holds a sketch of type {owner.__name__}, not {cls.__name__}"
            )
        return object.__new__(owner)._start(shape, tally)
