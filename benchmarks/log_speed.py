"""A question of an access log against DuckDB and awk, and plain reading against the release."""

import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.command_harness import fastest, joined, run, run_python, write_lines, write_traffic
from benchmarks.harness import print_races, print_table

LINES = 10_000_000
AGENTS = [
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) Version/17.5 Mobile/15E148",
    "curl/8.5.0",
]
# Cutting at spaces, with the columns declared, is several times quicker than a regular expression.
DUCKDB = r"""
import duckdb, json, sys
duckdb.execute("SET enable_progress_bar = false")
columns = {f"c{n}": "BIGINT" if n in (6, 7) else "VARCHAR" for n in range(10)}
rows = f"read_csv('{sys.argv[1]}', delim=' ', quote='\"', auto_detect=false, columns={columns})"
path = "split_part(split_part(c5, ' ', 2), '?', 1)"
query = f"SELECT {path}, sum(c7) FROM {rows} WHERE c6 >= 500 GROUP BY 1 ORDER BY 2 DESC LIMIT 100"
print(json.dumps(dict(duckdb.sql(query).fetchall())))
"""
AWK = """LC_ALL=C %s '$9 >= 500 { sub(/\\?.*/, "", $7); sum[$7] += $10 }
END { for (path in sum) printf "%%.0f %%s\\n", sum[path], path }' "$0" | sort -rn | sed 100q"""


def log_blocks(lines):
    rng, count = np.random.default_rng(0), 250_000
    for _ in range(lines // count):
        a, b, c = rng.integers(1, 255, (3, count))
        minute, second = rng.integers(10, 60, (2, count))
        page = rng.zipf(1.2, count) % 50_000
        query = pa.array(["", "", "?utm=mail&page=2"]).take(rng.integers(0, 3, count))
        status = rng.choice([200, 304, 404, 500, 503], count, p=[0.75, 0.1, 0.05, 0.07, 0.03])
        yield joined(
            *("10.", a, ".", b, ".", c, " - - [02/Jun/2025:10:", minute, ":", second, " +0000]"),
            *(' "GET /shop/item/', page, query, ' HTTP/1.1" ', status, " "),
            *(rng.integers(100, 90_000, count), ' "https://example.org/" "'),
            *(pa.array(AGENTS).take(rng.integers(0, 3, count)), '"\n'),
        )


def question(path):
    flags = ("--key", "path", "--weight", "bytes", "--where", "status>=500", "--format", "json")
    awks = [name for name in ("mawk", "gawk") if shutil.which(name)] or ["awk"]
    ours, duckdb = fastest(
        lambda: run_python("-m", "sparsense", "top", path, *flags),
        lambda: run_python("-c", DUCKDB, path),
        repeats=5,
    )
    scripts = fastest(
        *(functools.partial(run, "sh", "-c", AWK % awk, path) for awk in awks), repeats=1
    )
    totals = {entry["key"]: entry["value"] for entry in ours.answer["entries"]}
    assert totals == duckdb.answer
    assert all(totals == {k: int(v) for v, k in map(str.split, awk.answer)} for awk in scripts)
    task = "Top paths by bytes, status 500 and above"
    races = [(task, "DuckDB", ours.seconds, duckdb.seconds, 2)]
    races += [(task, a, ours.seconds, r.seconds, 3) for a, r in zip(awks, scripts, strict=True)]
    print_races(f"A Combined log of {LINES:,} lines, {path.stat().st_size / 1e9:.1f} GB", races)
    print_table(
        "Peak memory", ("Ours", "DuckDB's"), [[f"{r.megabytes:.0f} MB" for r in (ours, duckdb)]]
    )


def plain_readings(folder, released):
    """Yield races of `sketch` with no new flag."""
    table = csv.read_csv(write_traffic(folder / "t.csv", LINES))
    pq.write_table(table, folder / "t.parquet")
    parts = (part.columns for part in table.to_batches())
    write_lines(
        folder / "t.jsonl", (joined('{"user": "', u, '", "bytes": ', b, "}\n") for u, b in parts)
    )
    write_lines(folder / "t.log", log_blocks(LINES // 4))
    for name in ("t.csv", "t.jsonl", "t.parquet", "t.log"):
        key, weight = ("1", "7") if name == "t.log" else ("user", "bytes")
        command = ("-m", "sparsense", "sketch", folder / name, "--key", key, "--weight", weight)
        rivals = (
            functools.partial(run, python, *command, "-o", folder / "t.sps")
            for python in (sys.executable, released)
        )
        ours, theirs = fastest(*rivals, repeats=2)
        yield f"`sketch {name}`", "the last release", ours.seconds, theirs.seconds, 1


def main():
    with tempfile.TemporaryDirectory() as folder:
        question(write_lines(Path(folder, "t.log"), log_blocks(LINES)))
        if released := os.environ.get("LAST_RELEASE_PYTHON"):
            print_races("Plain reading", plain_readings(Path(folder), released))


if __name__ == "__main__":
    main()
