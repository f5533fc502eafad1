"""Histograms on Dask equal those of one process."""

from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sparsense import PercentileSketch, Sketch
from sparsense.distributed import sketch_partitions
from sparsense.errors import InputError
from tests.servers import local_cluster

FRAME = pd.DataFrame(
    {"path": np.arange(3000) % 7, "ms": np.random.default_rng(0).lognormal(size=3000).round(4)}
)


def test_partitions_of_a_frame_a_series_and_an_array():
    frame, empty = dd.from_pandas(FRAME, npartitions=10), PercentileSketch()
    grouped, pooled = PercentileSketch(), PercentileSketch()
    grouped.update(FRAME.ms, FRAME.path)
    pooled.update(FRAME.ms)
    assert sketch_partitions(frame, empty, "path", value="ms").to_bytes() == grouped.to_bytes()
    assert sketch_partitions(frame, empty, value="ms") == pooled
    assert sketch_partitions(frame.ms, empty) == sketch_partitions(frame.ms.values, empty) == pooled
    for sketch, columns in ((empty, {"weight": "ms"}), (empty, {}), (Sketch(1), {"value": "ms"})):
        with pytest.raises(InputError, match="value"):
            sketch_partitions(frame, sketch, "path", **columns)


def test_the_command_on_a_scheduler(run):
    Path("parts").mkdir()
    for part in range(3):
        FRAME[part::3].to_csv(f"parts/{part}.csv", index=False)
    flags = ("quantile", "parts", "--value", "ms", "--key", "path", "-o")
    with local_cluster(1) as cluster:
        there = run(*flags, "there.sps", "--scheduler", cluster.scheduler_address)
    assert there.stdout == run(*flags, "here.sps").stdout != ""
    assert Path("there.sps").read_bytes() == Path("here.sps").read_bytes()
