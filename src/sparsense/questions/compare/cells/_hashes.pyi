from sparsense._typing import Array, Bools, Bytes, Ints, Words
from sparsense.fingerprints.values import ValueRule

NOTHING: int
NUMBERS: int
TIMES: int

def hash_text(
    text: Bytes, starts: Array, stops: Array, value_rule: ValueRule, parse_as: int, seeds: Words
) -> Words: ...
def hash_nested(
    text: Bytes,
    starts: Array,
    stops: Array,
    seeds: Words,
    *,
    arrays: bool,
    by_value: bool,
    booleans: bool,
) -> Words: ...
def hash_numbers(units: Ints, places: int, seeds: Words) -> Words: ...
def hash_times(ticks: Ints, per_second: int, seeds: Words) -> tuple[Words, Bools]: ...
def add_hashes(sums: Words, hashes: Words, codes: Array | None, weight: int) -> None: ...
