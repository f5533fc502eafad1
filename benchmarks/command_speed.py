"""The commands against DuckDB and polars on CSV files: whole processes, all cores."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.command_harness import fastest, run, run_python, run_top, write_traffic
from benchmarks.harness import print_races, print_table

DUCKDB = """
import duckdb, json, sys
duckdb.execute("SET enable_progress_bar = false")
query = f"SELECT user, sum(bytes) FROM '{sys.argv[1]}' GROUP BY 1 ORDER BY 2 DESC LIMIT 100"
print(json.dumps(dict(duckdb.sql(query).fetchall())))
"""
POLARS = """
import json, polars, sys
totals = polars.scan_csv(sys.argv[1]).group_by("user").agg(polars.col("bytes").sum())
print(json.dumps(dict(totals.top_k(100, by="bytes").collect(engine="streaming").rows())))
"""
COLUMNS = ("--key", "user", "--weight", "bytes")
CASES = {
    "1M rows, 350,000 keys (Zipf)": (1_000_000, "zipf", 1),
    "30M rows, 1,000 keys": (30_000_000, 1000, 1.3),
    "30M rows, 7.6M keys (Zipf)": (30_000_000, "zipf", 2.5),
    "30M rows, all keys distinct": (30_000_000, "distinct", None),
}


def small_files(folder):
    """Yield the races on three rows, where starting is all."""
    data, stored = write_traffic(folder / "three.csv", 3), folder / "three.sps"
    commands = {
        "sketch": (data, *COLUMNS, "-o", stored),
        "top": (data, *COLUMNS),
        "diff": (data, data, *COLUMNS),
        "merge": (stored, stored, "-o", folder / "both.sps"),
        "info": (stored,),
    }
    ours = [
        functools.partial(run_python, "-m", "sparsense", name, *arguments)
        for name, arguments in commands.items()
    ]
    *runs, theirs = fastest(*ours, lambda: run_python("-c", DUCKDB, data), repeats=10)
    for name, mine in zip(commands, runs, strict=True):
        yield f"`{name}`", "DuckDB", mine.seconds, theirs.seconds, 0.8
    if first := first_run(folder, data):
        yield "`top`, first run after an install", "DuckDB", first.seconds, theirs.seconds, 0.5


def first_run(folder, data):
    """Install the wheel that `make dist` left, if there is one, and time its first command."""
    for wheel in sorted(Path("dist").glob(f"*-cp3{sys.version_info.minor}-*.whl"))[-1:]:
        subprocess.run([sys.executable, "-m", "venv", folder / "fresh"], check=True)
        install = [folder / "fresh/bin/pip", "install", "--quiet", wheel, "pandas"]
        subprocess.run(install, check=True, capture_output=True)
        return run(folder / "fresh/bin/sparsense", "top", data, *COLUMNS)
    return None


def main():
    races, details = [], []
    with tempfile.TemporaryDirectory() as folder:
        print_races("Three rows, whole process", small_files(Path(folder)))
        path = Path(folder, "traffic.csv")
        for name, (rows, keys, target) in CASES.items():
            write_traffic(path, rows, keys=keys)
            peers = (functools.partial(run_python, "-c", code, path) for code in (DUCKDB, POLARS))
            runs = fastest(
                lambda: run_top(path),
                *peers,
                repeats=(3 if keys == "zipf" and rows > 10**7 else 7) if target else 1,
            )
            ours, duckdb, polars = runs
            for peer, theirs in (("DuckDB", duckdb), ("polars", polars)):
                races.append((name, peer, ours.seconds, theirs.seconds, target))
            # Ties may be broken otherwise, so the largest totals are compared and not their keys.
            totals = sorted(entry["value"] for entry in ours.answer["entries"])
            true = totals == sorted(duckdb.answer.values()) and all(
                duckdb.answer.get(entry["key"], entry["value"]) == entry["value"]
                for entry in ours.answer["entries"]
            )
            memory = (f"{run.megabytes:,.0f} MB" for run in runs)
            details.append((name, *memory, "yes" if true else "no"))
    print_races("`sparsense top` on a CSV file, whole process", races)
    header = ("Input", "Our peak memory", "DuckDB's", "polars'", "Our top 100 are the true ones")
    print_table("Memory and answers in those runs", header, details)


if __name__ == "__main__":
    main()
