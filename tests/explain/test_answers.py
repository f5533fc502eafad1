"""The numbers equal a plain group-by's, and the answer says how the tables were read."""

import csv
import io
import json
import pickle
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sparsense import explain
from sparsense.errors import InputError, LimitError
from sparsense.report.explanation_plot import draw_explanation
from tests.explain.requests import BY, MEASURES, held, measured, requests, worsened

EU_42 = {"region": "eu", "app": "4.2"}
OLD = requests(1, 8000)
NEW = worsened(requests(2, 8000), EU_42, "rate")


@pytest.fixture
def files(tmp_path):
    OLD.to_csv(tmp_path / "old.csv", index=False)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    return "old.csv", "new.csv"


def answer_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("kind", MEASURES)
def test_every_number_is_a_plain_group_bys(kind):
    new = worsened(worsened(requests(2, 12_000), EU_42, kind), {"path": "/c"}, kind)
    answer = explain(OLD, new, by=BY, **MEASURES[kind])
    assert len(answer.slices) == 2
    assert [answer.old, answer.new] == pytest.approx([measured(OLD, kind), measured(new, kind)])
    for side, frame in (("old", OLD), ("new", new)):
        rows = [held(frame, one.where) for one in answer.slices]
        parts = [*rows, ~np.any(rows, axis=0)]
        shown = [getattr(one, side) for one in (*answer.slices, answer.rest)]
        assert shown == pytest.approx([measured(frame[part], kind) for part in parts])
    effects = sum(one.effect for one in answer.slices)
    assert effects + answer.rest.effect == pytest.approx(answer.new - answer.old)
    assert answer.explained == pytest.approx(effects / (answer.new - answer.old))
    assert "some rows are in several slices" in answer.caveats[0]


def test_the_effects_of_a_sum_and_of_a_rate():
    (total,) = explain(OLD, NEW, by=BY, weight="ms").slices
    assert total.effect == pytest.approx(total.new - total.old)
    answer = explain(OLD, NEW, by=BY, rate="failed=1")
    (rate,) = answer.slices
    old_share, new_share = held(OLD, EU_42).mean(), held(NEW, EU_42).mean()
    assert (rate.old_share, rate.new_share) == pytest.approx((old_share, new_share))
    assert rate.mix == pytest.approx((new_share - old_share) * (rate.old - answer.rest.old))
    assert rate.effect == pytest.approx(rate.mix + new_share * (rate.new - rate.old))


def test_every_kind_of_input_gives_one_answer(run, files, tmp_path):
    flags = ("--rate", "failed=1", "--format", "json")
    wanted = answer_of(run("explain", *files, *flags))
    assert [one["where"] for one in wanted["slices"]] == [EU_42]
    assert wanted["read"] == {"rows": 16_000, "used": 16_000, "filtered": 0, "skipped": 0}
    OLD.astype({"region": "category"}).to_parquet(tmp_path / "old.parquet")
    NEW.to_json(tmp_path / "new.jsonl.gz", orient="records", lines=True)
    with sqlite3.connect(tmp_path / "both.db") as database:
        OLD.to_sql("a", database, index=False)
        NEW.to_sql("b", database, index=False)
    database.close()
    assert answer_of(run("explain", "old.parquet", "new.jsonl.gz", *flags)) == wanted
    assert answer_of(run("explain", "both.db", "--table", "a", "--table", "b", *flags)) == wanted
    assert explain(OLD, pl.from_pandas(NEW), rate="failed=1").to_dict() == wanted


def test_threads_do_not_change_the_answer(tmp_path, monkeypatch):
    both = pd.concat([OLD.assign(day=1), NEW.assign(day=2)] * 12).assign(ms=lambda f: f.ms / 7)
    both["user"] = np.arange(len(both)) // 100
    both.to_parquet(tmp_path / "both.parquet", row_group_size=20_000)
    answers = []
    for threads in "14":
        monkeypatch.setenv("SPARSENSE_NUM_THREADS", threads)
        answers.append(
            explain(tmp_path / "both.parquet", mean="ms", old_where="day=1", new_where="day=2")
        )
    assert answers[0] == answers[1]
    assert "user" in answers[0].left_out  # It was dropped halfway, and the sums were merged.
    assert answers[0].old == pytest.approx(OLD.ms.mean() / 7)


def test_the_default_columns_and_the_reasons():
    def dressed(frame, day):
        count = len(frame)
        return frame.assign(
            request=[f"r{day}-{row}" for row in range(count)],
            time=pd.Timestamp(2025, 6, day) + pd.to_timedelta(np.arange(count), "s"),
            batch=f"b{day}",
            store_id=np.arange(count) % 150,
            qty=np.arange(count) % 3,
            env="prod",
            tags=[[1]] * count,
        )

    answer = explain(dressed(OLD, 1).assign(note="x"), dressed(NEW, 2), rate="failed=1")
    assert answer.by == (*BY, "items", "store_id")
    assert answer.left_out == {
        "failed": "part of the measure",
        "ms": "a measurement",
        "qty": "a measurement",
        "request": "over 1,000 values",
        "time": "a time",
        "batch": "no value is on both sides",
        "env": "one value",
        "tags": "a list or a record",
        "note": "not in every input",
    }


def test_one_table_with_overlapping_sides_and_undecided_rows(run, tmp_path):
    rows = ["1,a,5", "2,a,50", "2,b,7", "3,b,70", "3,a,oops", "3,a,1", "4,a,1", "soon,a,1"]
    (tmp_path / "t.csv").write_text("day,k,ms\n" + "\n".join(rows))
    sides = ("--old-where", "day<=2", "--new-where", "day>=2", "--new-where", "day<4")
    answer = answer_of(run("explain", "t.csv", *sides, "--rate", "ms>10", "--format", "json"))
    assert (answer["old"], answer["new"]) == (1 / 3, 2 / 4)
    assert answer["read"] == {"rows": 8, "used": 5, "filtered": 1, "skipped": 2}
    assert "2 rows left out as unreadable" in answer["caveats"]
    assert answer["left_out"]["day"] == "part of the split"


def test_missing_numbers_are_counted_and_a_missing_value_is_a_value():
    old = OLD.assign(ms=OLD.ms.where(OLD.path != "/a"))
    new = NEW.assign(region=NEW.region.where(NEW.index % 4 != 0))
    with pytest.warns(UserWarning, match="skipped"):
        answer = explain(old, OLD, by=BY, mean="ms")
    assert answer.old == pytest.approx(old.ms.mean())
    assert answer.caveats[0] == f"{old.ms.isna().sum():,} rows left out with no weight"
    assert [one.where for one in explain(OLD, new, by=BY).slices] == [{"region": ""}]
    with pytest.warns(UserWarning, match="only one of"):
        answer = explain(old, OLD, by=BY, weight="ms", per="items")
    assert answer.old == pytest.approx(old.ms.sum() / old["items"].sum())


def test_decimal_commas_differences_and_signs(run, tmp_path):
    (tmp_path / "a.csv").write_text("k;in;out;type\na;0,10;;sale\nb;0,20;1,5;sale\n")
    (tmp_path / "b.csv").write_text("k;in;out;type\na;0,10;;refund\nb;0,7;0,1;sale\n")
    flags = ("--weight", "in", "--minus", "out", "--negate-where", "type=refund")
    answer = answer_of(run("explain", "a.csv", "b.csv", *flags, "--format", "json"))
    assert (answer["old"], answer["new"], answer["by"]) == (-1.2, 0.5, ["k"])


def test_buckets_networks_and_patterns_in_a_log(run, tmp_path):
    line = '10.{}.0.{} - - [0{}/Jun/2025:{:02}:00:00 +0000] "GET /a HTTP/1.1" {} 9 "-" "app/{}"\n'
    lines = [
        line.format(row % 5, row % 200, day, row % 7, 500 if fails else 200, row % 3)
        for day in (1, 2)
        for row in range(4000)
        for fails in [row % 97 == 0 or (day, row % 5, row % 7) == (2, 1, 3)]
    ]
    (tmp_path / "access.log").write_text("".join(lines))
    common = ["explain", "access.log", "--rate", "status>=500", "--format", "json"]
    common += ["--old-where", "time<2025-06-02", "--new-where", "time>=2025-06-02"]
    common += ["--extract", "agent", r"app/(?P<version>\d)"]
    answer = answer_of(run(*common, "--by", "client:/16", "--by", "time:hour", "--by", "version"))
    assert answer["slices"][0]["where"] == {
        "client:/16": "10.1.0.0/16",
        "time:hour": "2025-06-02T03",
    }
    assert "the time buckets are in UTC (see --zone)" in answer["caveats"]
    assert answer_of(run(*common))["by"] == ["client", "agent", "version"]


def test_the_table_csv_and_plot(run, files, tmp_path):
    answer = explain(OLD, NEW, rate="failed=1")
    (one,) = answer.slices
    lines = run("explain", *files, "--rate", "failed=1", "--plot", "why.svg").stdout.splitlines()
    assert lines[0].startswith(f"Share of rows with failed=1: {answer.old:.2%} -> {answer.new:.2%}")
    assert lines[3].split()[:4] == ["region=eu,", "app=4.2", f"{one.old:.2%}", f"{one.new:.2%}"]
    assert "Read 16,000 rows as CSV: all used." in lines
    assert lines[-1].endswith("is left.")
    assert (tmp_path / "why.svg").stat().st_size
    bars = draw_explanation(answer).axes[0].patches
    assert (bars[0].get_x(), bars[0].get_width()) == pytest.approx((answer.old, one.effect))
    done = run("explain", *files, "--rate", "failed=1", "--format", "csv")
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert (row["slice"], float(row["effect"])) == ("region=eu, app=4.2", one.effect)
    assert "Sliced by" in done.stderr


def test_users_text_stays_text():
    odd = "<b>$x$\x1b[2J"
    old, new = (frame.replace({"region": {"eu": odd}}) for frame in (OLD, NEW))
    answer = explain(old, new, rate="failed=1")
    assert answer.slices[0].where["region"] == odd
    assert "region=<b>$x$\\x1b[2J" in str(answer)
    assert "region=&lt;b&gt;$x$\\x1b[2J" in answer._repr_html_()
    assert pickle.loads(pickle.dumps(answer)) == answer


def test_too_many_combinations_name_the_column_to_drop():
    rows = np.arange(600_000)
    frame = pl.DataFrame({"a": rows % 7, "user": rows // 3, "b": rows % 3})
    with pytest.raises(LimitError, match=r"500,000 .* user has the most .* --by a --by b"):
        explain(frame, frame, by=["a", "user", "b"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--mean", "ms", "--weight", "ms"), "Give only one"),
        (("--per", "items"), "Give it with --weight"),
        (("--rate", "failed"), "--rate takes COL OP VALUE"),
        (("--by", "regio"), "Did you mean 'region'"),
        (("--by", "region", "--by", "1"), "names the column region twice"),
        (("--new-where", "region=mars"), "the new side has no usable rows"),
        (("--mean", "region"), "line 2"),
        (("--weight", "ms", "--per", "failed", "--where", "failed=0"), "failed sums to 0"),
        (("--plot", "why.gif"), "cannot tell how to draw"),
    ],
)
def test_bad_input_is_named(run, files, flags, message):
    done = run("explain", *files, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_inputs_that_cannot_be_explained(run, files):
    run("sketch", "old.csv", "--key", "region", "-o", "old.sps")
    assert "is a sketch" in run("explain", "old.sps", "new.csv").stderr
    assert "needs two sides" in run("explain", "old.csv").stderr
    with pytest.raises(InputError, match=r"no column is fit to slice by \(ms: a measurement\)"):
        explain(OLD[["ms"]], NEW[["ms"]])
