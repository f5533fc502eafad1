"""Updates and recovery with the default scheme, beside DataSketches, NumPy and DuckDB.

If FIRST_RELEASE_PYTHON names an interpreter that has release 30cc11f, batches race that too.
"""

import os
import subprocess
import sys
from collections import deque
from pathlib import Path

import datasketches
import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.harness import best_times, print_races, print_table, show_time
from benchmarks.sketch_batches import BATCHES, ROWS
from benchmarks.streams import distinct_keys, hex_text, zipf_keys
from sparsense import Sketch

EVENTS = 1_000_000
PEER_NOTE = """
DataSketches' time on a batch is mostly its one Python call an item: its C++ core ran the same
stream about five times faster."""


def sketch(keys, weights=1, *, kind="uint", threads=1, k=100):
    result = Sketch(k, keys=kind)
    result.update(keys, weights, threads=threads)
    return result


def frequent_items(kind, *columns):
    """DataSketches takes one Python object a call; `map` is the fastest way to feed it."""
    summary = kind(10)
    deque(map(summary.update, *columns), maxlen=0)
    return summary


def integer_races():
    keys = zipf_keys(ROWS)
    listed, filled = keys.tolist(), sketch(keys)
    ours, both, recover, unique, peer = best_times(
        lambda: sketch(keys),
        lambda: sketch(keys, threads=2),
        filled.recover,
        lambda: np.unique(keys, return_counts=True),
        lambda: frequent_items(datasketches.frequent_items_sketch, listed),
        repeats=5,
    )
    yield "10M Zipf uint64 keys", "DataSketches frequent items", ours, peer, 7
    yield "10M Zipf uint64 keys", "`np.unique`", ours, unique, 1.2
    yield "The same on two threads", "ours on one", both, ours, 1.6
    yield "`recover()` of that sketch", "`np.unique` of the stream", recover, unique, 10


def fractional_race():
    rng = np.random.default_rng(0)
    keys, weights = distinct_keys(ROWS, rng), rng.normal(size=ROWS)
    listed = keys.tolist()  # DataSketches cannot take fractional weights, so it only counts.
    times = best_times(
        lambda: sketch(keys, weights),
        lambda: frequent_items(datasketches.frequent_items_sketch, listed),
    )
    yield "10M distinct keys, fractional weights", "DataSketches, unweighted", *times, 2


def text_races():
    text = hex_text(zipf_keys(ROWS))
    listed = text.to_pylist()
    database = duckdb.connect(config={"threads": 1})
    database.register("stream", pa.table({"key": text}))
    ours, peer, approximate = best_times(
        lambda: sketch(text, kind="text"),
        lambda: frequent_items(datasketches.frequent_strings_sketch, listed),
        lambda: database.sql("SELECT approx_top_k(key, 100) FROM stream").fetchall(),
    )
    task = "10M Zipf 16-character strings from Arrow"
    yield task, "DataSketches frequent strings", ours, peer, 4
    yield task, "DuckDB `approx_top_k`", ours, approximate, 1


def event_races():
    """Both are called from the same loop. Ours ends with a read, so no event is left waiting."""

    def feed(summary, keys, weights):
        for key, weight in zip(keys, weights, strict=True):
            summary.update(key, weight)
        return summary

    def race(kind, keys, peer):
        return best_times(
            lambda: feed(Sketch(100, keys=kind), keys, weights).to_bytes(),
            lambda: feed(peer(10), keys, weights),
            repeats=5,
        )

    ranks = zipf_keys(EVENTS)
    weights = np.random.default_rng(1).integers(1, 10_000, EVENTS).tolist()
    times = race("uint", ranks.tolist(), datasketches.frequent_items_sketch)
    yield "1M integer events, one a call", "DataSketches frequent items", *times, 1
    times = race("text", hex_text(ranks).to_pylist(), datasketches.frequent_strings_sketch)
    yield "1M text events, one a call", "DataSketches frequent strings", *times, 1


def release_races(released):
    def start(python):
        return subprocess.Popen(
            [python, "-m", "benchmarks.sketch_batches"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=Path(__file__).parent.parent,
            env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        )

    def seconds(worker, name):
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    with start(sys.executable) as ours, start(released) as theirs:
        for name in BATCHES:
            # The best of several leaves out the release's compiling.
            turns = [(seconds(ours, name), seconds(theirs, name)) for _ in range(12)]
            yield name, "Release 30cc11f", *map(min, zip(*turns, strict=True)), 1.25


def recovery_rows():
    rng = np.random.default_rng(0)
    for signal in ("k non-zero keys", "10M Zipf updates"):
        per_key = []
        for k in (1000, 100_000):
            sparse = signal.startswith("k ")
            keys = distinct_keys(k, rng) if sparse else zipf_keys(ROWS)
            filled = sketch(keys, rng.integers(1, 1000, k) if sparse else 1, k=k)
            per_key.append(best_times(filled.recover)[0] / k)
        yield signal, *map(show_time, per_key), f"{per_key[1] / per_key[0]:.2f}×", "at most 3×"


def main():
    groups = (integer_races, fractional_race, text_races, event_races)
    print_races("Sketching, k = 100, one thread", (race for group in groups for race in group()))
    print(PEER_NOTE)
    if released := os.environ.get("FIRST_RELEASE_PYTHON"):
        print_races("Batches, k = 100, one thread", release_races(Path(released).absolute()))
    header = ("Data", "k = 1,000", "k = 100,000", "Ratio", "Target")
    print_table("Time of `recover()` divided by k", header, recovery_rows())


if __name__ == "__main__":
    main()
