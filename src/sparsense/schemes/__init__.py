"""The ways a `Sketch` can measure and decode. Pass one as ``Sketch(k, scheme=...)``."""

from sparsense.schemes._chaining import Chaining
from sparsense.schemes._cormode_muthukrishnan import CormodeMuthukrishnan
from sparsense.schemes._design import Scheme
from sparsense.schemes._iwen import Iwen
from sparsense.schemes._peeling import Peeling
from sparsense.schemes._primes import Primes

__all__ = ["Chaining", "CormodeMuthukrishnan", "Iwen", "Peeling", "Primes", "Scheme"]
