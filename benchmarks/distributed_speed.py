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
from sparsense.cli._app import make_app
from sparsense.distributed import sketch_partitions
from tests.servers import local_cluster

FILES, ROWS = 20, 2_500_000
TARGET = 1.6


def write_files(folder):
    """Write copies of one file, and return their sketches by key column, made in this process."""
    ids, sizes = zipf_keys(ROWS), np.random.default_rng(0).integers(1, 1500, ROWS)
    table = pa.table({"id": ids, "user": hex_text(ids), "bytes": sizes})
    pq.write_table(table, folder / "0.parquet")
    for number in range(1, FILES):
        (folder / f"{number}.parquet").hardlink_to(folder / "0.parquet")
    sketches = {"id": Sketch(100, keys="uint"), "user": Sketch(100, keys="text")}
    for key, sketch in sketches.items():
        sketch.update(table[key], sizes)
    return {key: FILES * sketch for key, sketch in sketches.items()}


def by_command(folder, key, expected, client):
    output = folder / "_sum.sps"
    flags = ["--key", key, "--weight", "bytes", "--key-type", expected.key_type, "-o", str(output)]
    make_app(["sketch"])(
        ["sketch", str(folder), *flags, "--scheduler", client.scheduler.address],
        standalone_mode=False,
    )
    assert Sketch.load(output) == expected


def by_dataframe(folder, key, expected, client):
    with client.as_current():
        frame = dd.read_parquet(sorted(folder.glob("*.parquet")))
        assert sketch_partitions(frame, expected.empty_like(), key=key, weight="bytes") == expected


def time_cluster(workers, folder, sketches):
    """Time each job on a cluster of its own size: an idle one beside it would take CPU time."""
    with local_cluster(workers) as cluster, Client(cluster) as client:
        jobs = {
            f"{label}, {kind} keys": partial(way, folder, key, sketches[key], client)
            for label, way, key, kind in JOBS
        }
        return dict(zip(jobs, best_times(*jobs.values(), repeats=2), strict=True))


JOBS = (
    ("sketch --scheduler", by_command, "id", "integer"),
    ("sketch --scheduler", by_command, "user", "text"),
    ("sketch_partitions", by_dataframe, "id", "integer"),
)


def main():
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        sketches = write_files(Path(name))
        two, one = (time_cluster(workers, Path(name), sketches) for workers in (2, 1))
    print_races(
        f"Two one-thread Dask workers on {FILES * ROWS:,} rows of Parquet, once warm",
        ((job, "one worker", two[job], one[job], TARGET) for job in two),
    )


if __name__ == "__main__":
    main()
