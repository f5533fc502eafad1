"""The ways a `Sketch` can measure and decode. Pass one as ``Sketch(k, scheme=...)``."""

from sparsense.schemes._design import Scheme
from sparsense.schemes._peeling import Peeling

__all__ = ["Peeling", "Scheme"]
