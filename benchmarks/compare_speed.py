"""`sparsense compare` against the full outer joins of DuckDB and polars: whole processes."""

import sys
import tempfile
from functools import partial
from itertools import chain
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.command_harness import fastest, run_python
from benchmarks.harness import best_times, print_races, print_table, show_time
from benchmarks.wide_table import wide_query, write_query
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
    hash(i, 4) % 50 + ({recounted})::INT::UBIGINT AS items,
    TIMESTAMP '2024-01-01' + to_seconds((hash(i, 5) % 30000000)::BIGINT) AS placed,
    hash(i, 6) % 2 = 0 AS paid,
    hex(hash(i, 7) >> 16) AS reference
FROM range({rows}) AS numbers(i) ORDER BY {order}) TO '{path}'
"""
# Every rival counts all differing rows, and fetches at least 1,000 with their old and new cells.
DUCKDB = """
import duckdb, json, sys
old, new, expected, *columns = sys.argv[1:]
duckdb.execute("SET enable_progress_bar = false")
read = "read_csv(?)" if old.endswith(".csv") else "read_parquet(?)"
differs = " OR ".join(f"a.{name} IS DISTINCT FROM b.{name}" for name in columns)
query = f"SELECT * FROM {read} a FULL OUTER JOIN {read} b ON a.id = b.id WHERE {differs}"
found = duckdb.execute(query, [old, new])
many = int(expected) > 1000
print(json.dumps([sum(map(len, found.to_arrow_reader(1000))) if many else len(found.fetchall())]))
"""
POLARS = """
import json, polars as pl, sys
old, new, _, *columns = sys.argv[1:]
scan = pl.scan_csv if old.endswith(".csv") else pl.scan_parquet
differs = pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_right")) for name in columns)
joined = scan(old).join(scan(new), on="id", how="full").filter(differs)
print(json.dumps([joined.collect(engine="streaming").height]))
"""


def write_orders(path, rows, edited="false", order="i", recounted="false"):
    duckdb.execute("SET enable_progress_bar = false")
    shape = {"edited": edited, "order": order, "recounted": recounted}
    duckdb.execute(ORDERS.format(path=path, rows=rows, **shape))
    return path


def order_cases(folder, rows):
    """Yield each race on CSV: its name, files, number of differing rows and target."""
    old, new = write_orders(folder / "old.csv", rows), folder / "new.csv"
    scattered = f"i % {rows // 1000} = 7"
    yield "CSV, 1,000 scattered edits", old, write_orders(new, rows, scattered), 1000, 1.5
    write_orders(new, rows, scattered, "hash(i, 8)")
    yield "CSV, the same with the rows shuffled", old, new, 1000, None
    yield "CSV, every row changed", old, write_orders(new, rows, "true"), rows, 1
    write_orders(new, rows, "true", recounted="true")
    yield "CSV, every row changed in two columns", old, new, rows, None


def wide_cases(folder, rows):
    """Yield each race on the wide table as Parquet. The new side is shuffled."""
    old, new = write_query(folder / "old.parquet", wide_query(rows)), folder / "new.parquet"
    step = rows // 1000
    priced = f"SELECT * REPLACE (price + (id % {step} = 7)::INT AS price) FROM '{old}'"
    write_query(new, f"{priced} ORDER BY hash(id, 9)")
    yield "Wide Parquet, shuffled, 1,000 edits", old, new, 1000, 1
    # A quarter each: one cell changed, two cells changed, a row removed, and a row added.
    one, two, removed = (f"id % {4 * step} = {at * step + 7}" for at in range(3))
    mixed = f"""
        SELECT * REPLACE (
            price + ({one} OR {two})::INT AS price, IF({two}, '/moved', path) AS path
        ) FROM '{old}' WHERE NOT {removed} UNION ALL {wide_query(250, first=rows)}
    """
    write_query(new, f"FROM ({mixed}) ORDER BY hash(id, 9)")
    yield "Wide Parquet, shuffled, 1,000 rows edited, added or removed", old, new, 1000, 1


def race(old, new, expected, repeats):
    """Return the fastest run of sparsense, of DuckDB and of polars."""
    columns = duckdb.sql(f"FROM '{old}'").columns
    flags = "--key", "id", "--format", "json", "--limit", 1000
    ours, *peers = fastest(
        partial(run_python, "-m", "sparsense", "compare", old, new, *flags),
        partial(run_python, "-c", DUCKDB, old, new, expected, *columns),
        partial(run_python, "-c", POLARS, old, new, expected, *columns),
        repeats=repeats,
    )
    assert sum(ours.answer[change] for change in ("added", "removed", "changed")) == expected
    assert [peer.answer for peer in peers] == [[expected]] * 2
    return ours, *peers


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
    races, memory = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = chain(order_cases(folder, rows), wide_cases(folder, rows // 2))
        for title, old, new, expected, target in cases:
            ours, duck, polars = runs = race(old, new, expected, 3 if target else 1)
            seconds, peer = min((duck.seconds, "DuckDB"), (polars.seconds, "polars"))
            races.append((title, f"{peer} full outer join", ours.seconds, seconds, target))
            memory.append((title, *(f"{run.megabytes:,.0f} MB" for run in runs)))
        times = decoding(folder / "old.csv")
    sizes = f"{rows:,} rows of 8 columns as CSV, and {rows // 2:,} of 9 as Parquet"
    print_races(f"`sparsense compare` on {sizes}", races)
    print_table("Peak memory in those runs", ("Input", "Ours", "DuckDB", "polars"), memory)
    print_table("Decoding", ("100,000 differences", "Reading one of the CSV files"), [times])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
