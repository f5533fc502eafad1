"""Every scheme and variant with its guarantee, sized without allocating a counter."""

import dataclasses
from typing import NamedTuple

from sparsense._limits import SKETCH_BYTES
from sparsense.errors import LimitError
from sparsense.schemes.design import Scheme
from sparsense.schemes.papers.chaining import Chaining
from sparsense.schemes.papers.cormode_muthukrishnan import CormodeMuthukrishnan
from sparsense.schemes.papers.iwen import Iwen
from sparsense.schemes.papers.primes import Primes
from sparsense.schemes.peeling.scheme import Peeling
from sparsense.schemes.registry import SCHEMES, as_scheme
from sparsense.schemes.sizing import PaperScheme

_MEASURED, _EACH, _ALL = "measured", "each signal", "all signals"
CATALOGUE: tuple[tuple[Scheme, str, str], ...] = (
    (Peeling(), "error bars", _MEASURED),
    (CormodeMuthukrishnan(), "l2/l2", _MEASURED),
    (CormodeMuthukrishnan(sizing="proven"), "l2/l2", _EACH),
    (CormodeMuthukrishnan(variant="estimate-all"), "l2/l2", _MEASURED),
    (CormodeMuthukrishnan(variant="estimate-all", sizing="proven"), "l2/l2", _EACH),
    (CormodeMuthukrishnan(variant="las-vegas"), "k-sparse", _ALL),
    (CormodeMuthukrishnan(variant="explicit"), "k-sparse", _ALL),
    (CormodeMuthukrishnan(variant="explicit", p=0.25), "power law", _ALL),
    (Chaining(), "l1/l1", _MEASURED),
    (Chaining(sizing="proven"), "l1/l1", _ALL),
    (Iwen(), "l2/l1", _MEASURED),
    (Iwen(sizing="proven"), "l2/l1", _EACH),
    (Iwen(variant="rows"), "l2/l1", _MEASURED),
    (Iwen(variant="rows", sizing="proven"), "l2/l1", _EACH),
    (Iwen(variant="estimate-all"), "l2/l1", _MEASURED),
    (Iwen(variant="estimate-all", sizing="proven"), "l2/l1", _EACH),
    (Iwen(variant="deterministic"), "l2/l1", _ALL),
    (Primes(), "k-sparse", _ALL),
    (Primes(variant="compressible"), "l2/l1", _ALL),
    (Primes(variant="two-groupings"), "power law", _ALL),
)


class Plan(NamedTuple):
    """One line of ``sparsense plan``.

    ``counters`` is None where n is too large for the scheme at any size, and ``fits`` says whether
    they are within the limit on memory. ``holds`` says for which signals the ``guarantee`` holds.
    """

    scheme: str
    options: dict[str, str | float]
    counters: int | None
    fits: bool
    guarantee: str
    holds: str


def name_of(scheme: Scheme) -> str:
    """Return the name under which a scheme's default is registered."""
    return next(name for name in SCHEMES if type(as_scheme(name)) is type(scheme))


def options_of(scheme: Scheme) -> dict[str, str | float]:
    """Return the options that differ from the defaults."""
    assert dataclasses.is_dataclass(scheme)
    return {
        field.name: getattr(scheme, field.name)
        for field in dataclasses.fields(scheme)
        if getattr(scheme, field.name) != field.default
    }


def plans(k: int, n: int) -> list[Plan]:
    """Size every entry of the catalogue."""
    found = []
    for scheme, guarantee, holds in CATALOGUE:
        draft = scheme._draft if isinstance(scheme, PaperScheme) else scheme._resolve
        try:
            size = draft(k, n, 0).size
        except LimitError:
            size = None
        fits = size is not None and 8 * size <= SKETCH_BYTES
        found.append(Plan(name_of(scheme), options_of(scheme), size, fits, guarantee, holds))
    return found
