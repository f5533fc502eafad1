"""The 99th percentile by path, as whole processes against DuckDB.

Give a folder to keep the data in between runs, and then the formats to race.
"""

import sys
import tempfile
from pathlib import Path

import duckdb

from benchmarks.command_harness import fastest, run_python
from benchmarks.harness import print_races, print_table

ROWS, PATHS = 10_000_000, 1000
# Lognormal latencies by the Box-Muller transform, with a median that depends on the path.
TABLE = f"""
SELECT '/api/v1/items/' || id AS path, round(exp(id % 5 + normal), 3) AS ms FROM (
    SELECT hash(range) % {PATHS} AS id,
        sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()) AS normal
    FROM range({ROWS})
)"""
DUCKDB = """
import duckdb, json, sys
query = f"SELECT path, {sys.argv[2]}(ms, 0.99), count(*) FROM '{sys.argv[1]}' GROUP BY path"
print(json.dumps({path: value for path, value, _ in duckdb.sql(query).fetchall()}))
"""


def write(path):
    if not path.exists():
        database = duckdb.connect(config={"threads": 1})
        database.execute("SET enable_progress_bar = false; SELECT setseed(0.5)")
        database.execute(f"COPY ({TABLE}) TO '{path}'")
    return path


def race(path):
    flags = ("--value", "ms", "--key", "path", "-q", 0.99, "--limit", 0, "--format", "json")
    ours, digest, exact = fastest(
        lambda: run_python("-m", "sparsense", "quantile", path, *flags),
        lambda: run_python("-c", DUCKDB, path, "approx_quantile"),
        lambda: run_python("-c", DUCKDB, path, "quantile_disc"),
        repeats=2,
    )
    ours = ours._replace(answer={entry["key"]: entry["value"] for entry in ours.answer["entries"]})
    task = f"p99 by {PATHS:,} paths, {ROWS:,} rows of {path.suffix[1:]}"
    target = 1.5 if path.suffix == ".csv" else None
    print_races(
        "Whole processes",
        [
            (task, "DuckDB `approx_quantile`", ours.seconds, digest.seconds, target),
            (task, "DuckDB `quantile_disc`, exact", ours.seconds, exact.seconds, None),
        ],
    )

    def row(name, run):
        error = max(abs(run.answer[key] / true - 1) for key, true in exact.answer.items())
        return name, f"{error:.2%}", f"{run.megabytes:.0f} MB"

    rows = row("Ours", ours), row("`approx_quantile`", digest), row("`quantile_disc`", exact)
    print_table("The same runs", ("", "Largest error", "Memory"), rows)


def main(folder=None, *formats):
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in formats or ("csv", "parquet"):
            race(write(Path(folder or scratch, f"latency.{suffix}")))


if __name__ == "__main__":
    main(*sys.argv[1:])
