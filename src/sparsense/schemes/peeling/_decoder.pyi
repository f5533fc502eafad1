from sparsense._typing import Floats, Words
from sparsense.schemes.peeling._columns import Hashes

SILENCE: float

def peel(
    hashes: Hashes, residual: Floats, sigmas: float, flips: int, quiet: float, unit: float
) -> tuple[Words, Floats, Floats]: ...
