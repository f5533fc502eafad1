"""Tables, sketches and fingerprints in S3, on moto's server."""

import gzip
import io
import json
import random
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import Fingerprint, Sketch, _s3, compare, sketch_table
from sparsense._atomic import atomic_write
from sparsense.errors import InputError
from sparsense.tables.sources.finding import find_sources
from tests.s3 import SECRET_KEY
from tests.tables.typed import batches_of, rows_of, zipped


def parquet_bytes(table, **settings):
    pq.write_table(table, file := io.BytesIO(), **settings)
    return file.getvalue()


def noise(rows, columns, seed=0):
    values = np.random.default_rng(seed).integers(2**62, size=(columns, rows))
    return pa.table({f"c{index}": column for index, column in enumerate(values)})


def numbers(count, start=0):
    return "k,v\n" + "".join(f"key{n % 7},{n}\n" for n in range(start, start + count))


@pytest.mark.parametrize(
    "pattern",
    [
        *("", "/", "/a", "/a/1.csv", "/*", "/*/*.csv", "/a/?.csv", "/[ab]", "/**", "/**/2.csv"),
        *("/**/day=*", "/a*/day=1/2.csv", "/odd [1] %20+é#.csv", "/a/.*", "/empty.csv"),
    ],
)
def test_a_url_names_what_the_same_path_would(store, bucket, tmp_path, pattern):
    names = ["a/1.csv", "a/day=1/2.csv", "a/_SUCCESS", "a/.crc", "a-b/3.csv", "b/_tmp/2.csv"]
    for name in [*names, "b/2.csv", "odd [1] %20+é#.csv", "empty.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("" if name == "empty.csv" else name)
    store.put_folder(bucket, tmp_path)
    for mark in ("a/", "a_$folder$"):
        store.put(f"{bucket}/{mark}", b"")
    here, there = (find_sources([f"{root}{pattern}"]) for root in (tmp_path, bucket))
    if pattern == "/**":  # A local folder matches too, and brings its files first.
        here.sort(key=lambda source: source.path)
    assert [source.path.removeprefix(bucket) for source in there] == [
        source.path.removeprefix(str(tmp_path)) for source in here
    ]
    assert rows_of(there) == rows_of(here)


def test_a_listing_of_several_pages(store, bucket):
    urls = [store.put(f"{bucket}/many/{number:04}.csv", "k\nx\n") for number in range(1003)]
    assert [source.path for source in find_sources([f"{bucket}/many"])] == urls


def test_every_format_and_packing(store, bucket, tmp_path):
    text, table = numbers(30_000).encode(), noise(20_000, 2)
    with sqlite3.connect(tmp_path / "t.db") as connection:
        connection.execute("CREATE TABLE t AS SELECT 1 AS a")
    connection.close()
    files = {
        "t.csv": text,
        "t.csv.gz": gzip.compress(text, 0),
        "t.zip": zipped({"a.csv": text, "b.csv": text[:99]}),
        "t.parquet": parquet_bytes(table, row_group_size=7000),
        "no-suffix": parquet_bytes(table),
        "t.db": (tmp_path / "t.db").read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        assert rows_of(store.put(f"{bucket}/{name}", content)) == rows_of(tmp_path / name)


def test_seeks_and_reads_give_the_objects_bytes(store, bucket):
    chance = random.Random(0)
    content = chance.randbytes(3_000_000)
    (source,) = find_sources([store.put(f"{bucket}/blob", content)])
    with source.open() as file:
        for _ in range(40):
            if chance.random() < 0.4:
                file.seek(chance.randrange(len(content) + 9))
            start, size = file.tell(), chance.choice([0, 1, 5000, 400_000])
            assert file.read(size) == content[start : start + size]


def test_commands_read_and_write_there(store, bucket, run):
    for day in (1, 2):
        rows = parquet_bytes(pa.table({"id": [day], "v": [10 * day]}))
        store.put(f"{bucket}/t/day={day}/part.parquet", rows)
    columns = "--key", "day", "--weight", "v"
    for command in (
        ["sketch", f"{bucket}/t", *columns, "-o", f"{bucket}/out/a.sps"],
        ["merge", f"{bucket}/out/*.sps", f"{bucket}/out/a.sps", "-o", f"{bucket}/twice"],
        ["fingerprint", f"{bucket}/t", "--key", "id", "-o", f"{bucket}/t.spf"],
        ["compare", f"{bucket}/t.spf", f"{bucket}/t", "--exit-code"],
        ["compare", f"{bucket}/t/*/*.parquet", f"{bucket}/t", "--key", "id", "--exit-code"],
        ["quantile", f"{bucket}/t", "--value", "v"],
        ["info", f"{bucket}/t.spf"],
        ["info", f"{bucket}/t"],
    ):
        done = run(*command)
        assert done.returncode == 0, (command, done.stderr)
    answer = json.loads(run("top", f"{bucket}/twice", "--format", "json").stdout)
    assert [(str(one["key"]), one["value"]) for one in answer["entries"]] == [("2", 40), ("1", 20)]
    assert SECRET_KEY.encode() not in store.get(f"{bucket}/twice") + store.get(f"{bucket}/t.spf")
    assert not list(Path().iterdir())


def test_python_reads_and_writes_there(store, bucket):
    url = store.put(f"{bucket}/t.csv", numbers(9))
    for thing in (sketch_table(url, key="k", weight="v"), Fingerprint(url, key="v")):
        thing.save(f"{bucket}/stored.gz")
        assert store.get(f"{bucket}/stored.gz") == thing.to_bytes()
        assert type(thing).load(Path(f"{bucket}/stored.gz")) == thing
    assert compare(Path(url), f"{bucket}/stored.gz").equal
    with pytest.raises(FileNotFoundError):
        Sketch.load(f"{bucket}/nothing")


def test_parquet_fetches_only_the_wanted_columns(store, bucket, proxy):
    content = parquet_bytes(table := noise(120_000, 9), row_group_size=20_000)
    batches = batches_of(store.put(f"{bucket}/t.parquet", content), [2, 6])
    proxy.delay = 0.02
    assert pa.chunked_array(columns[1] for _, columns in batches) == table["c6"]
    assert sum(proxy.reply_sizes) <= 1.3 * len(content) * 2 / 9
    assert proxy.most_in_flight > 4


def test_small_objects_are_fetched_side_by_side_and_once(store, bucket, proxy):
    for number in range(30):
        store.put(f"{bucket}/t/{number}.parquet", parquet_bytes(pa.table({"k": ["x"]})))
    proxy.delay = 0.03
    assert sketch_table(f"{bucket}/t/", key="k").recover().to_dict() == {"x": 30}
    assert len(proxy.requests) == 1 + 2 * 30
    assert proxy.most_in_flight > 4


@pytest.fixture
def impatient(monkeypatch):
    """Give up after one retry, so that faults are met quickly."""
    monkeypatch.setattr(_s3, "_RETRIES", 1)
    monkeypatch.setattr(_s3, "_SILENT_SECONDS", 5)


def test_behind_a_faulty_proxy_the_answer_is_right_or_an_error(store, bucket, proxy, impatient):
    store.put(f"{bucket}/t/large.csv", numbers(50_000))
    store.put(f"{bucket}/t/small.csv", numbers(9))
    table = pa.table({"k": ["key0"] * 50_000, "v": np.arange(50_000)})
    store.put(f"{bucket}/t/large.parquet", parquet_bytes(table, row_group_size=25_000))
    expected, outcomes = sketch_table(f"{bucket}/t", key="k", weight="v"), []
    chance, proxy.delay = random.Random(0), 0.003
    for share in (0.03, 0.05, 0.1, 0.1, 0.2, 0.3, 0.5, 0.9):
        faults, odds = [None, "cut", (503, {})], [1 - share, share / 2, share / 2]
        proxy.fault = lambda *_, faults=faults, odds=odds: chance.choices(faults, odds)[0]
        try:
            outcomes.append(sketch_table(f"{bucket}/t", key="k", weight="v") == expected)
        except InputError as error:
            outcomes.append(re.match("cannot (read|list) s3://", str(error)) and "error")
    assert set(outcomes) == {True, "error"}


@pytest.mark.parametrize("fault", ["cut", (503, {})])
def test_a_passing_fault_is_retried(store, bucket, proxy, fault):
    url, seen = store.put(f"{bucket}/t/a.csv", "k\nx\n"), set()
    proxy.fault = lambda *request: None if request in seen else seen.add(request) or fault
    assert rows_of(url.removesuffix("a.csv")) == [["k"], ["x"]]


@pytest.mark.parametrize("rows", [9, 50_000])
@pytest.mark.parametrize("growth", [-1, 0, 1])
def test_an_object_that_changes_is_an_error(store, bucket, proxy, rows, growth):
    url = store.put(f"{bucket}/t.csv", old := numbers(rows))
    new = numbers(rows + growth).replace("key", "new")
    (source,) = find_sources([url])
    rows_of(source)
    store.put(url, new)
    with pytest.raises(InputError, match="changed while"):
        rows_of(source)
    store.put(url, old)
    proxy.fault = lambda method, _: method == "GET" and store.put(url, new) and None
    with pytest.raises(InputError, match="changed while"):
        sketch_table(url, key="k")


def test_an_output_appears_whole_or_not_at_all(store, bucket, proxy, impatient):
    url, content = store.put(f"{bucket}/out", b"old"), bytes(11 << 20)

    def write(interrupted=False):
        with atomic_write(url) as file:
            file.write(content)
            if interrupted:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(interrupted=True)
    proxy.fault = lambda method, path: (503, {}) if "partNumber=2" in path else None
    with pytest.raises(InputError, match="cannot write"):
        write()
    assert store.get(url) == b"old"
    proxy.fault = lambda *_: None
    write()
    assert store.get(url) == content


def test_messages_give_the_way_out(store, bucket, proxy, run, impatient):
    url = store.put(f"{bucket}/t.csv", numbers(9))
    store.put(f"{bucket}/logs//t.csv", numbers(9))
    sketch = "sketch", url, "--key", "k", "-o"
    for command, message in [
        (["top", "s3://absent/t.csv"], "no such bucket"),
        (["top", f"{bucket}/u.csv"], "u.csv: No such object"),
        (["top", f"{bucket}/*.log"], "No such object"),
        (["top", f"s3://id:{SECRET_KEY}@absent/t.csv"], "credentials in the AWS variables"),
        (["top", "gs://127.0.0.1/t.csv"], "gs://.*s3://.*AWS_ENDPOINT_URL"),
        ([*sketch, "s3://absent/a.sps"], "no such bucket"),
        ([*sketch, "gs://127.0.0.1/a.sps"], "gs://.*s3://"),
        ([*sketch, f"{bucket}/out/"], "names a folder"),
        ([*sketch, f"{bucket}/logs"], "names a folder"),
        (["top", f"{bucket}/logs"], "no name with //"),
        ([*sketch, url], "would overwrite"),
        (["top", url, "--key", "k", "--plot", f"{bucket}/a.png"], "only sketches and finger"),
    ]:
        done = run(*command)
        assert done.returncode == 2
        assert re.search(message, done.stderr), done.stderr
        assert SECRET_KEY not in done.stderr
    proxy.fault = lambda *_: (403, {})
    assert re.search("access was refused.*AWS_PROFILE", run("top", url).stderr)


def test_settings_come_from_awss_files(store, bucket, proxy, tmp_path, monkeypatch):
    (tmp_path / "config").write_text(f"[profile work]\nendpoint_url = {proxy.endpoint}\n")
    (tmp_path / "keys").write_text("[work]\naws_access_key_id=FILED\naws_secret_access_key=x\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "work")
    for name in ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert _s3.endpoint() == proxy.endpoint  # Before any request can go elsewhere.
    assert rows_of(store.put(f"{bucket}/t.csv", "k\n")) == [["k"]]
    assert "Credential=FILED/" in proxy.requests[-1][2]["Authorization"]


def test_a_local_run_loads_no_client(tmp_path):
    (tmp_path / "t.csv").write_text(numbers(9))
    command = [
        "-X",
        "importtime",
        "-m",
        "sparsense",
        "sketch",
        "t.csv",
        "--key",
        "k",
        "-o",
        "t.sps",
    ]
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0
    assert not re.search(r"s3|delta|mysql|pyarrow\.fs|sources\.databases", done.stderr)


def test_a_bucket_in_another_region_is_followed(store, bucket, proxy):
    def redirect(*_):
        is_right = "/eu-west-1/" in proxy.requests[-1][2]["Authorization"]
        return None if is_right else (301, {"x-amz-bucket-region": "eu-west-1"})

    proxy.fault = redirect
    assert rows_of(store.put(f"{bucket}/t.csv", "k\n")) == [["k"]]
