"""The schemes that the suites run over."""

import dataclasses

import pytest

from sparsense.schemes import CormodeMuthukrishnan, Primes, Scheme
from sparsense.schemes.catalogue import CATALOGUE, name_of, options_of


@dataclasses.dataclass
class Altered(Scheme):
    """A scheme with some of its geometry replaced."""

    scheme: Scheme
    fields: dict

    def _resolve(self, k, n, seed):
        return dataclasses.replace(self.scheme._resolve(k, n, seed), **self.fields)


def label(scheme):
    return "-".join([name_of(scheme), *map(str, options_of(scheme).values())])


def over(schemes):
    return pytest.mark.parametrize("scheme", schemes, ids=label)


def variant(scheme):
    return getattr(scheme, "variant", "")


EVERY = [scheme for scheme, _, _ in CATALOGUE]
EVERY.append(CormodeMuthukrishnan(variant="las-vegas", p=0.25))
PAPERS = EVERY[1:]
DEFAULTS = [scheme for scheme in EVERY if not options_of(scheme)]
ANY_N = [s for s in EVERY if variant(s) not in ("estimate-all", "las-vegas", "two-groupings")]
SEEDLESS = [
    s for s in EVERY if isinstance(s, Primes) or variant(s) in ("explicit", "deterministic")
]
FOR_ALL = SEEDLESS + [scheme for scheme in EVERY if variant(scheme) == "las-vegas"]
