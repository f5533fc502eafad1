from typing import TypeAlias

from sparsense._typing import Floats, Words

# Buckets a row, width, last key, salt, and each row's odd factor and its inverse.
Hashes: TypeAlias = tuple[int, int, int, int, list[int], list[int]]

def add_keys(
    hashes: Hashes, counters: Floats, keys: Words, weights: Floats, loads: bool
) -> tuple[int, float]: ...
