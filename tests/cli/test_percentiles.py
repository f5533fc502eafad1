"""``quantile --value``, and stored histograms in the other commands."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import PercentileSketch, QuantileSketch
from sparsense.questions.percentiles import answer
from sparsense.report.percentile_plot import draw_percentiles

BY_PATH = ("--value", "ms", "--key", "path")
ROWS = ["/a,200,1", "/a,200,2", "/a,500,30", "=b,200,-4", "=b,200,0", "/c,200,", "/d,404,7"]


def write(name, rows):
    Path(name).write_text("\n".join(["path,status,ms", *rows, ""]))
    return name


@pytest.fixture(autouse=True)
def _table(run):
    write("t.csv", ROWS)


def test_a_table_of_the_largest_groups(run):
    done = run("quantile", "t.csv", *BY_PATH, "-q", 0.5, "-q", 0.999, "--limit", 2)
    table, lines = done.stdout.split("\n\n")
    assert table.splitlines() == [
        "#  key  count  p50  p99.9",
        "1  /a       3    2     30",
        "2  =b       2   -4      0",
    ]
    assert "Read 7 rows" in lines
    assert "within 1% of the true value. Shown: the largest 2 of 3 groups" in lines
    assert "1 row left out with no value" in lines


def test_json_csv_filters_and_one_group(run):
    flags = ("t.csv", "-q", 1, "--where", "status=200")
    found = json.loads(run("quantile", *flags, *BY_PATH, "--format", "json").stdout)
    assert {"key": "/a", "count": 2, "quantile": 1, "value": 2} in found["entries"]
    assert found["read"] == {"rows": 7, "used": 4, "filtered": 2, "skipped": 1}
    assert "'=b,2,1.0,0\n" in run("quantile", *flags, *BY_PATH, "--format", "csv").stdout
    found = json.loads(run("quantile", *flags, "--value", "ms", "--format", "json").stdout)
    assert found["entries"] == [{"key": None, "count": 4, "quantile": 1, "value": 2}]
    empty = run("quantile", "t.csv", *BY_PATH, "--where", "status>900", "--plot", "none.png")
    assert "No row has a value" in empty.stdout


def test_parquet_and_csv_agree_with_python(run):
    rng = np.random.default_rng(0)
    paths, values = rng.zipf(1.5, 5000) % 50, rng.lognormal(-3, 2, 5000).round(4)
    pq.write_table(pa.table({"path": paths.astype(str), "ms": values}), "t.parquet", 1000)
    pq.write_table(pa.table({"path": paths, "ms": values}), "ids.parquet", use_dictionary=False)
    write("t.csv", [f"{path},200,{value}" for path, value in zip(paths, values, strict=True)])
    expected = PercentileSketch(0.002)
    expected.update(values[paths != 1], paths[paths != 1])
    for name in ("t.csv", "t.parquet", "ids.parquet"):
        run("quantile", name, *BY_PATH, "--accuracy", 0.002, "--where", "path!=1", "-o", "t.sps")
        assert PercentileSketch.load("t.sps") == expected
        Path("t.sps").unlink()


def test_messages_speak_of_values_and_leave_column_names_alone(run):
    write("bad.csv", ["/a,200,abc", "/a,200,", "/a,200,1"])
    pq.write_table(pa.table({"path": ["/a"], "ms": [np.inf]}), "bad.parquet")
    done = run("quantile", "bad.csv", "bad.parquet", *BY_PATH, "--skip-bad-rows")
    assert "the value 'abc' is not a number" in done.stderr
    assert "a missing key or value" in done.stderr
    assert "weight" not in done.stdout + done.stderr
    assert "the value inf is not finite" in run("quantile", "bad.parquet", *BY_PATH).stderr

    Path("odd.csv").write_text("path,time summed up\n/a,1\n/b,2\n")
    run("quantile", "odd.csv", "--value", "time summed up", "-o", "odd.sps")
    run("quantile", "t.csv", *BY_PATH, "-o", "t.sps")
    for said in (
        run("merge", "odd.sps", "t.sps", "-o", "both.sps").stderr,
        run("quantile", "both.sps").stderr,
        run("quantile", "both.sps").stdout,
    ):
        assert "one took the values of time summed up, another took the values of ms" in said
        assert "one had all rows in one group, another keyed by path" in said
    assert "Reading the data with --key path --value ms" in run("quantile", "t.sps", "t.csv").stderr


def test_a_zero_without_a_key_is_a_lost_value(run):
    write("t.csv", ["/a,200,1", ",200,0"])
    verdict = run("quantile", "t.csv", *BY_PATH).stdout.splitlines()[-1]
    assert verdict.startswith("Among the rows that were used")
    assert verdict.endswith("Note: 1 row left out for a missing key.")


def test_help_keeps_the_flags_for_weights_apart(run):
    everyday, rest = run("quantile", "--help").stdout.split("Without --value: ")
    assert "--weight COL" in rest
    assert "--weight COL" not in everyday
    assert "names the groups" in everyday
    assert "names the groups" not in run("top", "--help").stdout


def test_the_plot_says_when_it_moves_extreme_values():
    for value, is_moved in ((1e300, True), (1e-300, True), (1e50, False), (0, False)):
        sketch = PercentileSketch()
        sketch.update([1, value])
        [axes] = draw_percentiles(answer(sketch, np.array([0.5]), 0, None)).axes
        assert ("drawn at those limits" in axes.get_xlabel()) == is_moved


def test_many_distinct_integer_keys(run):
    ids = np.arange(70_000) * 1_000_003
    pq.write_table(pa.table({"path": ids, "ms": ids % 7}), "t.parquet", use_dictionary=False)
    found = json.loads(run("quantile", "t.parquet", *BY_PATH, "--format", "json").stdout)
    assert (found["groups"], len(found["entries"])) == (70_000, 100)
    assert all(entry["value"] == int(entry["key"]) % 7 for entry in found["entries"])


def test_merged_shards_are_one_run_bit_for_bit_and_subtract(run):
    shards = {"a": ROWS, "b": ["/a,200,0.125", "/e,200,1.250"], "c": ["/e,200,2.5"]}
    shards["all"] = [row for rows in shards.values() for row in rows]
    for name, rows in shards.items():
        run("quantile", write(f"{name}.csv", rows), *BY_PATH, "-o", f"{name}.sps")
    assert run("merge", "c.sps", "a.sps", "b.sps", "-o", "sum.sps").returncode == 0
    assert Path("sum.sps").read_bytes() == Path("all.sps").read_bytes()
    run("quantile", "a.sps", "b.csv", "c.csv", "-o", "more.sps")
    assert Path("more.sps").read_bytes() == Path("all.sps").read_bytes()

    run("merge", "all.sps", "--subtract", "a.sps", "--subtract", "b.sps", "-o", "rest.sps")
    assert PercentileSketch.load("rest.sps") == PercentileSketch.load("c.sps")
    assert "values of ms, keyed by path" in run("info", "rest.sps").stdout
    assert run("merge", "a.sps", "--subtract", "b.sps", "-o", "wrong.sps").returncode == 0
    refused = run("quantile", "wrong.sps")
    assert (refused.returncode, "subtracted than added" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("quantile", "t.csv", *BY_PATH, "--weight", "status"), "--weight does not apply"),
        (("quantile", "t.csv", *BY_PATH, "--minus", "status"), "--minus does not apply"),
        (("quantile", "t.csv", *BY_PATH, "--eps", 0.1), "--eps does not apply"),
        (("quantile", "t.csv", *BY_PATH, "--accuracy", 1), "0.01 means 1%"),
        (("quantile", "t.csv", *BY_PATH, "--plot", "t.txt"), ".png"),
        (("quantile", "t.csv", *BY_PATH, "-o", "t.csv"), "would overwrite"),
        (("quantile", "t.csv", "--value", "path"), "line 2"),
        (("quantile", "t.csv", "--key", "ms", "--limit", 0), "only with --value"),
        (("quantile", "t.csv", "--key", "path", "--n", 10), "give --value COL"),
        (("quantile", "t.sps", "--value", "status"), "--value status cannot apply"),
        (("quantile", "t.sps", "--key", "status"), "--key status cannot apply"),
        (("quantile", "t.sps", "--accuracy", 0.1), "--accuracy cannot apply"),
        (("quantile", "t.sps", "--where", "status=200"), "cannot be chosen"),
        (("quantile", "t.sps", "other.csv"), "ms"),
        (("quantile", "python.sps", "t.csv"), "Give --value"),
        (("quantile", "keys.sps", "--value", "ms"), "--value cannot apply"),
        (("merge", "t.sps", "python.sps", "-o", "x.sps"), "the same --accuracy"),
        (("merge", "t.sps", "keys.sps", "-o", "x.sps"), "kinds differ"),
        (("merge", "t.sps", "--max-size", 10, "-o", "x.sps"), "never rounded"),
        (("top", "t.sps"), "sparsense quantile"),
    ],
)
def test_bad_input_names_the_cause(run, arguments, complaint):
    run("quantile", "t.csv", *BY_PATH, "-o", "t.sps")
    Path("other.csv").write_text("path,bytes\n/a,5\n")
    PercentileSketch(0.1).save("python.sps")
    QuantileSketch(10).save("keys.sps")
    done = run(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[0], [5, 5], [0, 0.001, 90], [-1e308, 1e-300, 7], range(900)])
def test_the_plot_marks_each_percentile_within_its_axes(values):
    sketch = PercentileSketch()
    sketch.update(values, "$a^$")
    figure = draw_percentiles(answer(sketch, np.array([0, 1.0]), 0, None))
    [axes] = figure.axes
    marks = [lines.get_segments()[0][0][0] for lines in axes.collections]
    assert len(marks) == 2
    assert axes.get_xlim()[0] <= marks[0] <= marks[1] <= axes.get_xlim()[1]
