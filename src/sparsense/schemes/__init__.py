"""The ways a `Sketch` can measure and decode. Pass one as ``Sketch(k, scheme=...)``."""

from sparsense._released import moved
from sparsense.schemes.design import Scheme
from sparsense.schemes.papers.chaining import Chaining
from sparsense.schemes.papers.cormode_muthukrishnan import CormodeMuthukrishnan
from sparsense.schemes.papers.iwen import Iwen
from sparsense.schemes.papers.primes import Primes
from sparsense.schemes.peeling.scheme import Peeling

__all__ = ["Chaining", "CormodeMuthukrishnan", "Iwen", "Peeling", "Primes", "Scheme"]

moved(
    __name__,
    _algebraic="algebraic",
    _chaining="papers.chaining",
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
