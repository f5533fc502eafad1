"""`compare` on the command line."""

import csv
import io
import json
import subprocess
import sys

import pytest

from sparsense import compare
from sparsense.errors import InputError
from sparsense.questions.compare.join.matching import RowMatching
from tests.compare.files import FILES, KEY, counts, write

pytestmark = pytest.mark.usefixtures("small_files")


def test_json(ask):
    def row(change, key, **columns):
        return {"change": change, "key": [key], "named": True, "columns": columns}

    assert ask("old.csv", "new.csv", *KEY) == {
        **{"exact": True, "added": 1, "removed": 1, "changed": 2},
        "read": {"rows": 8, "used": 8, "filtered": 0, "skipped": 0},
        "rows": [
            row("changed", "2", city=["Rome", "Bern"]),
            row("removed", "3", price=["3", None], city=["Riga", None]),
            row("changed", "customer-4", price=["4", "4.001"]),
            row("added", "5", price=[None, "5"], city=[None, "Lima"]),
        ],
    }


def test_csv_has_a_line_a_cell(run):
    lines = run("compare", "old.csv", "new.csv", *KEY, "--format", "csv").stdout.splitlines()
    assert lines[:3] == [
        "change,id,column,old,new",
        "changed,2,city,Rome,Bern",
        "removed,3,price,3,",
    ]


def test_the_table_and_its_colours(run, monkeypatch):
    plain = run("compare", "old.csv", "new.csv", *KEY).stdout
    assert "changed  2           city: Rome → Bern\n" in plain
    assert "Changes by column: price 1, city 1." in plain
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "\x1b[31mRome\x1b[0m → \x1b[32mBern" in run("compare", "old.csv", "new.csv", *KEY).stdout


def test_a_long_cell_shows_where_it_changed(run):
    write(a=f"id,v\n1,{'x' * 500}A{'y' * 500}\n", b=f"id,v\n1,{'x' * 500}B{'y' * 500}\n")
    shown = run("compare", "a.csv", "b.csv", *KEY).stdout
    assert ("xAy" in shown, "xBy" in shown, len(shown) < 400) == (True, True, True)


def test_users_text_stays_text(run, ask):
    write(a="id,=v\n=1+1,x\n", b='id,=v\n=1+1,"@cmd\x1b[2J\r"\n')
    table, cells = (
        run("compare", "a.csv", "b.csv", *KEY, "--format", f).stdout for f in ("table", "csv")
    )
    assert "\x1b" not in table + cells
    assert [*csv.reader(io.StringIO(cells))][1:] == [
        ["changed", "'=1+1", "'=v", "x", "'@cmd\\x1b[2J\\r"]
    ]
    assert ask("a.csv", "b.csv", *KEY)["rows"][0]["columns"] == {"=v": ["x", "@cmd\x1b[2J\r"]}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--round", "2"], (1, 1, 1)),
        (["--ignore", "city"], (1, 1, 1)),
        (["--as-text", "price"], (1, 1, 3)),
        (["--where", "price<3"], (0, 0, 1)),
    ],
)
def test_flags_work_alike_on_data_and_fingerprints(ask, store, flags, expected):
    old, new = store("old", *KEY, *flags), store("new", *KEY, *flags)
    assert counts(ask("old.csv", "new.csv", *KEY, *flags)) == expected
    for sides in ((old, "new.csv"), ("old.csv", new), (old, new)):
        assert counts(ask(*sides)) == counts(ask(*sides, *KEY, *flags)) == expected


def test_rounding_spares_a_key_but_not_a_whole_row(ask):
    write(a="id,v\n1.1,1.1\n", b="id,v\n1.2,1.2\n")
    assert counts(ask("a.csv", "b.csv", *KEY, "--round", 0)) == (1, 1, 0)
    assert counts(ask("a.csv", "b.csv", "--round", 0)) == (0, 0, 0)


def test_a_column_on_one_side_is_a_difference(run, ask, store):
    same = ("compare", "town.csv", "old.csv", *KEY, "--rename", "town=city", "--exit-code")
    done = run(*same)
    assert (done.returncode, "Only town.csv has the column 'note'" in done.stdout) == (1, True)
    assert run(*same, "--ignore", "note").returncode == 0
    beside = ask(store("old", *KEY), "town.csv", "--rename", "city=town")
    assert beside["caveats"] == ["only town.csv has the column 'note'"]


@pytest.mark.parametrize("name", ["town", "city"])
def test_a_renamed_column_goes_by_either_name(ask, store, name):
    flags = ("--key", name, "--rename", "town=city", "--where", f"{name}!=Oslo", "--ignore", "note")
    assert counts(ask("town.csv", "new.csv", *flags)) == (2, 2, 1)
    town = store("town", *flags)
    assert counts(ask(town, "new.csv")) == counts(ask(town, "new.csv", *flags)) == (2, 2, 1)
    assert counts(ask(town, "town.csv")) == (0, 0, 0)


def test_names_that_differ_in_case_are_matched_and_said(ask, store):
    write(upper=FILES["new.csv"].replace("price,id,city", "PRICE,ID,City"))
    assert "took the column" in ask("old.csv", "upper.csv", *KEY)["caveats"][0]
    assert counts(ask(store("old", *KEY), store("upper", *KEY))) == (1, 1, 2)


def test_two_columns_of_one_name_are_both_compared(ask):
    write(a="id,v,v\n1,2,3\n", b="id,v,v\n1,2,4\n")
    assert ask("a.csv", "b.csv", *KEY)["rows"][0]["columns"] == {"v (2)": ["3", "4"]}


def test_repeated_keys_are_reported_even_if_they_cancel(run):
    write(a="id,v\n7,a\n7,b\n8,c\n", b="id,v\n8,c\n7,b\n7,a\n")
    done = run("compare", "a.csv", "b.csv", *KEY, "--exit-code")
    assert (done.returncode, "1 key is repeated in b.csv: '7'" in done.stdout) == (0, True)


def test_an_empty_file_has_no_rows(ask, store):
    write(empty="", header="id,city,price\n")
    assert counts(ask("empty.csv", "old.csv", *KEY)) == (4, 0, 0)
    assert counts(ask("empty.csv", "empty.csv", *KEY)) == (0, 0, 0)
    assert counts(ask("old.csv", "header.csv", *KEY)) == (0, 4, 0)
    assert counts(ask(store("old", *KEY), "empty.csv")) == (0, 4, 0)


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('192.0.2.{} - - [01/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 200 10 "-" "curl"{}', "1"),
        ("id={} level=info msg=hello{}", "id"),
    ],
)
def test_what_a_log_has_beyond_its_fields_counts(run, ask, monkeypatch, line, key):
    monkeypatch.setattr("sparsense.tables.text.reader.BLOCK_BYTES", 500)
    for side in "ab":
        lines = [line.format(n, f" x=1 y={side}" * (n == 199)) for n in range(200)]
        write(**{f"{side}.log": "\n".join(lines)})
    assert list(ask("a.log", "b.log", "--key", key)["rows"][0]["columns"]) == ["whole line"]
    for flags, expected in (((), (1, 1, 0)), (("--key", key), (0, 0, 1))):
        run("fingerprint", "a.log", *flags, "-o", "a.spf")
        assert counts(ask("a.log", "b.log", *flags)) == counts(ask("a.spf", "b.log")) == expected


def test_a_late_line_with_more_words_is_not_overlooked(run, monkeypatch):
    monkeypatch.setattr("sparsense.tables.text.reader.BLOCK_BYTES", 500)
    lines = "\n".join(f"{n} lines of many words differ in length by nature" for n in range(200))
    write(**{"a.log": f"{lines} a", "b.log": f"{lines} b"})
    assert run("compare", "a.log", "b.log", "--exit-code").returncode != 0


def test_a_field_that_a_log_declares_later_counts(ask):
    lines = "#Fields: id path\n1 /a\n#Fields: id path more\n2 /b "
    write(**{"a.log": f"{lines}x\n", "b.log": f"{lines}y\n"})
    assert counts(ask("a.log", "b.log", *KEY)) == (0, 0, 1)


def test_rows_left_out_spoil_exact(run, ask, store):
    write(bad=FILES["old.csv"] + "9,x,1,too,many\n")
    flags = (*KEY, "--skip-bad-rows")
    assert not ask("old.csv", "bad.csv", *flags)["exact"]
    assert not ask("old.csv", store("bad", *flags))["exact"]
    assert run("compare", "old.csv", "bad.spf", "--exit-code").returncode == 1


@pytest.mark.parametrize(
    ("args", "complaint"),
    [
        ("compare old.csv town.csv --key city", "town.csv has no column 'city'"),
        ("compare old.csv new.csv --key id --ignore id", "both --key and --ignore"),
        ("compare old.csv new.csv --rename city", "OLD=NEW"),
        ("compare old.csv new.csv --ignore citty", "no column 'citty'"),
        ("compare *.csv new.csv", "must have the same columns"),
        ("fingerprint old.csv -o old.csv", "would overwrite"),
        ("fingerprint old.csv -k 99999999999 -o a.spf", "k must be between"),
    ],
)
def test_bad_requests(run, args, complaint):
    done = run(*args.split())
    assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("stored", [False, True])
def test_a_pipe_is_read_once_and_little_is_imported(ask, store, stored):
    old = store("old", *KEY) if stored else "old.csv"
    command = [sys.executable, "-X", "importtime", "-m", "sparsense", "compare", old, "-", *KEY]
    done = subprocess.run(
        [*command, "--format", "json"], input=FILES["new.csv"], capture_output=True, text=True
    )
    assert json.loads(done.stdout) == ask(old, "new.csv", *KEY)
    assert [name for name in ("pyarrow", "rich", "scipy") if f" {name}\n" in done.stderr] == []


def test_a_file_that_changes_between_passes_is_refused(monkeypatch):
    def run_and_write(matching, keyed, run=RowMatching.run):
        run(matching, keyed)
        write(new=FILES["old.csv"])

    monkeypatch.setattr(RowMatching, "run", run_and_write)
    with pytest.raises(InputError, match="changed while"):
        compare("old.csv", "new.csv", "id")
