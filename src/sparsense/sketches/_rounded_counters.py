"""Counters in the form that a compact sketch file holds. docs/sketch-file.md specifies it.

Most bits of a counter are noise from the many small keys. So the keys that can be decoded are
stored by themselves, with their values, and subtracted. What is left is rounded to a multiple of a
step and entropy-coded.

The rounding uses subtractive dither (Schuchman, 1964): a pseudo-random amount below one step is
added before it, and taken off again after. The error is then uniform, and independent of the data.
It acts as noise of a known variance, which averages out when files are summed.

All of this is done on whole numbers, so that a file loads to the same bits on every machine.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsense._container import Sections, raw_section, section
from sparsense._hashing import random_words
from sparsense._limits import KEY_BYTES, SKETCH_BYTES
from sparsense._typing import Floats, Ints, Words
from sparsense.errors import InputError
from sparsense.schemes.design import require
from sparsense.schemes.peeling.scheme import PeelingDesign
from sparsense.sketches._range_coder import RangeDecoder, RangeEncoder
from sparsense.sketches.names import NO_NAMES, Names
from sparsense.sketches.state import most_candidates
from sparsense.values.text_words import HASHED, text_words
from sparsense.values.texts import Texts

# Counters are scaled to below this, so that sums of stored keys stay exact in a float.
COUNTER_BITS = 48
LARGEST_STEP = 1 << COUNTER_BITS
_DITHER_BITS = 16
_OFFSET_BITS = 12  # As in the range coder.
_UNIT_SCALE = 16  # The scale of a bucket whose RMS is one step. Two more mean twice the RMS.
_EXPONENT_BIAS = 1075  # Makes the binary exponent of any positive float positive.
_ZSTD_LEVEL = 9  # Higher levels save about 2% of the names, and take five times as long.
_FIELDS = {
    "exponent": range(-1074, 917),
    "step": range(1, LARGEST_STEP + 1),
    "value_step": range(1, LARGEST_STEP + 1),
    "dither": range(1 << 64),
    "keys": range(1 << 32),
}


class Grid(NamedTuple):
    """How counters are rounded.

    Both steps are in units of ``2**exponent``: ``step`` for the counters, and ``value_step`` for
    the values of the stored keys. ``dither`` is the seed of the dither.
    """

    exponent: int
    step: int
    value_step: int
    dither: int

    @property
    def noise(self) -> float:
        """The standard deviation of the error that rounding leaves in a counter."""
        # A continuous error would have step²/12. Whole dither adds at most a sixth.
        return math.ldexp(math.sqrt((self.step**2 + 2) / 12), self.exponent)


class CodedNames(NamedTuple):
    """Names as a compact file holds them. Each weight is rounded down to a power of two."""

    words: Words
    lengths: Words
    exponents: Ints
    compressed: bytes

    @classmethod
    def of(cls, names: Names) -> "CodedNames":
        """Compress a table of names, which may be in any order."""
        exponents = np.where(names.weights > 0, np.frexp(names.weights)[1] + _EXPONENT_BIAS, 0)
        compressed = section(names.texts.data, _ZSTD_LEVEL) if len(names) else b""
        lengths = names.texts.lengths.astype(np.uint64)
        return cls(names.words, lengths, exponents.astype(np.int64), compressed)


def dither_fractions(seed: int, count: int) -> Words:
    """Return each counter's dither as a fraction of a step, in 65,536ths."""
    return random_words(seed, "dither", count) >> np.uint64(64 - _DITHER_BITS)


def pack(
    design: PeelingDesign,
    counters: Floats,
    grid: Grid,
    fractions: Words,
    keys: tuple[Words, Floats],
    names: CodedNames,
) -> tuple[dict[str, int], bytes]:
    """Return the header's ``compact`` field and the file's body.

    ``counters`` are whole numbers in the grid's units. ``keys`` are the words to store by
    themselves, in ascending order, and their values in the same units.
    """
    words, multiples = keys[0], np.rint(keys[1] / grid.value_step)
    residual = counters.copy()
    design.add(residual, words, -multiples * grid.value_step)
    dither, offsets = _dither(fractions, grid.step)
    levels = (residual.astype(np.int64) + dither) // grid.step
    scales = _scales(residual.reshape(-1, design.width), grid.step)

    # A name implies its word, so a key that has one needs only its value.
    named = np.isin(words, names.words, assume_unique=True)
    by_word = np.argsort(names.words)
    name_multiples = np.zeros(len(names.words))
    name_multiples[by_word[np.searchsorted(names.words[by_word], words[named])]] = multiples[named]
    gaps = np.diff(words[~named], prepend=np.uint64(0))
    middle = int(np.median(scales))

    encoder = RangeEncoder()
    encoder.put_numbers(names.lengths)
    encoder.put_signed(np.diff(names.exponents, prepend=0))
    encoder.put_signed(name_multiples.astype(np.int64))
    encoder.put_numbers(gaps)
    encoder.put_signed(multiples[~named].astype(np.int64))
    encoder.put_signed(np.append(middle, scales - middle))
    encoder.put_levels(levels, offsets, scales.astype(np.uint64))
    return {**grid._asdict(), "keys": len(gaps)}, raw_section(encoder.finish()) + names.compressed


def unpack(
    design: PeelingDesign, fields: Any, name_count: int, sections: Sections
) -> tuple[Floats, Words, Names]:
    """Return the counters, the stored keys with the largest first, and the names."""
    grid, key_count = _checked_fields(fields)
    require(key_count <= most_candidates(design.size), "it holds too many keys")
    decoder = RangeDecoder(sections.read_raw())
    lengths = decoder.get_numbers(name_count)
    exponents = np.cumsum(decoder.get_signed(name_count))
    names = _read_names(sections, lengths, exponents)
    name_multiples = decoder.get_signed(name_count)
    words = np.append(names.words, np.cumsum(decoder.get_numbers(key_count), dtype=np.uint64))
    multiples = np.append(name_multiples, decoder.get_signed(key_count))
    coded_scales = decoder.get_signed(1 + design.size // design.width)
    scales = (coded_scales[0] + coded_scales[1:]).astype(np.uint64)
    dither, offsets = _dither(dither_fractions(grid.dither, design.size), grid.step)
    levels = decoder.get_levels(offsets, scales)
    decoder.finish()

    words, values = words[multiples != 0], multiples[multiples != 0] * float(grid.value_step)
    require(len(words) <= most_candidates(design.size), "it holds too many keys")
    counters = levels.astype(np.float64) * grid.step
    counters += grid.step // 2 - dither
    design.add(counters, words, values)
    require(float(np.abs(counters).max()) < 2.0**53, "its counters are too large")
    largest_first = words[np.lexsort((words, -np.abs(values)))]
    return np.ldexp(counters, grid.exponent) + 0.0, largest_first, names.in_order()


def _dither(fractions: Words, step: int) -> tuple[Ints, Ints]:
    """Return each counter's dither, and the same in 4096ths of a step for the coder's model."""
    dither = ((fractions * np.uint64(step)) >> np.uint64(_DITHER_BITS)).view(np.int64)
    return dither, ((2 * dither + 1) << (_OFFSET_BITS - 1)) // step


def _scales(buckets: Floats, step: int) -> Ints:
    """Return each bucket's RMS on the coder's scale, which rises by 2 for each doubling."""
    variances = np.einsum("ij,ij->i", buckets, buckets) / (buckets.shape[1] * float(step) ** 2)
    scales = np.rint(np.log2(np.maximum(variances, 2.0**-_UNIT_SCALE))) + _UNIT_SCALE
    return np.asarray(scales, np.int64)


def _checked_fields(fields: Any) -> tuple[Grid, int]:
    require(type(fields) is dict and set(fields) == set(_FIELDS), "its rounding is not described")
    for name, allowed in _FIELDS.items():
        valid = type(fields[name]) is int and fields[name] in allowed
        require(valid, f"its rounding has an impossible {name!r}")
    return Grid(*(fields[name] for name in Grid._fields)), fields["keys"]


def _read_names(sections: Sections, lengths: Words, exponents: Ints) -> Names:
    """Return the names in their stored order."""
    if not len(lengths):
        return NO_NAMES
    require(int(lengths.max()) <= KEY_BYTES, "a name is too long")
    require(int(lengths.sum()) <= SKETCH_BYTES // 2, "its names are too long")
    possible = (exponents >= 0) & (exponents <= _EXPONENT_BIAS + 964)
    require(bool(possible.all()), "a name's weight is wrong")
    data = np.frombuffer(sections.read(int(lengths.sum())), np.uint8)
    texts = Texts.from_lengths(lengths.astype(np.int64), data)
    try:
        texts.to_list()
    except ValueError:
        raise InputError("a name is not UTF-8") from None
    words = text_words(texts)
    distinct = (words >= HASHED).all() and len(np.unique(words)) == len(words)
    require(bool(distinct), "its names are not those of distinct hashed keys")
    weights = np.ldexp(0.5, (exponents - _EXPONENT_BIAS).astype(np.int32))
    return Names(words, weights, texts)
