"""The sketch file and the default scheme in plain Python, as docs/sketch-file.md has them."""

import hashlib
import ipaddress
import json
import re
import struct

import pyarrow as pa
import xxhash

G, A, B = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


def stream(seed, purpose, count):
    digest = hashlib.sha256(seed.to_bytes(8, "little") + purpose.encode()).digest()
    for index in range(1, count + 1):
        word = (int.from_bytes(digest[:8], "little") + index * G) % 2**64
        word = (word ^ word >> 30) * A % 2**64
        word = (word ^ word >> 27) * B % 2**64
        yield word ^ word >> 31


def word_of(key):
    if isinstance(key, int):
        return key % 2**64
    data = key.encode()
    if re.fullmatch(rb"0|-?[1-9][0-9]{0,17}", data):
        return 3 * 2**60 + int(key)
    try:
        return 8 * 2**56 + int(ipaddress.IPv4Address(key))
    except ValueError:
        pass
    if len(data) <= 7:
        return len(data) * 2**56 + int.from_bytes(data, "little")
    return xxhash.xxh64_intdigest(data) | 2**63


def counters(keys, weights, k, n=2**64, seed=0):
    buckets = max(2 * k, k + 32)
    width = 32 if n <= 2**16 else 48 if n <= 2**32 else 64
    salt, *factors = stream(seed, "peeling", 4)

    def fold(value):
        return value % 2**width ^ value % 2**width >> width // 2

    result = [0] * (3 * buckets * width)
    for key, weight in zip(keys, weights, strict=True):
        for row, factor in enumerate(factors):
            product = fold(word_of(key) * G + salt) * (factor | 1) % 2**width
            bucket = row * buckets + ((product >> width - 32) * buckets >> 32)
            code = fold(fold(product) * A)
            for bit in range(width):
                result[bucket * width + bit] += weight if code >> bit & 1 else -weight
    return result


def split(data):
    """Return a file's header and its compressed sections."""
    magic, version, length = struct.unpack_from("<8sII", data)
    assert magic == b"\x89SPS\r\n\x1a\n"
    assert version in (1, 2, 3)
    assert hashlib.sha256(data[:-32]).digest() == data[-32:]
    rest, frames = data[16 + length : -32], []
    while rest:
        size = int.from_bytes(rest[:8], "little")
        frames.append(rest[8 : 8 + size])
        rest = rest[8 + size :]
    return json.loads(data[16 : 16 + length]), frames


def join(header, frames, version=2):
    text = json.dumps(header).encode()
    body = struct.pack("<8sII", b"\x89SPS\r\n\x1a\n", version, len(text)) + text
    return seal(body + b"".join(struct.pack("<Q", len(frame)) + frame for frame in frames))


def seal(body):
    return body + hashlib.sha256(body).digest()


def read(data):
    """Return a file's counters and names."""
    header, frames = split(data)
    sections = [pa.input_stream(pa.py_buffer(frame), "zstd").read() for frame in frames]
    values = []
    for column in zip(*sections[: header["planes"]], strict=True):
        if header["whole"]:
            folded = int.from_bytes(column[1:], "little")
            values.append((~folded if folded & 1 else folded) + column[0])
        else:
            values.append(struct.unpack("<d", bytes(column))[0])
    names = []
    if header["names"]:
        lengths, _, text = sections[header["planes"] :]
        for (length,) in struct.iter_unpack("<I", lengths):
            names.append(text[:length].decode())
            text = text[length:]
    return [value / 10 ** header["places"] for value in values], names
