import json
from pathlib import Path

import pytest

from sparsense import QuantileSketch, Sketch

TABLE = ("t.csv", "--key", "ms", "--n", 1000)


@pytest.fixture(autouse=True)
def _table(run):
    Path("t.csv").write_text("ms,w\n10,1\n20,1\n30,1\n,1\n40,1\n900,-9\n")


def test_quantiles_of_rows(run):
    done = run("quantile", *TABLE, "-q", 0.1, "-q", 0.5, "--format", "csv")
    assert done.stdout == "quantile,key\n0.1,10\n0.5,30\n"
    assert "skipped" in done.stderr
    assert "within 0.125" in done.stderr


def test_energy_of_signed_weights(run):
    done = run("quantile", *TABLE, "--weight", "w", "--energy", "--eps", 0.5, "--format", "json")
    expected = {"of": "energy", "error": 0.25, "entries": [{"quantile": 0.5, "key": 900}]}
    expected["read"] = {"rows": 6, "used": 5, "filtered": 0, "skipped": 1}
    assert json.loads(done.stdout) == expected | {"caveats": ["1 row left out for a missing key"]}


def test_stored_sketches_add_to_data_and_merge(run):
    run("quantile", *TABLE, "-o", "t.sps")
    Path("more.txt").write_text("700\n" * 20)
    assert run("quantile", "t.sps", "more.txt").stdout.split() == ["quantile", "key", "0.5", "700"]
    assert run("merge", "t.sps", "t.sps", "-o", "two.sps").returncode == 0
    assert QuantileSketch.load("two.sps") == 2 * QuantileSketch.load("t.sps")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((*TABLE, "--weight", "w"), "--energy"),
        ((*TABLE, "-q", 50), "from 0 to 1"),
        ((*TABLE, "--key", "w"), "one --key"),
        ((*TABLE, "--seed", 1), "only with --energy"),
        ((*TABLE, "--eps", 0), "eps must be"),
        ((*TABLE, "-o", "t.csv"), "would overwrite"),
        ((*TABLE, "-o", "-"), "file name"),
        (("t.csv", "--key", "ms", "--n", 100), "line 7"),
        (("top.sps",), "sparsense top"),
        (("a.sps", "--energy"), "--energy cannot apply"),
        (("a.sps", "b.sps"), "cannot combine a.sps and b.sps"),
        (("a.sps",), "total is zero"),
    ],
)
def test_bad_input_names_the_cause(run, arguments, complaint):
    Sketch(1).save("top.sps")
    QuantileSketch(10).save("a.sps")
    QuantileSketch(20).save("b.sps")
    done = run("quantile", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr
