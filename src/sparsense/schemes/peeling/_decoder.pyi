from sparsense._typing import Floats, Words
from sparsense.schemes.peeling._columns import Hashes

SILENCE: float

def peel(
    hashes: Hashes, residual: Floats, sigmas: float, flips: int, quiet: float, unit: float
) -> tuple[Words, Floats, Floats]: ...
def standard_errors(hashes: Hashes, keys: Words, energy: Floats) -> Floats: ...
def correlate_keys(hashes: Hashes, counters: Floats, keys: Words, trust: Floats) -> Floats: ...
