"""How the time and memory of `sparsense top` grow with the rows and with k.

It needs 2 GB of disk and a few minutes.
"""

import tempfile
from pathlib import Path

from benchmarks.command_harness import run_top, write_traffic
from benchmarks.harness import print_table, show_time


def runs(path):
    for rows in (10_000_000, 100_000_000):
        write_traffic(path, rows)
        for k in (100, 100_000):
            seconds, megabytes, _ = run_top(path, "-k", k, "--limit", 100)
            each = f"{seconds / rows * 1e9:.0f} ns"
            yield f"{rows:,}", f"{k:,}", show_time(seconds), each, f"{megabytes:,.0f} MB"


def main():
    with tempfile.TemporaryDirectory() as folder:
        header = ("Rows", "k", "Time", "A row", "Peak memory")
        print_table("`sparsense top` on Zipf CSV files", header, runs(Path(folder, "traffic.csv")))


if __name__ == "__main__":
    main()
