"""Traffic files, and the time and memory of whole processes that read them."""

import json
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

# A child starts with its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    answer: object


def write_traffic(path, rows, *, prefix="user", distinct=False):
    """Write `user,bytes` rows with Zipf(1.1) or all-distinct users."""
    rng = np.random.default_rng(0)
    plain = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"user,bytes\n")
        for start in range(0, rows, 1_000_000):
            count = min(1_000_000, rows - start)
            ids = np.arange(start, start + count) if distinct else rng.zipf(1.1, count)
            users = pc.binary_join_element_wise(prefix, pa.array(ids).cast(pa.string()), "")
            table = pa.table({"user": users, "bytes": rng.integers(1, 1500, count)})
            csv.write_csv(table, file, plain)
    return path


def run_python(*args):
    """Run Python with arguments that print one line of JSON."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    answer, cost = done.stdout.splitlines()[-2:]
    seconds, peak = map(float, cost.split())
    return Run(seconds, peak / 1e6, json.loads(answer))


def run_top(path, *flags):
    columns = ("--key", "user", "--weight", "bytes")
    return run_python("-m", "sparsense", "top", path, *columns, "--format", "json", *flags)
