"""Times a batch for each line of input. `sketch_speed` runs this under two versions, in turns."""

import functools
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import best_times
from benchmarks.streams import distinct_keys, hex_text, zipf_keys
from sparsense import Sketch

ROWS = 10_000_000


def customers():
    numbers = pa.array(zipf_keys(ROWS) % 10**9).cast(pa.string())
    return pc.binary_join_element_wise("customer-", numbers, "")


def sizes():
    return np.random.default_rng(1).integers(1, 10_000, ROWS)


BATCHES = {
    "10M Zipf uint64 keys": lambda: ("uint", zipf_keys(ROWS), 1),
    "The same with whole weights": lambda: ("uint", zipf_keys(ROWS), sizes()),
    "10M distinct keys, fractional weights": lambda: (
        "uint",
        distinct_keys(ROWS, np.random.default_rng(0)),
        np.random.default_rng(1).normal(size=ROWS),
    ),
    "10M Zipf 16-character strings": lambda: ("text", hex_text(zipf_keys(ROWS)), 1),
    "10M Zipf `customer-123`, whole weights": lambda: ("text", customers(), sizes()),
}


@functools.lru_cache(maxsize=1)
def batch(name):
    kind, keys, weights = BATCHES[name]()
    return lambda: Sketch(100, keys=kind).update(keys, weights, threads=1)


if __name__ == "__main__":
    for line in sys.stdin:
        print(best_times(batch(line.strip()), repeats=1)[0], flush=True)
