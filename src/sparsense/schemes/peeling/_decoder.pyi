from sparsense._typing import Floats, Words
from sparsense.schemes.peeling._columns import Hashes

ZERO_ENERGY: float

def peel(
    hashes: Hashes,
    residual: Floats,
    sigmas: float,
    flips: int,
    rounding_energy: float,
    unit: float,
    candidates: Words,
    candidate_sigmas: float,
) -> tuple[Words, Floats, Floats]: ...
