"""`explain`: the search alone, and the whole command against DuckDB's GROUP BY of its columns.

Give a folder to keep the made files there for the next run.
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.command_harness import fastest, run_python
from benchmarks.harness import best_times, print_table, show_time
from benchmarks.wide_table import write_query
from sparsense.questions.explain.search.cells import Cells, MeasureKind
from sparsense.questions.explain.search.find import find_slices

ROWS = 10_000_000
SIZES = {"region": 10, "app": 25, "device": 5, "path": 10, "plan": 4}
CAUSE = {"region": "region-3", "app": "app-7"}
TABLE = """
    WITH plain AS (SELECT i, {columns}, hash(i, 9) % 100 AS luck FROM range({rows}) AS ids(i))
    SELECT 1 + (i >= {rows} / 2)::INT AS day, {names},
        CASE WHEN luck < (CASE WHEN day = 2 AND region = 'region-3' AND app = 'app-7' THEN 20 ELSE 1
            END) THEN 500 ELSE 200 END AS status,
        (hash(i, 8) % 5000)::INT AS bytes
    FROM plain
"""
DUCKDB = """
import duckdb, sys
duckdb.execute("SET enable_progress_bar = false")
query = f"SELECT day, {sys.argv[2]}, count(*), {sys.argv[3]} FROM '{sys.argv[1]}' GROUP BY ALL"
duckdb.execute(f"CREATE TABLE sums AS {query}")
"""
MEASURES = {
    "rate": (("--rate", "status>=500"), "count(*) FILTER (status >= 500)"),
    "sum": (("--weight", "bytes"), "sum(bytes)"),
}


def write_table(path):
    columns = ", ".join(
        f"'{name}-' || (hash(i, {seed}) % {size}) AS {name}"
        for seed, (name, size) in enumerate(SIZES.items())
    )
    query = TABLE.format(columns=columns, names=", ".join(SIZES), rows=ROWS)
    return path if path.exists() else write_query(path, query)


def planted_cells(kind, sizes):
    """Return 50,000 combinations drawn from these sizes of columns, with three causes."""
    rng = np.random.default_rng(0)
    drawn = rng.choice(np.prod(sizes), 50_000, replace=False)
    codes = np.array(np.unravel_index(drawn, sizes), np.int32)
    factor = np.ones((2, 50_000))
    factor[1, (codes[0] == 1) | (codes[1] == 2) & (codes[2] == 0)] = 2
    factor[1, (codes[0] == 2) & (codes[3] == 1) & (codes[4] == 1)] = 5
    traffic = rng.lognormal(3, 1, 50_000)
    rows = 1.0 + rng.poisson(traffic * (np.ones((2, 1)) if kind.is_ratio else factor))
    if kind is MeasureKind.RATE:
        amount = rng.binomial(rows.astype(int), 0.05 * factor).astype(float)
    else:
        amount = rng.gamma(rows) * (factor if kind.is_ratio else 1)
    return Cells(kind, codes, rows, amount, rows, amount**2 * 2 / (rows + 1))


def searches():
    for kind in (MeasureKind.ROWS, MeasureKind.SUM, MeasureKind.MEAN, MeasureKind.RATE):
        cases = [
            planted_cells(kind, sizes) for sizes in (tuple(SIZES.values()), (30, 50, 20, 9, 8))
        ]
        times = best_times(*(functools.partial(find_slices, cells, 3) for cells in cases))
        yield kind.value, *map(show_time, times), "200 ms"


def commands(folder):
    by = [word for name in SIZES for word in ("--by", name)]
    split = ("--old-where", "day=1", "--new-where", "day=2", "--format", "json")
    for suffix in ("csv", "parquet"):
        path = write_table(folder / f"requests.{suffix}")
        for measure, (flags, aggregate) in MEASURES.items():
            ours, theirs = fastest(
                functools.partial(
                    run_python, "-m", "sparsense", "explain", path, *flags, *by, *split
                ),
                functools.partial(run_python, "-c", DUCKDB, path, ", ".join(SIZES), aggregate),
                repeats=2,
            )
            found = [one["where"] for one in ours.answer["slices"]]
            assert found == ([CAUSE] if measure == "rate" else []), found
            times = show_time(ours.seconds), show_time(theirs.seconds)
            ratio = f"{ours.seconds / theirs.seconds:.2f}×"
            yield f"{measure}, {suffix}", *times, ratio, "1.5×", f"{ours.megabytes:.0f} MB"


def main():
    header = ("Measure", "All of 50,000 occur", "50,000 of 2.2M occur", "Target")
    print_table("The search, on five columns with three causes", header, searches())
    with tempfile.TemporaryDirectory() as scratch:
        header = ("Input", "Ours", "DuckDB's GROUP BY", "Our time over its", "Target", "Our memory")
        rows = commands(Path(sys.argv[1] if sys.argv[1:] else scratch))
        print_table("`sparsense explain` on 10M rows, whole process", header, rows)


if __name__ == "__main__":
    main()
