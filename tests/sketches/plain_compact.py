"""A reader of compact sketch files in plain Python, written from docs/sketch-file.md."""

import functools
import itertools
import math

import pyarrow as pa

from tests.sketches import plain


@functools.cache
def normal_table():
    below = list(itertools.accumulate(math.comb(1023, heads) for heads in range(640)))
    return [(65456 * below[383 + index] + 2**1022) >> 1023 for index in range(257)]


class Decoder:
    def __init__(self, data):
        self.bytes = iter(data[6:])
        self.code, self.span = int.from_bytes(data[:6], "big"), 2**48

    def symbol(self, below, total):
        """`below(s)` is the summed frequency of the symbols before s, counted from 0."""
        unit = self.span // total
        symbol = next(s for s in itertools.count() if below(s + 1) > self.code // unit)
        self.narrow(unit, below(symbol), below(symbol + 1))
        return symbol

    def narrow(self, unit, start, end):
        self.code, self.span = self.code - unit * start, unit * (end - start)
        while self.span < 2**40:
            self.code, self.span = 256 * self.code + next(self.bytes), 256 * self.span

    def bits(self, count):
        value = 0
        for done in range(0, count, 16):
            unit = self.span >> min(16, count - done)
            piece = self.code // unit
            self.narrow(unit, piece, piece + 1)
            value |= piece << done
        return value

    def numbers(self, count):
        seen, found = [1] * 91, []
        for _ in range(count):
            kind = self.symbol([0, *itertools.accumulate(seen)].__getitem__, sum(seen))
            found.append(kind if kind < 32 else 2 ** (kind - 27) + self.bits(kind - 27))
            seen[kind] += 32
            if sum(seen) > 2**20:
                seen = [(frequency + 1) // 2 for frequency in seen]
        return found

    def signed(self, count):
        return [unzigzag(number) for number in self.numbers(count)]

    def level(self, scale, dither, step):
        raw = max(0, (scale - 19) // 2)
        scale, offset = scale - 2 * raw, (2 * dither + 1) * 2048 // step >> raw

        def below(index):
            point = ((index - 40) * 4096 - offset) * (181 if scale % 2 else 256) >> scale // 2
            row, part = divmod(min(max(point + 32768, 0), 65535), 256)
            low, high = normal_table()[row : row + 2]
            return low + (high - low) * part // 256 + index

        return (self.symbol(below, 65536) - 40) * 2**raw + self.bits(raw)


def unzigzag(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def read(data):
    """Return a compact file's counters and names."""
    header, (coded, *compressed) = plain.split(data)
    grid, geometry, count = header["compact"], header["geometry"], header["names"]
    decoder, step, width = Decoder(coded), grid["step"], geometry["width"]
    text = b"".join(pa.input_stream(pa.py_buffer(part), "zstd").read() for part in compressed)
    ends = [0, *itertools.accumulate(decoder.numbers(count))]
    names = [text[start:end].decode() for start, end in itertools.pairwise(ends)]
    decoder.signed(count)  # The names' weights.
    multiples = decoder.signed(count)
    words = list(itertools.accumulate(decoder.numbers(grid["keys"])))
    multiples += decoder.signed(grid["keys"])
    middle, *others = decoder.signed(1 + 3 * geometry["buckets"])

    values = [multiple * grid["value_step"] for multiple in multiples]
    counters = plain.counters(names + words, values, geometry["k"], geometry["n"], geometry["seed"])
    for index, word in enumerate(plain.stream(grid["dither"], "dither", len(counters))):
        dither = (word >> 48) * step >> 16
        level = decoder.level(middle + others[index // width], dither, step)
        counters[index] += level * step + step // 2 - dither
    assert next(decoder.bytes, None) is None
    unit = 10 ** header["places"]
    return [math.ldexp(counter, grid["exponent"]) / unit for counter in counters], names
