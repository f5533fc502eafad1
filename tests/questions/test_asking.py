"""Everyday questions of a log and a ledger, against DuckDB, by every way of reading."""

import datetime as dt
import json
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from sparsense.questions.counting import exact_count
from sparsense.tables.text import reader

START = dt.datetime(2025, 6, 2, 8, tzinfo=dt.UTC)


def traffic(count=3000):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "client": [f"10.{a}.{b}.{c}" for a, b, c in rng.integers(0, 4, (count, 3))],
            "time": [
                START + dt.timedelta(seconds=int(s)) for s in rng.integers(0, 5 * 3600, count)
            ],
            "path": [f"/api/v{n % 2}/items/{n}" for n in rng.integers(0, 30, count)],
            "status": rng.choice([200, 404, 500, 503], count),
            "bytes": rng.integers(1, 9000, count),
        }
    )


def ledger(count=1500):
    rng = np.random.default_rng(2)

    def money():
        return [
            Decimal(int(n)).scaleb(-2) if n % 3 else None for n in rng.integers(1, 10**7, count)
        ]

    return pd.DataFrame(
        {
            "payee": [f"payee number {n}" for n in rng.integers(0, 20, count)],
            "booked": [
                dt.date(2025, 1, 1) + dt.timedelta(int(n)) for n in rng.integers(0, 90, count)
            ],
            "credit": money(),
            "debit": money(),
            "side": rng.choice(["S", "H"], count),
            "note": rng.choice(["", "007", "7", "NA"], count),
        }
    )


def write_inputs(folder):
    log, book = traffic(), ledger()
    zone = dt.timezone(dt.timedelta(hours=-7))
    (folder / "access.log").write_text(
        "".join(
            f'{r.client} - - [{r.time.astimezone(zone):%d/%b/%Y:%H:%M:%S %z}] "GET {r.path}?q=1 '
            f'HTTP/1.1" {r.status} {r.bytes} "-" "curl/8 (x)"\n'
            for r in log.itertuples()
        )
    )
    log.to_parquet(folder / "access.parquet")
    log.assign(time=[int(t.timestamp() * 1000) for t in log.time]).to_json(
        folder / "access.jsonl", orient="records", lines=True
    )
    book.to_csv(folder / "book.csv", index=False)
    book.to_parquet(folder / "book.parquet")


HOUR = "strftime(time AT TIME ZONE 'UTC', '%Y-%m-%dT%H')"
TEN = "TIMESTAMPTZ '2025-06-02 10:00:00+00'"
NET = "coalesce(credit, 0) - coalesce(debit, 0)"
# The flags; then DuckDB's key, weight and filter.
QUESTIONS = {
    "access": [
        (
            ["--key", "path", "--weight", "bytes", "--where", "status >= 500"],
            "path",
            "bytes",
            "status >= 500",
        ),
        (["--key", "time:hour", "--key", "status"], f"{HOUR} || chr(9) || status", "1", "true"),
        (
            ["--key", "client:/24", "--where", "path!~v1", "--where", "status!=200"],
            r"regexp_replace(client, '\d+$', '0/24')",
            "1",
            "path NOT LIKE '%v1%' AND status != 200",
        ),
        (
            ["--key", "client", "--where", "time>=2025-06-02T12:00+02:00"],
            "client",
            "1",
            f"time >= {TEN}",
        ),
        (
            [
                "--extract",
                "path",
                r"/(api|x)/(?P<v>v\d)/\w+/(?P<id>\d+)",
                "--key",
                "v",
                "--weight",
                "id",
                "--where",
                "id<20",
            ],
            "split_part(path, '/', 3)",
            "split_part(path, '/', 5)::INT",
            "split_part(path, '/', 5)::INT < 20",
        ),
    ],
    "book": [
        (["--key", "payee", "--weight", "credit", "--minus", "debit"], "payee", NET, "true"),
        (
            ["--key", "booked:month", "--weight", "credit", "--negate-where", "side=S"],
            "strftime(booked, '%Y-%m')",
            "CASE WHEN side = 'S' THEN -credit ELSE credit END",
            "true",
        ),
        (
            ["--key", "payee", "--minus", "debit", "--where", "note=007"],
            "payee",
            "-debit",
            "note = '007'",
        ),
        (
            ["--key", "payee", "--where", "note=", "--where", "credit>50000.5"],
            "payee",
            "1",
            "note = '' AND credit > 50000.5",
        ),
        (["--key", "payee", "--where", "note<=7"], "payee", "1", "note IN ('007', '7')"),
    ],
}
FILES = ["access.log", "access.parquet", "access.jsonl", "book.csv", "book.parquet"]
CASES = [(name, *question) for name in FILES for question in QUESTIONS[name.split(".")[0]]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("inputs"))
    return folder


def truth(folder, name, key, weight, where):
    table = folder / f"{name.split('.')[0]}.parquet"
    query = f"SELECT {key}, sum({weight}) FROM '{table}' WHERE {where} GROUP BY 1"
    return {key: total for key, total in duckdb.sql(query).fetchall() if total}


def totals(done, exact=True):
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout, parse_float=Decimal)
    assert found["exact"] == exact
    return {entry["key"]: entry["value"] for entry in found["entries"]}


@pytest.mark.parametrize(("name", "flags", "key", "weight", "where"), CASES)
def test_answers_equal_duckdbs(run, monkeypatch, folder, name, flags, key, weight, where):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 20_000)
    expected, data = truth(folder, name, key, weight, where), folder / name
    assert totals(run("top", data, *flags, "--format", "json")) == expected
    again = run("top", data, *flags, "--scheme", "peeling", "--recount", "--format", "json")
    assert totals(again) == expected
    run("sketch", data, *flags, "-o", "t.sps")
    assert totals(run("top", "t.sps", "--format", "json")) == expected
    monkeypatch.setattr(exact_count, "MOST_KEYS", 2)
    assert totals(run("top", data, *flags, "--format", "json")) == expected


@pytest.mark.parametrize("more", [[], ["--scheme", "peeling", "--recount"]])
@pytest.mark.parametrize("inputs", [["access.log"], ["access.log", "access.parquet"]])
def test_two_parts_of_one_input(run, folder, inputs, more):
    parts = ["--old-where", "time<2025-06-02T10:00Z", "--new-where", "status>200"]
    weight = f"bytes * ((status > 200)::INT - (time < {TEN})::INT)"
    flags = ["--key", "path", "--weight", "bytes", *parts, *more, "--format", "json"]
    done = run("diff", *(folder / name for name in inputs), *flags)
    assert (totals(done), done.stderr) == (truth(folder, "access", "path", weight, "true"), "")


def test_a_second_pass_names_derived_keys(run):
    rows = [f"see /a/long/path/{n} now,{1000 - 990 * (n == 77)}\n" for n in range(4000)]
    Path("new.csv").write_text("text,n\n" + "".join(rows))
    Path("old.csv").write_text("text,n\n" + "".join(rows).replace(",10\n", ",9\n"))
    flags = ["--extract", "text", r"(?P<url>/\S+)", "--key", "url", "--weight", "n"]
    for side in ("old", "new"):
        run("sketch", f"{side}.csv", *flags, "-k", 5, "-o", f"{side}.sps")
    assert "#" in next(iter(totals(run("diff", "old.sps", "new.sps", "--format", "json"))))
    for given in (flags, []):
        done = run("diff", "old.sps", "new.sps", "--names", "new.csv", *given, "--format", "json")
        assert totals(done) == {"/a/long/path/77": 1}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--where", "status"], "--where 'status>=500'"),
        (["--where", "time>yesterday"], "neither a number nor a time"),
        (["--where", "n>1,000"], "neither a number nor a time"),
        (["--where", "time>01/02/2025"], "--dates dmy"),
        (["--where", "path~(?=a)"], "not a regular expression"),
        (["--negate-where", "=S"], "--negate-where takes COL OP VALUE"),
        (["--extract", "0", r"(\d+)"], "(?P<user>"),
        (["--extract", "0"], "a column and a pattern"),
        (["--dates", "german"], "dmy, mdy or ymd"),
    ],
)
def test_what_cannot_be_parsed_is_refused_before_reading(run, flags, message):
    done = run("top", "absent.csv", *flags)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_filter_that_matches_nothing_says_so(run, folder):
    done = run(
        "top", folder / "book.csv", "--key", "payee", "--where", "side=s", "--where", "note="
    )
    assert done.stderr == "warning: no row matches --where 'side=s'\n"
    assert "no row matches" in done.stdout


def test_a_real_name_wins(run):
    Path("t.csv").write_text("t:hour,t,0\nx,2025-06-02,y\n")
    keys = ["--key", "t:hour", "--key", "t:day", "--key", "0", "--format", "json"]
    assert totals(run("top", "t.csv", *keys)) == {"x\t2025-06-02\ty": 1}
    assert totals(run("top", "t.csv", *keys[4:])) == {"y": 1}


def test_whole_lines_and_yearless_times(run):
    Path("syslog").write_text("Feb 29 09:59:59 h a: user=al\nFeb 29 10:00:00 h a: user=jo\n")
    keys = [
        "--key",
        "time:hour",
        "--key",
        "u",
        "--extract",
        "0",
        r"user=(?P<u>\w+)",
        "--format",
        "json",
    ]
    for bound in ("2024-02-29T10:00", "Feb 29 10:00", "02-29T10"):
        assert totals(run("top", "syslog", *keys, "--where", f"time>={bound}")) == {
            "02-29T10\tjo": 1
        }


def test_long_numbers_are_ordered_exactly(run):
    Path("t.csv").write_text("id\n" + "".join(f"{2**63 + n}\n" for n in range(3)))
    done = run("top", "t.csv", "--key", "id", "--where", f"id>{2**63 + 1}", "--format", "json")
    assert totals(done) == {str(2**63 + 2): 1}


@pytest.mark.parametrize(
    ("new", "flags", "status"),
    [
        ("a,1\nb,2.5\n", [], 0),
        ("a,1\nb,2.51\n", [], 1),
        ("a,1\nb,2.51\n", ["--min-change", "0.02"], 0),
        ("a,1\nb,2.51\n", ["--min-change", "0.01"], 1),
        ("a,1\nb,2.5\nc,\n", [], 0),
        ("a,1\nb,2.5\n,9\n", ["--min-change", "5"], 1),
        ("a,1\nb,2.5\nc,x\n", ["--skip-bad-rows"], 1),
        (
            "".join(f"{n},1\n" for n in range(900)),
            ["--scheme", "peeling", "-k", 2, "--min-change", 2],
            1,
        ),
        (
            "".join(f"{n},1\n" for n in range(900)),
            ["--scheme", "peeling", "-k", 2, "--min-change", 99],
            0,
        ),
    ],
    ids=range(9),
)
def test_exit_code_is_zero_only_when_sure(run, new, flags, status):
    Path("old.csv").write_text("k,v\na,1\nb,2.5\n")
    Path("new.csv").write_text("k,v\n" + new)
    done = run("diff", "old.csv", "new.csv", "--key", "k", "--weight", "v", "--exit-code", *flags)
    assert done.returncode == status


def test_min_change_hides_and_says_so(run):
    Path("t.csv").write_text("k,v,day\na,1,1\na,9,2\nb,1,2\n")
    parts = ["--old-where", "day=1", "--new-where", "day=2", "--min-change", 5]
    lines = run("diff", "t.csv", "--key", "k", "--weight", "v", *parts).stdout.splitlines()
    assert lines[1].split() == ["1", "a", "+8"]
    assert lines[-1] == "Exact values: 1 key changed by at least 5, and 1 by less."


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("access.log", ["Combined Log Format", "referrer", "/api/v"]),
        ("access.jsonl", ["JSON Lines", "status"]),
        ("book.csv", ["comma, with a header", "6  note", "007"]),
        ("book.parquet", ["booked", "2025-0"]),
    ],
)
def test_info_shows_how_data_is_read(run, folder, name, said):
    shown = run("info", folder / name).stdout
    assert [text for text in said if text not in shown] == []
