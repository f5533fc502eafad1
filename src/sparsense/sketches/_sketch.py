"""The sketch that names its largest keys."""

import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from sparsense._arguments import check_count
from sparsense._hashing import check_seed
from sparsense._typing import Floats, Words
from sparsense.errors import InputError, LimitError
from sparsense.schemes.design import Design, Scheme, design_for
from sparsense.schemes.registry import as_scheme
from sparsense.sketches._decoding import decode
from sparsense.sketches.ingest.columns import key_column, key_count, words_of
from sparsense.sketches.ingest.flat import is_scalar
from sparsense.sketches.linear import LinearSketch, locked_state, sketch_over
from sparsense.sketches.recovery import Recovery
from sparsense.sketches.sketch_file import Shape
from sparsense.sketches.state import LARGEST_TOTAL, SketchState

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# Counters computed elsewhere in floating point are taken to be this close, relative to the largest.
_FOREIGN_ROUNDING = 2.0**-42


class Sketch(LinearSketch):
    """A small linear summary of (key, weight) updates, from which the largest keys come back.

    Sketches made with the same arguments add, subtract and scale like the data they summarise,
    across processes, machines and releases.

    Parameters
    ----------
    k
        How many keys to recover. With the default scheme, up to k non-zero keys come back exactly
        in at least 99.8% of trials, and otherwise ``exact`` is false. Among more keys, those that
        stand out from the rest come back. The size grows in proportion to k.
    keys
        ``"int"`` (int64), ``"uint"`` (uint64) or ``"text"``.
    n
        Limits integer keys to ``range(n)``, which shrinks the sketch.
    scheme
        A scheme's name, or an object from `sparsense.schemes` that carries options.
    seed
        Chooses the hashes. Every claim of a randomised scheme assumes that the data was chosen
        without knowledge of it.

    Examples
    --------
    >>> sketch = Sketch(10, keys="text")
    >>> sketch.update(["tea", "milk", "tea"], [5, 2, -1])
    >>> sketch.recover().to_dict()
    {'tea': 4.0, 'milk': 2.0}
    """

    _class_name = "Sketch"
    _estimator: tuple[object, Callable[[Words], Floats]] | None = None

    def __init__(
        self,
        k: int = 100,
        *,
        keys: str = "int",
        n: int | None = None,
        scheme: str | Scheme = "peeling",
        seed: int = 0,
    ) -> None:
        size = key_count(n)
        k = check_count(k, "k")
        if k >= 1 << 32:
            raise LimitError("k must be below 2^32, and no sketch near that size fits in memory")
        design = design_for(as_scheme(scheme), k, size, check_seed(seed))
        self._start(Shape(design, keys, bounded=n is not None))

    @property
    def _design(self) -> Design:
        return cast("Design", self._shape.layout)

    @property
    def k(self) -> int:
        """How many keys the sketch was sized for."""
        return self._design.k

    @property
    def key_type(self) -> str:
        """``"int"``, ``"uint"`` or ``"text"``."""
        return self._shape.key_type

    @property
    def scheme(self) -> str:
        """The scheme's name."""
        return self._design.scheme

    def __repr__(self) -> str:
        return (
            f"Sketch(k={self.k}, keys={self.key_type!r}, n={self.n}, "
            f"scheme={self.scheme!r}, seed={self.seed})"
        )

    def recover(self) -> Recovery:
        """Return every key that can be found, with how sure the answer is."""
        with locked_state(self) as state:
            return decode(self._design, state, self.key_type, self.n)

    def estimate(self, keys: Any) -> Any:
        """Estimate the total weight of any keys: an array for a column, a float for one key.

        A key that `recover` does not list is near zero, within the recovery's ``floor``.
        """
        words = words_of(key_column(keys, self.key_type, self.n))
        with locked_state(self, names=False) as state:
            # The estimator holds a decode, which is kept until an update changes these two.
            version = state.updates, state.peak
            if self._estimator is None or self._estimator[0] != version:
                estimator = self._design.estimator(state.counters, state.precision)
                self._estimator = version, estimator
            estimates = self._estimator[1](words) / state.unit
        return float(estimates[0]) if is_scalar(keys) else estimates

    def norm(self) -> float:
        """Estimate the ℓ2 norm of the keys' totals; for a difference, how much changed in all."""
        with locked_state(self, names=False) as state:
            return self._design.norm(state.counters, state.precision) / state.unit

    def with_measurements(self, y: Any, error: float = 0.0) -> Self:
        """Return this design over counters that were measured elsewhere.

        Parameters
        ----------
        y
            One real number for each counter.
        error
            A bound on each counter's error. It widens ``stderr`` and ``floor``, and above zero it
            rules out ``exact``.
        """
        values = np.asarray(y)
        size = self._design.size
        if values.dtype.kind not in "biuf" or values.shape not in ((size,), (size, 1)):
            raise InputError(
                f"this design has {size:,} real counters, "
                f"but y is {values.dtype} with shape {values.shape}"
            )
        if not (isinstance(error, numbers.Real) and 0 <= float(error) <= LARGEST_TOTAL):
            raise InputError(f"error must be a finite number of at least 0, not {error!r}")
        state = SketchState.over(np.add(values.ravel(), 0.0, dtype=np.float64))
        with locked_state(self) as mine:
            state.noise, state.names = float(error), mine.names
        state.grain = math.inf if values.dtype.kind == "f" else 1.0
        if not state.precision.whole:
            state.rounding = _FOREIGN_ROUNDING * state.peak
        return sketch_over(self, state)

    def operator(self) -> "LinearOperator":
        """Return the measurement matrix, which needs n: ``operator() @ x == measurements``."""
        from sparsense.sketches._operator import SketchOperator

        self._require_n("operator")
        return SketchOperator(self._design)


Sketch.__module__ = "sparsense"  # Pickles name the public path, which never moves.
