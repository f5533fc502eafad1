"""No line is passed over, and no flag ignored, without the answer saying so."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense import Fingerprint, compare
from tests.compare.files import KEY, counts, write

pytestmark = pytest.mark.usefixtures("small_files")


def test_the_rows_of_both_sides_are_counted(run, ask, store):
    flags = (*KEY, "--where", "price<3")
    read = {"rows": 8, "used": 4, "filtered": 4, "skipped": 0}
    assert ask("old.csv", "new.csv", *flags)["read"] == read
    assert compare("old.csv", "new.csv", "id", where="price<3").read == read
    line = "Read 8 rows as CSV: 4 used, 4 filtered out.\n"
    assert f"{line}Exact" in run("compare", "old.csv", "new.csv", *flags).stdout
    assert line in run("compare", "old.csv", "new.csv", *flags, "--format", "csv").stderr
    made = run("fingerprint", "old.csv", *flags, "-o", "old.spf")
    assert made.stderr == "Read 4 rows as CSV: 2 used, 2 filtered out.\n"
    assert ask("old.spf", "new.csv")["read"] == {name: n // 2 for name, n in read.items()}
    assert "read" not in ask("old.spf", store("new", *flags))


def test_the_verdict_names_a_stored_filter(run, store):
    stored = store("old", *KEY, "--where", "price<2")
    for other in ("new.csv", store("new", *KEY, "--where", "price<2")):
        assert "Only the rows where price<2 were compared" in run("compare", stored, other).stdout


def test_a_fingerprint_keeps_the_zone_of_its_filter(run, ask, store):
    write(a="id,t\n1,2025-06-01T22:30Z\n", b="id,t\n1,2025-06-01T22:45Z\n")
    stored = store("a", *KEY, "--where", "t>=2025-06-02", "--zone", "Europe/Berlin")
    assert counts(ask(stored, "b.csv")) == (0, 0, 1)
    assert "conflicts with --zone UTC" in run("compare", stored, "b.csv", "--zone", "UTC").stderr


def test_a_filter_that_misses_by_its_spelling(run):
    for name, cell in (("a", "x"), ("b", "y")):
        pq.write_table(pa.table({"id": [1], "p": [2.5], "v": [cell]}), f"{name}.parquet")
    done = run("compare", "a.parquet", "b.parquet", *KEY, "--where", "p=2.50", "--exit-code")
    assert (done.returncode, "Not exact" in done.stdout, "p=2.50" in done.stderr) == (1, True, True)


@pytest.mark.parametrize(
    ("old", "new", "flags", "doubt"),
    [
        ("x,y,z\n1,2,3\n,,\n", "x,y,z\n1,2,3\n", (), "a.csv has 1 while b.csv has 0"),
        ("x,y\n1,2\n", "x,y\nx,y\n1,2\nx,y\n", (), "Repeated headers are not compared"),
        ("kim,,\nlee,x,riga\nmo,y,bern\n", "lee,x,riga\nmo,y,bern\n", ("--key", 1), "'kim,,'"),
        ("kim,riga\nlee,bern\n", "KIM,riga\nlee,bern\n", (), "taken for headers"),
    ],
)
def test_lines_that_were_not_compared(run, ask, old, new, flags, doubt):
    write(a=old, b=new)
    done = run("compare", "a.csv", "b.csv", *flags, "--exit-code")
    assert (done.returncode, "Not exact" in done.stdout, doubt in done.stdout) == (1, True, True)
    assert counts(ask("a.csv", "a.csv", *flags)) == (0, 0, 0)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("7,8,9\n1,2,3\n,,\n", "7,8,9\n1,2,3\n", "empty rows are not compared"),
        ("x,y\n1,2\n", "x,y\n1,2\nx,y\n", "repeated headers are not compared"),
        ("kim,,\nlee,x,riga\nmo,y,bern\n", "lee,x,riga\nmo,y,bern\n", "taken for titles"),
        ("kim,,\nlee,x,riga\nmo,y,bern\n", "kai,,\nlee,x,riga\nmo,y,bern\n", "taken for titles"),
        ("kim,riga\nlee,bern\n", "KIM,riga\nlee,bern\n", "taken for headers"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fingerprint_records_the_lines_that_it_did_not_hash(ask, old, new, doubt):
    write(a=old, b=new)
    a, b = Fingerprint("a.csv", key=1), Fingerprint("b.csv", key=1)
    for name, fingerprint in {"a": a, "b": b, "both": a + b, "twice": b + b}.items():
        fingerprint.save(f"{name}.spf")
    for sides in (("a.spf", "b.csv"), ("a.csv", "b.spf"), ("a.spf", "b.spf")):
        answer = ask(*sides)
        assert not answer["exact"]
        assert doubt in " ".join(answer["caveats"])
    assert not ask("twice.spf", "both.spf")["exact"]
    assert counts(ask("a.spf", "a.csv")) == counts(ask("b.csv", "b.spf")) == (0, 0, 0)
    assert counts(ask("both.spf", "?.csv")) == (0, 0, 0)


def test_beside_a_fingerprint_such_lines_are_named(ask, store):
    write(a="kim,riga\nlee,bern\n", b="KIM,riga\nlee,bern\n", c="kim,riga\nlee,bern\n,\n")
    stored = store("a")
    assert not ask(stored, "b.csv")["exact"]
    assert "has 0 while c.csv has 1" in ask(stored, "c.csv")["caveats"][0]
    with pytest.warns(UserWarning, match="Passed over 1 empty row"):
        Fingerprint("c.csv")


def test_a_flag_that_names_a_column_confirms_the_header(ask):
    write(a="name,town\nlee,bern\n", b="name,city\nlee,bern\n")
    assert counts(ask("a.csv", "b.csv", "--rename", "town=city")) == (0, 0, 0)


def test_a_file_without_a_header_is_matched_by_position(ask):
    write(a="7,x\n8,y\n")
    pq.write_table(pa.table({"id": [7, 8], "v": ["x", "z"]}), "b.parquet")
    for sides in (("a.csv", "b.parquet"), ("b.parquet", "a.csv")):
        answer = ask(*sides, "--no-header", "--key", 1)
        assert (counts(answer), "by position" in answer["caveats"][0]) == ((0, 0, 1), True)


def test_titles_above_a_sure_header_may_differ(ask):
    write(a="Made on Monday\n\nid,v\n1,2\n3,4\n", b="Made on Friday\n\nid,v\n1,2\n3,4\n")
    assert counts(ask("a.csv", "b.csv", *KEY)) == (0, 0, 0)


def test_as_text_sees_spaces_and_quoted_blanks(ask):
    write(a='id,v\n1, kim\n2,""\n3,"x"\n4,\n', b="id,v\n1,kim\n2,\n3,x\n4,\n")
    assert counts(ask("a.csv", "b.csv", *KEY)) == (0, 0, 0)
    rows = ask("a.csv", "b.csv", *KEY, "--as-text", "v", "--where", "id!=3")["rows"]
    assert [row["columns"]["v"] for row in rows] == [[" kim", "kim"], ["", None]]


@pytest.mark.parametrize(
    ("args", "flag"),
    [
        ("compare old.csv new.csv --names old.csv", "--names"),
        ("compare old.csv new.csv --sheet one", "--sheet one"),
        ("compare old.csv new.csv --table one", "--table"),
        ("compare old.csv new.csv --dates dmy", "--dates dmy"),
        ("compare old.csv new.csv --zone +01:00", "--zone +01:00"),
        ("compare old.csv new.csv --ignore city --as-text city", "--as-text city"),
        ("compare old.csv new.csv --key id --ignore city --tolerance city=1", "--tolerance city"),
        ("compare old.csv new.csv --key id --tolerance price=1s", "--tolerance price=1s"),
        ("compare t.parquet t.parquet --delimiter ;", "--delimiter ';'"),
        ("compare t.parquet t.parquet --decimal comma", "--decimal"),
        ("compare t.parquet t.parquet --round 2", "--round"),
        ("compare old.spf old.spf --encoding utf-8", "--encoding utf-8"),
        ("compare old.spf new.csv --ignore cost", "--ignore cost"),
        ("fingerprint old.csv --dates dmy -o a.spf", "--dates dmy"),
        ("fingerprint t.parquet --no-header -o a.spf", "--no-header"),
        ("fingerprint old.csv --ignore city --as-text city -o a.spf", "--as-text city"),
    ],
)
def test_a_flag_without_effect_is_named(run, store, args, flag):
    pq.write_table(pa.table({"id": [1], "v": ["1.234"]}), "t.parquet")
    store("old", *KEY)
    done = run(*args.split())
    [warning] = done.stderr.splitlines()
    assert (done.returncode, flag in warning, "has no effect" in warning) == (0, True, True)


def test_flags_with_an_effect_give_no_warning(run):
    flags = "--round 1 --decimal point --delimiter , --header --as-text city --tolerance price=1"
    assert run("compare", "old.csv", "new.csv", *KEY, *flags.split()).stderr == ""


def test_help_does_not_say_that_the_decimal_mark_is_detected(run):
    for command in ("compare", "fingerprint"):
        assert "which is not detected" in " ".join(run(command, "--help").stdout.split())
