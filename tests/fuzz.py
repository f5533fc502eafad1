"""Drives a parser's `check` with atheris: ``python -m tests.fuzz TARGET CORPUS [FLAGS]``.

Kernels are compiled with bounds checks, into a cache of their own beside the corpus folder.
FLAGS go to libFuzzer, such as ``-max_total_time=600``. atheris never frees the result of comparing
two arrays, so a long run of ``messages`` needs ``-rss_limit_mb=8000``.
"""

import gc
import importlib
import inspect
import os
import sys
import types
from pathlib import Path

import atheris

GOLDEN = Path(__file__).parent / "golden"
TABLES = [
    b'Title\r\n\r\nkey;weight\r\n"a;\nb";1.234,5\r\n',
    b'{"key": "a\\u00e9", "weight": -1e3, "more": {"id": [1]}}\n',
    b'10.0.0.1 - [1/Jan 00:00] "GET / HTTP/1.1" 200 -\n',
    "key\tweight\né\t2\n".encode("utf-16"),
]


def golden(pattern, cut=0):
    files = (path.read_bytes() for path in sorted(GOLDEN.rglob(pattern)) if path.is_file())
    return [data[: len(data) - cut] for data in files]


TARGETS = {
    "sketch": ("tests.sketches.test_storage", golden("*.sps", cut=32)),
    "measurements": ("tests.signals.test_file", golden("*.npz")),
    "messages": ("tests.distributed.test_formats", golden("message-*") + golden("*.spc", cut=32)),
    "tables": ("tests.tables.test_table_fuzz", TABLES),
}


def main(target, corpus, *flags):
    module, seeds = TARGETS[target]
    folder = Path(corpus)
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(folder.parent / "checked-kernels"))
    tests = importlib.import_module(module)
    check = tests.check
    if target == "measurements":
        seeds += [tests.unzipped(seed) for seed in seeds]
    for index, seed in enumerate(seeds):
        (folder / f"seed-{index}").write_bytes(seed)
    for seed in seeds:  # Compiles the kernels before the clock starts.
        check(seed)
    for function in parsers():
        atheris.instrument_func(function)
    atheris.Setup([sys.argv[0], corpus, *flags], check)
    atheris.Fuzz()


def parsers():
    """Return our plain functions and methods. Numba cannot compile instrumented code."""
    return [
        thing
        for thing in gc.get_objects()
        if isinstance(thing, types.FunctionType)
        and "/sparsense/" in thing.__code__.co_filename
        and "<" not in thing.__qualname__
        and not inspect.getsource(thing).startswith(("@kernel", "@fast_kernel", "@step", "@long"))
    ]


if __name__ == "__main__":
    main(*sys.argv[1:])
