"""sketch, top, diff, merge and info."""

import csv
import gzip
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sparsense import Sketch
from sparsense.cli import _terminal
from sparsense.questions.counting import _second_pass
from sparsense.report.recovery_plot import draw_recovery
from tests.servers import wait_for

COLUMNS = ("--key", "user", "--weight", "bytes")
SKETCHED = ("--scheme", "peeling")
HOSTILE = [
    "\x1b[31mred",
    "[bold]x[/]",
    "$\\frac{$",
    "=1+1",
    "'=x",
    "-5",
    "@a",
    "a\nb",
    "日本\u202e",
]


def save(name, rows):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("user", "bytes"), *rows])


def answer(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def values(done):
    return {entry["key"]: entry["value"] for entry in answer(done)["entries"]}


@pytest.fixture
def days(run):
    """Two days of 5,000 long keys, too light for a sketch to keep their names; five differ."""
    old = {f"https://example.org/{index}": 1000 + index % 7 for index in range(5000)}
    changes = {f"https://example.org/{7 * index}": -10 * index for index in range(1, 6)}
    save("old.csv", old.items())
    save("new.csv", ((key, value + changes.get(key, 0)) for key, value in old.items()))
    for day in ("old", "new"):
        assert run("sketch", f"{day}.csv", *COLUMNS, "-k", 20, "-o", f"{day}.sps").returncode == 0
    return changes


@pytest.fixture
def zipf(run):
    keys, counts = np.unique(np.random.default_rng(0).zipf(1.2, 50_000), return_counts=True)
    truth = {f"visitor-{key}": int(count) for key, count in zip(keys, counts, strict=True)}
    save("zipf.csv", truth.items())
    return truth


@pytest.mark.parametrize(
    "inputs",
    [
        ("old.csv", "new.csv"),
        ("old.sps", "new.csv"),
        ("old.csv", "new.sps"),
        ("old.sps", "new.sps", "--names", "old.csv"),
    ],
)
def test_diff_names_exactly_what_changed(run, days, inputs):
    done = run("diff", *inputs, *COLUMNS, "--format", "json")
    assert (values(done), answer(done)["exact"], done.stderr) == (days, True, "")


def test_keys_without_names(run, days):
    done = run("diff", "old.sps", "new.sps", "--format", "json")
    assert all(re.fullmatch("#[0-9a-f]{16}", key) for key in values(done))
    assert not any(entry["named"] for entry in answer(done)["entries"])
    assert "--names" in done.stderr
    Path("names.txt").write_text("\n".join(days))
    assert (
        values(run("diff", "old.sps", "new.sps", "--names", "names.txt", "--format", "json"))
        == days
    )


def test_the_table_says_how_sure_it_is(run, days):
    lines = run("diff", "old.csv", "new.csv", *COLUMNS).stdout.splitlines()
    assert lines[1].split() == ["1", "https://example.org/35", "-50"]
    assert lines[-1] == "Exact: 5 keys changed, and no others."
    assert run("diff", "old.sps", "old.sps").stdout == "Exact: no key changed.\n"


def test_a_sketch_that_had_to_round_is_not_exact(run):
    save("wide.csv", [("huge", "1e15"), ("tiny", "0.001")])
    assert values(run("top", "wide.csv", *COLUMNS, "--format", "json"))["tiny"] == 0.001
    verdict = run("top", "wide.csv", *COLUMNS, *SKETCHED).stdout.splitlines()[-1]
    assert float(re.fullmatch(r"Not exact: .*round.* \(±(.*)\)\.", verdict)[1]) > 0.001


def test_exact_and_floor_describe_what_the_limit_left(run, days):
    shown = answer(run("diff", "old.sps", "new.sps", "--limit", 2, "--format", "json"))
    assert (len(shown["entries"]), shown["exact"], shown["floor"]) == (2, False, 30)


def test_an_undersized_sketch_says_so_and_its_advice_works(run):
    save("flat.csv", ((index, 1) for index in range(400)))
    flags, rounds = ["-k", "10"], 0
    while advice := re.search(
        r"incomplete.*Try (-k \d+)",
        (done := run("top", "flat.csv", *COLUMNS, *SKETCHED, *flags)).stderr,
    ):
        assert "Exact" not in done.stdout
        flags, rounds = advice[1].split(), rounds + 1
    assert 1 <= rounds <= 2
    assert "Exact: 400 keys" in done.stdout


def test_a_list_that_is_sure_brings_no_warning(run, zipf):
    done = run("top", "zipf.csv", *COLUMNS, *SKETCHED, "--limit", 5)
    assert (done.stderr, "± stderr" in done.stdout) == ("", True)
    floor = float(re.search(r"beyond ±([\d,.]+)\.", done.stdout)[1].replace(",", ""))
    assert floor >= sorted(zipf.values())[-6]


def test_recount_gives_true_totals(run, zipf):
    estimated = values(run("top", "zipf.csv", *COLUMNS, *SKETCHED, "-k", 20, "--format", "json"))
    counted = values(
        run("top", "zipf.csv", *COLUMNS, *SKETCHED, "-k", 20, "--recount", "--format", "json")
    )
    assert estimated != counted == {key: zipf[key] for key in counted}
    assert list(counted.values()) == sorted(counted.values(), reverse=True)
    save("less.csv", [("visitor-1", 5)])
    change = values(
        run("diff", "zipf.csv", "less.csv", *COLUMNS, *SKETCHED, "--recount", "--format", "json")
    )
    assert change["visitor-1"] == 5 - zipf["visitor-1"]


def test_a_file_that_changes_before_the_recount_spoils_exact(run, monkeypatch):
    save("small.csv", [("a", 5), ("b", 3)])
    recount = _second_pass.recounted

    def change_then_recount(*arguments):
        save("small.csv", [("a", 5), ("b", 3), ("c", 900)])
        return recount(*arguments)

    command = "top", "small.csv", *COLUMNS, *SKETCHED, "--recount", "--format", "json"
    assert json.loads(run(*command).stdout)["exact"]
    monkeypatch.setattr(_second_pass, "recounted", change_then_recount)
    answer = json.loads(run(*command).stdout)
    assert not answer["exact"]
    assert answer["caveats"] == ["a file changed between the two readings of --recount"]


def test_fractions_print_without_rounding_dust(run):
    save("t.csv", [("a", 0.1), ("a", 0.2), ("b", 1234567.89)])
    assert values(run("top", "t.csv", *COLUMNS, "--format", "json")) == {"b": 1234567.89, "a": 0.3}


def test_merge_many_inputs_and_one_pass_agree(run, days):
    run("merge", "new.sps", "old.sps", "-o", "merged.out")
    run("sketch", "*.csv", *COLUMNS, "-k", 20, "-o", "glob.out")
    run("sketch", "old.sps", "new.csv", *COLUMNS, "-o", "mixed.out")
    assert Sketch.load("merged.out") == Sketch.load("glob.out") == Sketch.load("mixed.out")
    facts = dict(
        re.split(r"\s{2,}", line) for line in run("info", "merged.out").stdout.splitlines()
    )
    assert (facts["k"], facts["rows"], facts["key type"]) == ("20", "10,000", "text")


def test_whole_number_keys(run):
    save("t.csv", [("007", 2), ("7", 1), ("99", -5)])
    assert values(run("top", "t.csv", *COLUMNS, "--n", 100, "--format", "json")) == {99: -5, 7: 3}


def test_standard_input_takes_data_or_a_sketch(run, days, monkeypatch):
    for content in (gzip.compress(Path("new.csv").read_bytes()), Path("new.sps").read_bytes()):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert values(run("diff", "old.csv", "-", *COLUMNS, "--format", "json")) == days


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("diff old.sps seeded.sps", "old.sps and seeded.sps: seeds differ (0 and 7)"),
        ("merge old.sps seeded.sps -o old.sps", "the same --seed"),
        ("top old.sps -k 50", "old.sps was made with -k 20"),
        ("top old.sps --n 50", "made without --n"),
        ("top old.sps --recount", "old.sps is a sketch"),
        ("top cut.sps", "cut.sps"),
        ("top empty.sps", "empty.sps"),
        ("top absent.csv", "absent.csv: No such file"),
        ("diff - -", "only once"),
        ("merge old.csv -o x.sps", "not a sketch file"),
        ("top old.csv --scheme best", "unknown scheme"),
        ("top old.csv -k 99999999", "GiB"),
        ("top old.csv --plot out.doc", ".png"),
        ("top old.csv --key-type text --n 5", "--n"),
        ("sketch old.csv -o old.csv", "overwrite"),
        ("top old.svg --plot old.svg", "would overwrite old.svg"),
        ("sketch old.csv -o nowhere/x.sps", "no folder"),
        ("sketch old.csv --key user --weight user -o old.sps", "old.csv, line 2"),
    ],
)
def test_bad_input_ends_with_status_2_and_changes_nothing(run, args, message):
    save("old.csv", [("a", 1)])
    Sketch(20, keys="text").save("old.sps")
    Sketch(20, keys="text", seed=7).save("seeded.sps")
    Path("cut.sps").write_bytes(Path("old.sps").read_bytes()[:-5])
    Path("empty.sps").touch()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(*args.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_skipped_rows_are_reported_once(run):
    save("t.csv", [("a long enough key", 1), ("", 2), ("b", "x")])
    done = run("top", "t.csv", *COLUMNS, "--skip-bad-rows", "--recount")
    assert [line[:23] for line in done.stderr.splitlines()] == ["warning: skipped 1 row "] * 2


@pytest.mark.parametrize("terminal", [False, True])
def test_keys_stay_text(run, monkeypatch, terminal):
    save("t.csv", [(key, 100 - rank) for rank, key in enumerate(HOSTILE)])
    assert list(values(run("top", "t.csv", *COLUMNS, "--format", "json"))) == HOSTILE
    rows = list(csv.reader(io.StringIO(run("top", "t.csv", *COLUMNS, "--format", "csv").stdout)))
    assert [row[0] for row in rows[1:]] == [
        "\\x1b[31mred", *HOSTILE[1:3], "'=1+1", "''=x", "-5", "'@a", "a\nb", "日本\\u202e",
    ]  # fmt: skip
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    done = run("top", "t.csv", *COLUMNS)
    assert all(key in done.stdout for key in ("\\x1b[31mred", "[bold]x[/]", "a\\nb"))
    assert "\x1b[31m" not in done.stdout
    assert done.stderr == ""


def test_slow_work_on_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(_terminal, "QUIET_SECONDS", 0)
    shown = []
    with _terminal.progress("Reading", 4) as advance:
        advance(2)
        wait_for(lambda: shown.append(capsys.readouterr().err) or "50%" in "".join(shown))
    assert "Reading" in "".join(shown)


def test_plot(run, zipf):
    save("t.csv", [(key, 9000) for key in HOSTILE])
    done = run("top", "t.csv", "zipf.csv", *COLUMNS, "--limit", 20, "--plot", "out.png")
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    sketch = Sketch(20, keys="text")
    sketch.update(list(zipf), list(zipf.values()))
    found = sketch.recover().top(5)
    bars, errors = draw_recovery(found, "", signed=False).axes[0].containers
    assert [bar.get_width() for bar in bars] == found.values.tolist()
    spans = [end[0] - start[0] for start, end in errors.lines[2][0].get_segments()]
    assert spans == pytest.approx(4 * found.stderr)


def test_real_pipes_and_a_reader_that_leaves_early(tmp_path):
    command = f"'{sys.executable}' -X importtime -m sparsense"
    script = f"seq 9000 | {command} sketch - -k 9000 -o - | {command} top - | head -1"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["#", "key", "value"])
    assert not re.search("Traceback|Error|pandas|matplotlib", done.stderr)


def test_a_close_estimate_is_not_called_a_true_total(run):
    save("t.csv", [("big", 10**13), *((n, 1 + n % 7) for n in range(20_000))])
    asked = ("top", "t.csv", *COLUMNS, *SKETCHED, "--limit", 1)
    assert values(run(*asked, "--format", "json")) != {"big": 10**13}
    assert run(*asked).stdout.splitlines()[-1].startswith("Estimates.")
    assert run(*asked, "--recount").stdout.splitlines()[-1].startswith("True totals.")
