"""The schemes by name."""

from sparsense.errors import InputError
from sparsense.schemes.design import Scheme
from sparsense.schemes.papers.chaining import Chaining
from sparsense.schemes.papers.cormode_muthukrishnan import CormodeMuthukrishnan
from sparsense.schemes.papers.iwen import Iwen
from sparsense.schemes.papers.primes import Primes
from sparsense.schemes.peeling.scheme import Peeling

SCHEMES: dict[str, Scheme] = {
    "peeling": Peeling(),
    "cormode-muthukrishnan": CormodeMuthukrishnan(),
    "chaining": Chaining(),
    "iwen": Iwen(),
    "primes": Primes(),
}


def as_scheme(scheme: str | Scheme) -> Scheme:
    """Return a scheme given as an object or by name."""
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"unknown scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
    return SCHEMES[scheme]
