"""The schemes by name. Each is imported when it is first asked for."""

import importlib

from sparsense.errors import InputError
from sparsense.schemes.design import Scheme

# Each name's module and class.
SCHEMES = {
    "peeling": ("peeling.scheme", "Peeling"),
    "cormode-muthukrishnan": ("papers.cormode_muthukrishnan", "CormodeMuthukrishnan"),
    "chaining": ("papers.chaining", "Chaining"),
    "iwen": ("papers.iwen", "Iwen"),
    "primes": ("papers.primes", "Primes"),
}


def as_scheme(scheme: str | Scheme) -> Scheme:
    """Return a scheme given as an object or by name."""
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"unknown scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
    module, name = SCHEMES[scheme]
    default: Scheme = getattr(importlib.import_module(f"sparsense.schemes.{module}"), name)()
    return default
