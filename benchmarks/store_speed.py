"""Reading from S3 and MariaDB: time beside polars, bytes fetched, and memory as the rows grow.

Both servers run on 127.0.0.1. Name parts to run only those: small, bytes, memory, start.
The last compares a local run's start with that of the interpreter in LAST_RELEASE_PYTHON.
"""

import io
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.command_harness import fastest, run, run_python, run_top, write_traffic
from benchmarks.harness import print_table, show_time
from benchmarks.wide_table import wide_query, write_query
from tests.mariadb import running_mariadb
from tests.s3 import confine_cloud_clients, running_proxy, running_store

OBJECTS, DELAY, USERS = 500, 0.03, 1000
POLARS = """
import json, sys, polars as pl
totals = pl.scan_parquet(sys.argv[1]).group_by("user").agg(pl.col("bytes").sum())
print(json.dumps(totals.top_k(1, by="bytes").collect().row(0)))
"""


def traffic_as_parquet(rows, seed=0):
    rng = np.random.default_rng(seed)
    users = pa.array(rng.integers(USERS, size=rows)).cast(pa.string())
    table = pa.table({"user": users, "bytes": rng.integers(1, 10**6, rows)})
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def small_objects(store, proxy, folder):
    bucket = store.new_bucket()
    for number in range(OBJECTS):
        store.put(f"{bucket}/t/{number}.parquet", traffic_as_parquet(2000, number))
    proxy.delay, url = DELAY, f"{bucket}/t/*.parquet"
    ours, theirs = fastest(lambda: run_top(url), lambda: run_python("-c", POLARS, url), repeats=2)
    proxy.delay = 0
    assert ours.answer["entries"][0]["value"] == theirs.answer[1]
    row = (
        show_time(ours.seconds),
        show_time(theirs.seconds),
        f"{ours.seconds / theirs.seconds:.2f}×",
    )
    title = (
        f"top on {OBJECTS} small Parquet objects, with {DELAY * 1000:g} ms added to each request"
    )
    print_table(title, ("Ours", "polars", "Ours over polars (target 1.5×)"), [row])


def fetched_bytes(store, proxy, folder):
    path = write_query(folder / "wide.parquet", wide_query(1_000_000))
    url, metadata = (
        store.put(f"{store.new_bucket()}/t.parquet", path.read_bytes()),
        pq.read_metadata(path),
    )
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(index) for group in groups for index in range(metadata.num_columns)]
    needed = sum(
        one.total_compressed_size for one in chunks if one.path_in_schema in ("path", "bytes")
    )
    proxy.reply_sizes.clear()
    run_python("-m", "sparsense", "top", url, "--key", "path", "--weight", "bytes")
    fetched = sum(proxy.reply_sizes)
    sizes = path.stat().st_size, needed, fetched
    row = *(f"{size / 1e6:.2f} MB" for size in sizes), f"{fetched / needed:.2f}×"
    header = "Object", "The two columns", "Fetched", "Ratio (target 1.3×)"
    print_table("top on two of nine Parquet columns", header, [row])


def memory(store, proxy, folder):
    bucket, runs = store.new_bucket(), {}
    with running_mariadb() as server:
        for rows in (1_000_000, 10_000_000):
            text = write_traffic(folder / "t.csv", rows, keys=USERS).read_bytes()
            query = f"SELECT CONCAT('u', seq % {USERS}) AS user, seq AS bytes FROM seq_1_to_{rows}"
            for name, *arguments in [
                ("S3, CSV", store.put(f"{bucket}/t.csv", text)),
                ("S3, Parquet", store.put(f"{bucket}/t.parquet", traffic_as_parquet(rows))),
                ("MariaDB", server.url, "--query", query),
            ]:
                runs.setdefault(name, []).append(run_top(*arguments))
    rows = ((name, *(f"{one.megabytes:.0f} MB" for one in both)) for name, both in runs.items())
    print_table("Peak memory of top", ("Input", "1M rows", "10M rows"), rows)


def start(store, proxy, folder):
    if not (released := os.environ.get("LAST_RELEASE_PYTHON")):
        return
    path = write_traffic(folder / "small.csv", 3)
    top = "-m", "sparsense", "top", path, "--key", "user", "--weight", "bytes"
    runs = fastest(lambda: run(sys.executable, *top), lambda: run(released, *top), repeats=10)
    row = [show_time(one.seconds) for one in runs]
    print_table("top on three local rows, whole process", ("Now", "Last release"), [row])


def main():
    parts = {"small": small_objects, "bytes": fetched_bytes, "memory": memory, "start": start}
    confine_cloud_clients()
    with (
        running_store() as store,
        running_proxy(store.port) as proxy,
        tempfile.TemporaryDirectory() as folder,
    ):
        os.environ.update(AWS_ENDPOINT_URL=proxy.endpoint, AWS_ALLOW_HTTP="true")
        for name in sys.argv[1:] or parts:
            parts[name](store, proxy, Path(folder))


if __name__ == "__main__":
    main()
