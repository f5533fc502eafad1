"""The synthetic streams that the sketch benchmarks share."""

import numpy as np
import pyarrow as pa

from tests.schemes.trials import distinct_keys, zipf_keys

__all__ = ["distinct_keys", "hex_text", "zipf_keys"]


def hex_text(keys):
    """Each key, scrambled, as 16 hexadecimal characters in an Arrow array."""
    text = (keys * np.uint64(0x9E3779B97F4A7C15)).tobytes().hex().encode()
    offsets = 16 * np.arange(len(keys) + 1, dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string(), len(keys), buffers)
