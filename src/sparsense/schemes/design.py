"""What a scheme must provide.

A `Scheme` carries a user's options. Given k, n and a seed it resolves to a `Design`, which fixes
every size and is what a file stores. A design is a matrix with entries 0, 1 and -1. It sees each
key as a *word*: a 64-bit unsigned integer in ``range(n)``, which is the number of a column.
"""

import dataclasses
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sparsense._typing import Array, Floats, Words
from sparsense.errors import InputError

ALL_WORDS = 1 << 64
NO_WORDS = np.zeros(0, np.uint64)


class Decoded(NamedTuple):
    """What a decoder found, in any order and with each word once.

    ``stderr`` is NaN and ``floor`` infinite where a scheme cannot support them; without ``stderr``,
    ``floor`` must bound each value's error too. ``complete`` says that these entries are the whole
    signal *if* they reproduce the counters, which the sketch then checks for itself.
    """

    words: Words
    values: Floats
    stderr: Floats
    floor: float
    complete: bool


class Load(NamedTuple):
    """The most terms, and the largest absolute sum of terms, that a batch gave any one counter."""

    terms: int
    mass: float


class Precision(NamedTuple):
    """How far the counters can be trusted.

    ``rounding`` bounds each counter's floating-point error, ``noise`` the error that the user
    declared, and ``peak`` each counter's magnitude. ``whole`` says that all are whole numbers.

    The last two come from compact files, so only the default scheme meets them. ``quantization`` is
    the standard deviation of the noise that rounding added to each counter, and ``candidates`` are
    the keys that were large before it.
    """

    rounding: float
    noise: float
    peak: float
    whole: bool
    quantization: float = 0.0
    candidates: Words = NO_WORDS

    @property
    def tolerance(self) -> float:
        """The residual that rounding can explain: in the counters, the values and the check."""
        if self.whole and self.rounding == 0 and self.peak < 2.0**53:
            return 0.0
        return 4 * self.rounding + 2.0**-48 * self.peak


@dataclass(frozen=True, kw_only=True)
class Layout(ABC):
    """A linear map from words to counters.

    A concrete subclass sets ``kind``, the name under which files store it, and may set ``smaller``,
    the advice for a size past the limit. Its fields are its geometry: each an int, bool, float, str
    or tuple of ints. They may come from an untrusted file, so ``__post_init__`` must refuse,
    quickly, any geometry that a kernel could overrun.
    """

    kinds: ClassVar[dict[str, type["Layout"]]] = {}
    kind: ClassVar[str]
    smaller: ClassVar[str] = "Use a smaller k; `sparsense plan` lists every scheme's size."

    n: int
    seed: int

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Layout.kinds[cls.kind] = cls

    def __post_init__(self) -> None:
        require(1 <= self.n <= ALL_WORDS, f"n must be between 1 and 2^64, not {self.n}")
        require(0 <= self.seed < ALL_WORDS, f"the seed {self.seed} is not a 64-bit word")

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of counters, worked out without allocating any."""

    @abstractmethod
    def add(self, counters: Floats, words: Words, weights: Floats) -> None:
        """Add each word's column, times its weight, to the counters."""

    def add_with_load(self, counters: Floats, words: Words, weights: Floats) -> Load:
        """Do as `add`, and bound what one counter got. A tighter bound means a finer tolerance."""
        self.add(counters, words, weights)
        return Load(len(words), float(abs(weights).sum()))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone, without what was cached from them."""
        return self.geometry()

    def geometry(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @staticmethod
    def from_geometry(kind: str, geometry: dict[str, Any]) -> "Layout":
        """Rebuild a stored layout. The module that defines its kind must have been imported."""
        require(kind in Layout.kinds, f"its scheme {kind!r} is unknown to this release")
        cls = Layout.kinds[kind]
        hints = typing.get_type_hints(cls)
        names = {field.name for field in dataclasses.fields(cls)}
        require(set(geometry) == names, f"its geometry does not describe a {kind} sketch")
        return cls(**{name: _as_field(name, geometry[name], hints[name]) for name in names})


@dataclass(frozen=True, kw_only=True)
class Design(Layout):
    """A layout that can name its largest keys. No method but `add` changes the counters."""

    scheme: ClassVar[str]

    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.k < 1 << 32, f"k must be at least 1 and below 2^32, not {self.k}")

    @abstractmethod
    def decode(self, counters: Floats, precision: Precision) -> Decoded:
        """Find the large keys. The sketch widens ``stderr`` and ``floor`` by the noise itself."""

    @abstractmethod
    def estimator(self, counters: Floats, precision: Precision) -> Callable[[Words], Floats]:
        """Return a function that estimates any words' values, valid until the counters change."""

    @abstractmethod
    def norm(self, counters: Floats, precision: Precision) -> float:
        """Estimate the signal's ℓ2 norm."""

    @abstractmethod
    def correlate(self, counters: Floats, words: Words) -> Floats:
        """Return each word's column times the counters: the adjoint of `add`."""


class Scheme(ABC):
    """A way to measure and decode, with its options. Pass one as ``Sketch(k, scheme=...)``.

    Notes
    -----
    The four schemes from papers all depart from them in these ways:

    - A bucket stores its total and one sum a bit. The complements are redundant.
    - A key read from a bucket must map back to it, and its value is a median over all partitions.
      One bucket can mislead: −1, 1, 1 at keys 0, 1, 2 measure exactly like 1 at key 3.
    - Keys within the noise are dropped, and 65 counters check the answer. The papers bound the
      error, but do not say which entries are real.
    """

    @abstractmethod
    def _resolve(self, k: int, n: int, seed: int) -> Design:
        """Fix every size. The same arguments must give the same design in every release."""


def design_for(scheme: Scheme, k: int, n: int, seed: int) -> Design:
    """Return the design that a scheme gives for these arguments."""
    return scheme._resolve(k, n, seed)


def key_bits(n: int) -> int:
    """Return the number of bits that spell any key below n."""
    return max((n - 1).bit_length(), 1)


def packed(array: Array) -> Array:
    """Return an array as kernels take it, contiguous and aligned: itself, or else a copy."""
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()


def require(condition: bool, complaint: str) -> None:
    """Refuse an option or a geometry."""
    if not condition:
        raise InputError(complaint)


def _as_field(name: str, value: Any, hint: Any) -> Any:
    if typing.get_origin(hint) is tuple:
        require(type(value) is list and set(map(type, value)) <= {int}, f"{name} is not a list")
        return tuple(value)
    require(type(value) is hint, f"{name} has the wrong type")
    require(hint is not int or abs(value) <= ALL_WORDS, f"{name} is too large")
    return value
