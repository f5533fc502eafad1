"""docs/scheme-layouts.md in plain Python: the column of one key, for each stored kind."""

import hashlib
import itertools
import math
from fractions import Fraction

MASK, GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15
_INVERSE_E = sum(Fraction((-1) ** j, math.factorial(j)) for j in range(60))
POISSON = [
    math.floor(2**64 * _INVERSE_E * sum(Fraction(1, math.factorial(i)) for i in range(j + 1)))
    for j in range(18)
]


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def draws(start):
    return (mix(start + index * GOLDEN & MASK) for index in itertools.count(1))


def stream(seed, purpose, count):
    digest = hashlib.sha256(seed.to_bytes(8, "little") + purpose.encode()).digest()
    return list(itertools.islice(draws(int.from_bytes(digest[:8], "little")), count))


# Each rule returns the table's number of buckets, and the key's buckets with their signs.


def hashed(word, seed, purpose, depth, buckets, signed=False):
    numbers, signs = stream(seed, purpose, 64 * depth), {}
    for row in range(depth):
        start = 4 * ((word >> 60) * depth + row)
        terms = zip(numbers[start : start + 4], (3, 2, 1, 0), strict=True)
        value = sum((c >> 3) * (word % 2**60) ** power for c, power in terms) % (2**61 - 1)
        signs[row * buckets + (value * buckets >> 61)] = -1 if signed and value % 2 else 1
    return depth * buckets, signs


def bernoulli(word, seed, purpose, depth, buckets):
    numbers, signs = draws(mix(word ^ stream(seed, purpose, 1)[0])), {}
    for band in range(depth):
        draw = next(numbers)
        for _ in range(sum(draw >= threshold for threshold in POISSON)):
            signs[band * buckets + (next(numbers) * buckets >> 64)] = 1
    return depth * buckets, signs


def polynomial(word, prime, points):
    digits = [word // prime**power % prime for power in range(64)]
    values = [sum(d * point**power for power, d in enumerate(digits) if d) for point in points]
    return len(points) * prime, {row * prime + value % prime: 1 for row, value in enumerate(values)}


def residues(word, first, depth):
    primes = (p for p in itertools.count(first) if all(p % f for f in range(2, math.isqrt(p) + 1)))
    rows, signs = 0, {}
    for prime in itertools.islice(primes, depth):
        signs[rows + word % prime] = 1
        rows += prime
    return rows, signs


def counters(table, label=0, bits=0):
    rows, signs = table
    terms = [1, *(label >> bit & 1 for bit in range(bits))]
    return [signs.get(bucket, 0) * term for bucket in range(rows) for term in terms]


def _two_phases(kind, g, word, bits):
    for phase, width in (("estimate", 0), ("find", bits)):
        depth, buckets = g[f"{phase}_depth"], g[f"{phase}_buckets"]
        rule = g.get(f"{phase}_rule", "hashed")
        if rule == "devore":
            points = [number % buckets for number in stream(g["seed"], phase, depth)]
            yield polynomial(word, buckets, points), width
        elif rule == "bernoulli":
            yield bernoulli(word, g["seed"], phase, depth, buckets), width
        else:
            yield hashed(word, g["seed"], phase, depth, buckets, kind != "iwen"), width


def _tables(kind, g, word, bits):
    if kind in ("cormode-muthukrishnan", "iwen"):
        yield from _two_phases(kind, g, word, bits)
    elif kind == "cormode-muthukrishnan-las-vegas":
        purpose = f"attempt {g['attempt']}"
        yield hashed(word, g["seed"], purpose, g["depth"], g["buckets"], True), bits
    elif kind == "chaining":
        last = next(j for j in itertools.count() if g["shrink"] ** j >= g["spikes"])
        for j in range(last + 1):
            buckets = max(math.ceil(Fraction(g["buckets"], 2**j)), 16)
            yield hashed(word, g["seed"], f"pass {j}", g["trials"] * (j + 1), buckets), bits
    elif kind == "primes":
        yield residues(word, g["first"], g["depth"]), bits
    elif kind == "primes-two-groupings":
        yield residues(word, g["estimate_first"], g["estimate_depth"]), 0
        yield residues(word, g["find_first"], g["find_depth"]), bits
    else:
        yield polynomial(word, g["prime"], range(g["blocks"])), bits


def _energy(g, word, bits):
    levels, depth, width = bits - g["row_bits"] + 1, g["depth"], g["columns"]
    salts = stream(g["seed"], "rows", levels * depth)
    columns = list(hashed(word, g["seed"], "columns", depth, width, True)[1].items())
    for level, table in itertools.product(range(levels), range(depth)):
        row = word >> levels - 1 - level
        if level:
            row = mix(row * GOLDEN + salts[level * depth + table] & MASK) >> 64 - g["row_bits"]
        bucket, sign = columns[table]
        yield from counters((width << g["row_bits"], {row * width + bucket % width: sign}))


def _quantile(g, word, bits):
    below = len(g["firsts"])
    yield from counters((1 << bits - below, {word >> below: 1}))
    for level, grouping in enumerate(zip(g["firsts"], g["depths"], strict=True), 1):
        yield from counters(residues(word >> below - level, *grouping))


def column(kind, geometry, word):
    bits = max((geometry["n"] - 1).bit_length(), 1)
    if kind in ("energy", "quantile"):
        return list((_energy if kind == "energy" else _quantile)(geometry, word, bits))
    tables = [counters(table, word, width) for table, width in _tables(kind, geometry, word, bits)]
    label = mix(mix(word) ^ stream(geometry["seed"], "check", 1)[0])
    return [*itertools.chain(*tables), *counters((1, {0: 1}), label, 64)]
