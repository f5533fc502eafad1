"""The synthetic streams that the sketch benchmarks share."""

import numpy as np
import pyarrow as pa


def zipf_keys(rows, seed=0):
    """Zipf(1.1) ranks without an upper end: about a third of the rows hold a key seen once."""
    return np.random.default_rng(seed).zipf(1.1, rows).astype(np.uint64)


def distinct_keys(count, rng):
    """Random 63-bit keys; a repeat is too rare to matter."""
    return rng.integers(0, 2**63, count, dtype=np.uint64)


def hex_text(keys):
    """Each key, scrambled, as 16 hexadecimal characters in an Arrow array."""
    text = (keys * np.uint64(0x9E3779B97F4A7C15)).tobytes().hex().encode()
    offsets = 16 * np.arange(len(keys) + 1, dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string(), len(keys), buffers)
