"""`sparsense compare` against DuckDB's full outer join of two CSV files: whole processes."""

import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.command_harness import run_python
from benchmarks.harness import best_times, print_races, print_table, show_time
from sparsense.fingerprints.sums import PowerSums
from sparsense.tables.audit import Audit
from sparsense.tables.query.options import TableOptions
from sparsense.tables.reading import open_tables
from sparsense.tables.sources.source import Source

ROWS = 10_000_000
ORDERS = """
COPY (SELECT
    i AS id,
    'user' || hash(i, 1) % 1000000 AS customer,
    ['Oslo', 'Rome', 'Bern', 'Buenos Aires', 'Kyiv'][(1 + hash(i, 2) % 5)::INT] AS city,
    ((hash(i, 3) % 100000 + ({edited})::INT) / 100)::DECIMAL(9, 2) AS amount,
    hash(i, 4) % 50 AS items,
    TIMESTAMP '2024-01-01' + to_seconds((hash(i, 5) % 30000000)::BIGINT) AS placed,
    hash(i, 6) % 2 = 0 AS paid,
    hex(hash(i, 7) >> 16) AS reference
FROM range({rows}) AS numbers(i) ORDER BY {order}) TO '{path}'
"""
# Both sides count every differing row, and fetch up to 1,000 with their old and new cells.
JOIN = """
import duckdb, json, sys
duckdb.execute("SET enable_progress_bar = false")
columns = "customer city amount items placed paid reference".split()
differs = " OR ".join(f"a.{name} IS DISTINCT FROM b.{name}" for name in ["id", *columns])
query = f"SELECT * FROM read_csv(?) a FULL OUTER JOIN read_csv(?) b ON a.id = b.id WHERE {differs}"
count = 0
for batch in duckdb.execute(query, sys.argv[1:]).to_arrow_reader(1000) if {many} else ():
    count += len(batch)
print(json.dumps({"changed": count or len(duckdb.execute(query, sys.argv[1:]).fetchall())}))
"""


def write_orders(path, rows, edited="false", order="i"):
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.execute(ORDERS.format(path=path, rows=rows, edited=edited, order=order))
    return path


def race(old, new, expected, repeats):
    """Return each side's fastest run. They take turns."""
    ours = ("-m", "sparsense", "compare", old, new, "--key", "id", "--format", "json")
    theirs = ("-c", JOIN.replace("{many}", str(expected > 1000)), old, new)
    pairs = [(run_python(*ours, "--limit", 1000), run_python(*theirs)) for _ in range(repeats)]
    assert {run.answer["changed"] for pair in pairs for run in pair} == {expected}
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True)]


def decoding(path):
    """Time the decoding of 100,000 keys, and merely cutting a table into cells."""
    sums, rng = PowerSums.empty(100_000), np.random.default_rng(0)
    sums.add_rows(*rng.integers(0, 2**64, (2, 100_000), np.uint64))

    def decode():
        assert len(sums.decode().words) == 100_000

    def read():
        for table in open_tables(Source(path), TableOptions(), Audit(), whole=True):
            list(table.map(range(8), lambda block: len([block.spans(i) for i in range(8)])))

    return map(show_time, best_times(decode, read, repeats=7))


def main(rows=ROWS):
    scattered = f"i % {rows // 1000} = 7"
    cases = {
        "1,000 scattered edits": ((scattered, "i"), 1000, 3),
        "The same, with the rows shuffled": ((scattered, "hash(i, 8)"), 1000, 1),
        "Every row changed": (("true", "i"), rows, 1),
    }
    races, memory = [], []
    with tempfile.TemporaryDirectory() as folder:
        old = write_orders(Path(folder, "old.csv"), rows)
        for name, (shape, expected, repeats) in cases.items():
            new = write_orders(Path(folder, "new.csv"), rows, *shape)
            ours, theirs = race(old, new, expected, repeats)
            target = 1.5 if shape == (scattered, "i") else None
            races.append((name, "DuckDB full outer join", ours.seconds, theirs.seconds, target))
            memory.append((name, *(f"{run.megabytes:,.0f} MB" for run in (ours, theirs))))
        times = decoding(old)
    print_races(f"`sparsense compare` on two CSV files of {rows:,} rows and 8 columns", races)
    print_table("Peak memory in those runs", ("Input", "Ours", "DuckDB's"), memory)
    print_table("Decoding", ("100,000 differences", "Reading one of the files"), [times])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
