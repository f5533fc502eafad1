"""The ways a `Sketch` can measure and decode. Pass one as ``Sketch(k, scheme=...)``.

To read the code, start with `design`, which says what a scheme must provide, and then `peeling`,
the default. `papers` has the others, which are built from the tables in `_partitions`, `hashed` and
`algebraic`, and sized in `sizing`. `registry` finds a scheme by name, and `catalogue` lists all.
"""

from typing import TYPE_CHECKING, Any

from sparsense._released import moved
from sparsense.schemes.design import Scheme
from sparsense.schemes.peeling.scheme import Peeling
from sparsense.schemes.registry import SCHEMES, as_scheme

if TYPE_CHECKING:
    from sparsense.schemes.papers.chaining import Chaining
    from sparsense.schemes.papers.cormode_muthukrishnan import CormodeMuthukrishnan
    from sparsense.schemes.papers.iwen import Iwen
    from sparsense.schemes.papers.primes import Primes

__all__ = ["Chaining", "CormodeMuthukrishnan", "Iwen", "Peeling", "Primes", "Scheme"]


def __getattr__(name: str) -> Any:
    """Load the papers' schemes on first use."""
    for scheme, (_, class_name) in SCHEMES.items():
        if class_name == name:
            return type(as_scheme(scheme))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


moved(
    __name__,
    _algebraic="algebraic",
    _chaining="papers.chaining",
    _code_words=("peeling.scheme", {"Table": "_ReleasedTable"}),
    _cormode_muthukrishnan="papers.cormode_muthukrishnan",
    _for_all="papers._for_all",
    _hashed="hashed",
    _iwen="papers.iwen",
    _las_vegas="papers._las_vegas",
    _peeling="peeling.scheme",
    _primes="papers.primes",
    _stack="papers._stack",
    _two_phase="papers._two_phase",
)
