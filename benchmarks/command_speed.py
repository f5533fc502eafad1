"""`sparsense top` against DuckDB's exact GROUP BY on a CSV file: whole processes, all cores."""

import tempfile
from pathlib import Path

from benchmarks.command_harness import run_python, run_top, write_traffic
from benchmarks.harness import print_races, print_table

ROWS = 30_000_000
GROUP_BY = """
import duckdb, json, sys
duckdb.execute("SET enable_progress_bar = false")
query = 'SELECT "user", sum(bytes) AS total FROM read_csv(?) GROUP BY 1 ORDER BY 2 DESC LIMIT 100'
print(json.dumps([str(key) for key, _ in duckdb.execute(query, [sys.argv[1]]).fetchall()]))
"""


def race(path, repeats):
    """Return each side's fastest run. They take turns."""
    pairs = [(run_top(path), run_python("-c", GROUP_BY, path)) for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True)]


def main():
    cases = {
        "3M rows, Zipf text keys": (ROWS // 10, {}, None),
        "30M rows, Zipf text keys": (ROWS, {}, 1),
        "30M rows, Zipf numeric keys": (ROWS, {"prefix": ""}, 1),
    }
    races, details = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traffic.csv")
        run_top(write_traffic(path, 300_000))  # Compiles.
        for name, (rows, shape, target) in cases.items():
            ours, theirs = race(write_traffic(path, rows, **shape), 2 if target else 1)
            found = {entry["key"] for entry in ours.answer["entries"]} & set(theirs.answer)
            races.append((name, "DuckDB GROUP BY", ours.seconds, theirs.seconds, target))
            memory = (f"{run.megabytes:,.0f} MB" for run in (ours, theirs))
            details.append((name, *memory, len(found)))
        flat = run_top(write_traffic(path, ROWS, distinct=True))
        details.append(("30M rows, distinct text keys", f"{flat.megabytes:,.0f} MB", "", ""))
    print_races("`sparsense top` on a CSV file, whole process", races)
    header = ("Input", "Our peak memory", "DuckDB's", "Of the true top 100, we list")
    print_table("Memory and answers in those runs", header, details)


if __name__ == "__main__":
    main()
