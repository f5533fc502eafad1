from sparsense._typing import Floats, Ints, Words

def add_levels(
    counters: Floats, salts: Words, row_bits: int, targets: Ints, words: Words, weights: Floats
) -> None: ...
