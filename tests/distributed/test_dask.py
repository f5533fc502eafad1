"""Sketching on a real cluster of two worker processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake
from distributed import Client, LocalCluster, WorkerPlugin, get_worker

from sparsense import QuantileSketch, Sketch
from sparsense.distributed import cluster as _cluster
from sparsense.distributed import sketch_partitions
from sparsense.errors import InputError, MissingExtraError
from tests.pages import ROOT, run_page
from tests.servers import local_cluster, reserved_port, wait_for


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def remote(client):
    return "--scheduler", client.scheduler.address


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    ids = rng.zipf(1.3, 20_000) % 10**9
    users = [f"customer-{number}" for number in ids]
    return pd.DataFrame({"id": ids, "user": users, "bytes": rng.integers(-5, 50, len(ids))})


def local(column, weights=1, **design):
    sketch = Sketch(20, **design)
    sketch.update(column, weights)
    return sketch


def test_dataframe(client, rows):
    start = local("already there", 7, keys="text")
    sketch = sketch_partitions(dd.from_pandas(rows, 11), start, key="user", weight="bytes")
    assert sketch == start + local(rows.user, rows.bytes, keys="text")
    assert sketch.recover().keys[0] == "customer-1"
    assert start.recover().to_dict() == {"already there": 7}


def test_series_arrays_and_empty_partitions(client, rows):
    frame = dd.from_pandas(rows, 3)
    ids, sizes = da.from_array(rows.id.to_numpy(), 7000), da.from_array(rows.bytes.to_numpy(), 900)
    kept = rows[rows.id == rows.id.max()]
    for data, weight, expected in [
        (frame.id, None, local(rows.id)),
        (frame.id, frame.bytes, local(rows.id, rows.bytes)),
        (frame[frame.id == rows.id.max()].id, None, local(kept.id)),
        (ids, sizes, local(rows.id, rows.bytes)),
        (ids[ids > 5], ids[ids > 5], local(rows.id[rows.id > 5], rows.id[rows.id > 5])),
    ]:
        assert sketch_partitions(data, Sketch(20), weight=weight) == expected


def test_other_sketches_and_no_cluster():
    expected = QuantileSketch(64)
    expected.update(np.arange(64))
    with dask.config.set(scheduler="threads"):
        assert sketch_partitions(da.arange(64, chunks=9), QuantileSketch(64)) == expected


def test_bad_arguments(client, rows):
    frame, ids = dd.from_pandas(rows, 2), da.arange(10)
    for data, arguments, complaint in [
        (rows, {"key": "id"}, "must be a Dask"),
        (frame, {}, "columns are 'id', 'user', 'bytes'"),
        (frame, {"key": "id", "weight": "size"}, "weight must name one column"),
        (frame, {"key": "user"}, "keys are integers"),
        (frame.id, {"weight": ids}, "must be a Dask series"),
        (ids, {"key": "id"}, "is itself the keys"),
        (ids, {"weight": da.ones(9)}, "differ in shape"),
        (ids.reshape(2, 5), {}, "one-dimensional"),
    ]:
        with pytest.raises(InputError, match=complaint):
            sketch_partitions(data, Sketch(20), **arguments)


def test_only_sketches_cross_the_network(client):
    def received(dask_worker):
        return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)

    before = sum(client.run(received).values())
    keys = da.arange(4_000_000, chunks=500_000) % 1000
    frame = dd.from_map(lambda _: pd.DataFrame({"id": np.arange(500_000) % 1000}), range(8))
    expected = local(np.arange(1000), 4000)
    assert sketch_partitions(keys, Sketch(20)) == expected
    assert sketch_partitions(frame, Sketch(20), key="id") == expected
    assert 0 < sum(client.run(received).values()) - before < 8 * 500_000


def test_commands_agree_with_local_runs(run, remote, rows, monkeypatch):
    monkeypatch.setattr(_cluster, "PART_BYTES", 20_000)
    Path("old").mkdir()
    rows[:9000].to_parquet("old/a.parquet", row_group_size=1000)
    rows[9000:9500].to_parquet("old/b.parquet")
    for number in range(10):
        rows[number::10].to_csv(f"new-{number}.csv", index=False)
    Path("new-x.csv").write_text("user,bytes\nnobody,\n")
    columns = "--key", "user", "--weight", "bytes", "-k", 20, "--scheme", "peeling"
    for command in (["top", "old"], ["diff", "old", "new-*.csv", "--recount"]):
        here = run(*command, *columns, "--format", "json")
        there = run(*command, *columns, "--format", "json", *remote)
        assert (there.returncode, there.stdout) == (0, here.stdout)
        assert json.loads(there.stdout)["entries"][0]["key"] == "customer-1"
    assert "skipped 1 row" in there.stderr
    assert run("sketch", "new-*.csv", *columns, "-o", "all.sps", *remote).returncode == 0
    assert Sketch.load("all.sps") == local(rows.user, rows.bytes, keys="text")


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("b.csv", b"k,w\nx,1\ny,lots\n", "b.csv, line 3"),
        ("b.parquet", b"PAR1\x15" + bytes(99), "b.parquet"),
        ("b.csv", None, "b.csv: No such file"),
    ],
)
def test_an_unreadable_file_fails_the_job_by_name(run, remote, name, content, complaint):
    Path("a.csv").write_text("k,w\nx,1\n")
    if content:
        Path(name).write_bytes(content)
    done = run("sketch", "a.csv", name, "--key", "k", "--weight", "w", "-o", "out.sps", *remote)
    assert done.returncode == 2
    assert complaint in done.stderr
    assert not Path("out.sps").exists()


def test_no_scheduler(run, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.3)
    Path("a.txt").write_text("x\n")
    with reserved_port() as port:
        for address in (f"tcp://127.0.0.1:{port}", "nonsense://127.0.0.1"):
            done = run("top", "a.txt", "--scheduler", address)
            assert done.returncode == 2
            assert "cannot reach a Dask scheduler" in done.stderr


def test_the_extras_are_optional(monkeypatch):
    code = "import sparsense.distributed, sys; print({'dask', 'paho'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(MissingExtraError, match=r'pip install "\.\[dask\]"'):
        sketch_partitions(None, Sketch(20))


def test_the_page(client, tmp_path, monkeypatch):
    monkeypatch.setenv("SCHEDULER", client.scheduler.address)
    assert run_page(ROOT / "docs" / "dask.md", tmp_path)


def test_a_worker_killed_mid_job_changes_nothing(client, rows, tmp_path):
    def read(part):
        """Kill this worker, once, when it holds sketches that then have to be made again."""
        if any(isinstance(result, Sketch) for result in list(get_worker().data.values())):
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return rows[part::20]

    frame = dd.from_map(read, range(20), meta=rows[:0])
    sketch = sketch_partitions(frame, Sketch(20), key="id", weight="bytes")
    assert (tmp_path / "killed").exists()
    assert sketch == local(rows.id, rows.bytes)


def point_workers_at(store, client):
    endpoint = store.endpoint
    client.wait_for_workers(2, timeout=120)  # One that another test killed may still be starting.
    client.run(lambda: os.environ.update(AWS_ENDPOINT_URL=endpoint))


def test_workers_share_one_object_in_s3(client, run, remote, rows, store, bucket, monkeypatch):
    point_workers_at(store, client)
    monkeypatch.setattr(_cluster, "PART_BYTES", 50_000)
    rows.to_csv("t.csv", index=False)
    rows.to_parquet("t.parquet", row_group_size=3000)
    write_deltalake("delta", pa.table(rows))
    columns = "--key", "user", "--weight", "bytes", "-k", 20, "--scheme", "peeling"
    store.put_folder(bucket, ".")
    for name in ("t.csv", "t.parquet", "delta"):
        done = run("sketch", f"{bucket}/{name}", *columns, "-o", f"{bucket}/out.sps", *remote)
        assert done.returncode == 0, done.stderr
        assert Sketch.load(f"{bucket}/out.sps") == local(rows.user, rows.bytes, keys="text")


@pytest.mark.parametrize("part_bytes", [9000, 10**6])
def test_an_object_replaced_between_two_passes_is_an_error(
    client, run, remote, store, bucket, monkeypatch, part_bytes
):
    point_workers_at(store, client)
    first_pass = _cluster.Cluster.sketch
    content = "k,v\n" + "".join(f"key{n},{1000 // n}\n" for n in range(1, 2000))
    url = store.put(f"{bucket}/t.csv", content)

    def sketch_then_replace(*arguments):
        result = first_pass(*arguments)
        store.put(url, content.replace(",1000", ",9000"))
        return result

    monkeypatch.setattr(_cluster, "PART_BYTES", part_bytes)
    monkeypatch.setattr(_cluster.Cluster, "sketch", sketch_then_replace)
    done = run("top", url, "--key", "k", "--weight", "v", "-k", 3, "--recount", *remote)
    assert done.returncode == 2
    assert "changed while it was being read" in done.stderr


def test_a_worker_killed_amid_a_shared_file_changes_nothing(client, run, remote, rows, monkeypatch):
    class Killer(WorkerPlugin):
        """Kills one worker, once, when it has finished shares that then have to be read again."""

        def __init__(self, mark):
            self.mark, self.done = mark, 0

        def transition(self, key, start, finish, **_):
            if finish == "memory" and str(key).startswith("_attempt"):
                self.done += 1
                if self.done == 4:
                    with contextlib.suppress(FileExistsError):
                        self.mark.touch(exist_ok=False)
                        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(_cluster, "PART_BYTES", 30_000)
    rows.to_csv("t.csv", index=False)
    client.register_plugin(Killer(Path("killed").absolute()), name="killer")
    columns = "--key", "user", "--weight", "bytes", "-k", 20, "--scheme", "peeling"
    done = run("sketch", "t.csv", *columns, "-o", "out.sps", *remote)
    assert (done.returncode, Path("killed").exists()) == (0, True)
    assert Sketch.load("out.sps") == local(rows.user, rows.bytes, keys="text")


def test_filters_and_derived_columns_work_on_a_cluster(run, remote):
    Path("a.csv").write_text("t;credit;debit;kind\n2025-06-02T10:05Z;1.000;;x\n")
    Path("b.csv").write_text("t;credit;debit;kind\n2025-06-02T10:59Z;;0,25;x\n2025-06-02;5;;y\n")
    flags = ["--key", "t:hour", "--weight", "credit", "--minus", "debit", "--where", "kind~x"]
    for more in ([], ["--recount"]):
        done = run("top", "?.csv", *flags, *more, "--format", "csv", *remote)
        assert done.stdout.splitlines()[1:] == ["2025-06-02T10,true,999.75,0"], done.stderr
    parts = ["--old-where", "kind=y", "--new-where", "kind=x", "--format", "csv"]
    done = run("diff", "b.csv", "--key", "t:day", "--weight", "debit", *parts, *remote)
    assert done.stdout.splitlines()[1:] == ["2025-06-02,true,0.25,0"]


def test_losing_the_last_worker_is_said(monkeypatch):
    monkeypatch.setattr(_cluster, "_WORKER_SECONDS", 2)
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
    with (
        LocalCluster(**settings, dashboard_address="127.0.0.1:0") as alone,
        _cluster.Cluster(alone.scheduler_address) as cluster,
    ):
        alone.scale(0)
        wait_for(lambda: not alone.scheduler.workers)
        with (
            pytest.warns(UserWarning, match="lost its last"),
            pytest.raises(InputError, match="no workers"),
        ):
            cluster.fold(str, [1], max)
