"""The schemes by name."""

from sparsense.errors import InputError
from sparsense.schemes._design import Scheme
from sparsense.schemes._peeling import Peeling

SCHEMES: dict[str, Scheme] = {
    "peeling": Peeling(),
}


def as_scheme(scheme: str | Scheme) -> Scheme:
    """Return a scheme given as an object or by name."""
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"unknown scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
    return SCHEMES[scheme]
