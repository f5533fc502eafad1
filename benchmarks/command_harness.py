"""Traffic files, and the time and memory of whole processes that read them."""

import json
import os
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


def write_traffic(path, rows, *, prefix="customer-", keys="zipf"):
    """Write `user,bytes` rows. The users are Zipf(1.1), all distinct, or so many, evenly."""
    rng = np.random.default_rng(0)
    plain = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"user,bytes\n")
        for start in range(0, rows, 1_000_000):
            count = min(1_000_000, rows - start)
            if keys == "distinct":
                ids = np.arange(start, start + count)
            else:
                ids = rng.zipf(1.1, count) if keys == "zipf" else rng.integers(0, keys, count)
            table = pa.table({"user": joined(prefix, ids), "bytes": rng.integers(1, 1500, count)})
            csv.write_csv(table, file, plain)
    return path


def joined(*parts):
    """Join strings and columns, row by row."""
    texts = [part if isinstance(part, str) else pa.array(part).cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, "")


def write_lines(path, blocks):
    """Write blocks of lines that each end with a line feed."""
    with path.open("wb") as file:
        for lines in blocks:
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
    return path


def run(*command):
    """Run a command as a user would: on all cores, and with Python's bytecode cached."""
    dropped = ("_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")
    usual = {name: value for name, value in os.environ.items() if not name.endswith(dropped)}
    measured = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(measured, capture_output=True, text=True, env=usual)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *lines, cost = done.stdout.splitlines()
    seconds, peak = map(float, cost.split())
    answer = lines[-1] if lines else ""
    return Run(seconds, peak / 1e6, json.loads(answer) if answer[:1] in ("[", "{") else lines)


def run_python(*args):
    """Run Python with arguments that print one line of JSON."""
    return run(sys.executable, *args)


def run_top(path, *flags):
    columns = ("--key", "user", "--weight", "bytes")
    return run_python("-m", "sparsense", "top", path, *columns, "--format", "json", *flags)


def fastest(*rivals, repeats=3):
    """Return each one's fastest run. They take turns."""
    rounds = [[rival() for rival in rivals] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
