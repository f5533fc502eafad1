"""Two one-thread Dask workers against one, on 50M rows of Parquet."""

import logging
import tempfile
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client

from benchmarks.harness import best_times, print_races
from benchmarks.streams import hex_text, zipf_keys
from sparsense import Sketch
from sparsense.cli._app import app
from sparsense.distributed import sketch_partitions
from tests.distributed.servers import local_cluster

FILES, ROWS = 20, 2_500_000
TARGET = 1.6


def write_files(folder):
    """Write the files, and return their sketches by key column, made in this process."""
    sketches = {"id": Sketch(100, keys="uint"), "user": Sketch(100, keys="text")}
    for number in range(FILES):
        ids, sizes = zipf_keys(ROWS, number), np.random.default_rng(number).integers(1, 1500, ROWS)
        table = pa.table({"id": ids, "user": hex_text(ids), "bytes": sizes})
        pq.write_table(table, folder / f"{number}.parquet")
        for key, sketch in sketches.items():
            sketch.update(table[key], sizes)
    return sketches


def by_command(folder, key, expected, client):
    output = folder / "_sum.sps"
    flags = ["--key", key, "--weight", "bytes", "--key-type", expected.key_type, "-o", str(output)]
    app(
        ["sketch", str(folder), *flags, "--scheduler", client.scheduler.address],
        standalone_mode=False,
    )
    assert Sketch.load(output) == expected


def by_dataframe(folder, key, expected, client):
    with client.as_current():
        frame = dd.read_parquet(sorted(folder.glob("*.parquet")))
        assert sketch_partitions(frame, expected.empty_like(), key=key, weight="bytes") == expected


def races(folder, sketches, two, one):
    for label, way in (("sketch --scheduler", by_command), ("sketch_partitions", by_dataframe)):
        for key, kind in (("id", "integer"), ("user", "text")):
            runs = [partial(way, folder, key, sketches[key], client) for client in (two, one)]
            yield f"{label}, {kind} keys", "one worker", *best_times(*runs, repeats=2), TARGET


def main():
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with (
        tempfile.TemporaryDirectory() as name,
        local_cluster(2) as pair,
        local_cluster(1) as single,
        Client(pair, set_as_default=False) as two,
        Client(single, set_as_default=False) as one,
    ):
        folder = Path(name)
        title = f"Two one-thread Dask workers on {FILES * ROWS:,} rows of Parquet, once warm"
        print_races(title, races(folder, write_files(folder), two, one))


if __name__ == "__main__":
    main()
