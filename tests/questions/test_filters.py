"""Filters have three outcomes, flags are never ignored in silence, and every row is counted."""

import datetime as dt
import json
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sparsense import sketch_table
from sparsense.values.dates.zones import Zone


@pytest.fixture
def ask(run):
    """Write t.csv, run `top` on it, and return the totals, the JSON answer and the warnings."""

    def ask(text, *flags):
        Path("t.csv").write_text(text, encoding="utf-8")
        done = run("top", "t.csv", "--key", "k", *flags, "--format", "json")
        assert done.returncode == 0, done.stderr
        found = json.loads(done.stdout)
        read = found["read"]
        assert read["rows"] == read["used"] + read["filtered"] + read["skipped"]
        return {entry["key"]: entry["value"] for entry in found["entries"]}, found, done.stderr

    return ask


ORDERS = "k,n,side\na,7,in\nb,7 kg,in\nc,NA,in\nd,-1,in\ne,lots,out\nf,,out\n"


def test_a_cell_that_an_ordering_cannot_read_is_skipped_and_named(ask, run):
    totals, found, said = ask(ORDERS, "--where", "n>0")
    assert (totals, found["exact"]) == ({"a": 1}, False)
    assert found["read"] == {"rows": 6, "used": 1, "filtered": 3, "skipped": 2}
    assert "t.csv, line 3: '7 kg' is not a number" in said
    shown = run("top", "t.csv", "--key", "k", "--where", "n>0").stdout
    assert "Read 6 rows as CSV: 1 used, 3 filtered out, 2 skipped.\nNot exact" in shown


@pytest.mark.parametrize("order", [1, -1])
def test_unless_another_condition_rules_its_row_out(ask, order):
    where = ["--where=n>0", "--where=k!=b", "--where=side=in"][::order]
    totals, found, said = ask(ORDERS, *where)
    assert (totals, found["exact"], said) == ({"a": 1}, True, "")
    _, found, said = ask(ORDERS, *["--where=n>0", "--where=k!=b"][::order])
    assert (found["read"]["skipped"], "line 6: 'lots'" in said) == (1, True)


def test_signs_and_sides_have_three_outcomes_too(ask, run):
    totals, found, _ = ask(ORDERS, "--negate-where", "n<0")
    assert (totals, found["exact"]) == ({"a": 1, "c": 1, "d": -1, "f": 1}, False)
    sides = ["--old-where=n>100", "--new-where=n>200", "--exit-code", "--format=json"]
    done = run("diff", "t.csv", "--key=k", *sides)
    assert done.returncode == 1
    assert json.loads(done.stdout)["read"] == {"rows": 6, "used": 0, "filtered": 4, "skipped": 2}


def test_a_bucket_that_cannot_be_made_is_not_a_missing_value(ask):
    text = "k,t\na,2025-06-02 10:00\nb,soon\nc,\n"
    totals, found, said = ask(text, "--where", "t:day=2025-06-02")
    assert (totals, found["exact"], "'soon' is not a time" in said) == ({"a": 1}, False, True)
    assert ask(text, "--where", "t:day!=")[1]["exact"]


HOSTS = 'k,ip,s\na,10.1.2.3,500\nb,"192.0.2.7, 10.0.0.1",502\nc,2001:db8::5,"x,y"\nd,-,\n'


@pytest.mark.parametrize(
    ("condition", "keys"),
    [
        ("s in 500,502", "ab"),
        ("s IN (500, 'x,y')", "ac"),
        ("s not in 500,502", "cd"),
        ("ip in 10.0.0.0/8", "a"),
        ("ip in 2001:db8::/32,192.0.2.7/24", "bc"),
        ("ip not in 10.0.0.0/8,2001:db8::5", "b"),
        ("ip in 0.0.0.0/0", "ab"),
        ("s!=a in b", "abcd"),
    ],
)
def test_lists_and_networks(ask, condition, keys):
    totals, found, said = ask(HOSTS, "--where", condition)
    assert ("".join(sorted(totals)), found["exact"], said) == (keys, True, "")


def test_what_is_no_address_is_undecided(ask):
    totals, found, said = ask(HOSTS + "e,db.internal,1\n", "--where", "ip not in 10.0.0.0/8")
    assert (sorted(totals), found["exact"]) == (["b", "c"], False)
    assert "'db.internal' is not an IP address" in said


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ('k="a"', "leave them out: 'k=a'"),
        ("s=500 OR s=502", "Repeat the flag"),
        ("ip=10.0.0.0/8", "'ip in 10.0.0.0/8'"),
        ("s=500.0", "'500', which is equal as a number"),
    ],
)
def test_an_equality_that_looks_mistaken(ask, run, condition, advice):
    totals, found, said = ask(HOSTS, "--where", condition)
    assert (totals, found["exact"], advice in said) == ({}, False, True)
    assert run("diff", "t.csv", "t.csv", "--where", condition, "--exit-code").returncode == 1
    _, found, said = ask(HOSTS, "--where", condition.replace("=", "!=", 1))
    assert (found["exact"], len(found["caveats"]), "warning" in said) == (True, 1, True)


def test_it_is_no_mistake_where_a_cell_has_that_text(ask):
    assert ask("k,net\na,10.0.0.0/8\nb,x\n", "--where", "net=10.0.0.0/8")[::2] == ({"a": 1}, "")


def test_several_columns_are_subtracted(ask, run):
    text = "k,gross,fee,tax\na,10.5,1,0.25\na,,2,\nb,,,\n"
    flags = ["--weight=gross", "--minus=fee", "--minus=tax"]
    assert ask(text, *flags)[0] == {"a": 7.25}
    run("sketch", "t.csv", "--key=k", *flags, "-o", "t.sps")
    assert run("diff", "t.sps", "t.csv", "--exit-code").returncode == 0
    with pytest.warns(UserWarning, match="skipped 1 row"):
        assert sketch_table("t.csv", "k", minus=["fee", "tax"]).recover().to_dict() == {"a": -3.25}


def test_debits_that_carry_their_sign(ask):
    flags = ["--weight=c", "--minus=d"]
    assert "every amount in 'd' is negative" in ask("k,c,d\na,9,\na,,-2\n", *flags)[2]
    assert ask("k,c,d\na,9,3\na,,-2\n", *flags)[2] == ""


def test_patterns_say_what_they_missed(ask):
    text = "k,m\na,by zoë in 5s\nb,by al in 2.5s\n"
    _, found, said = ask(text, "--extract", "m", r"in (?P<s>\d+)s", "--weight=s")
    assert (found["exact"], "--extract found no weight (t.csv, line 3)" in said) == (False, True)
    assert "only ASCII" in ask(text, "--extract", "m", r"by (?P<u>[\w.]+)", "--key=u")[2]
    assert ask(text, "--extract", "m", r"in (?P<u>\w+)", "--key=u")[2] == ""


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--sheet=Q1"], "--sheet Q1 has no effect"),
        (["--zone=Asia/Tokyo"], "--zone Asia/Tokyo has no effect"),
        (["--dates=dmy"], "--dates dmy has no effect"),
        (["--decimal=comma"], "--decimal , has no effect"),
        (["--limit=1", "--limit=2"], "--limit is given 2 times"),
        (["--no-header", "--header"], "--header is given 2 times"),
    ],
)
def test_no_flag_is_ignored_in_silence(ask, flags, said):
    assert said in ask("k,v\na,1\n", *flags)[2]


def test_flags_on_a_stored_sketch_show_in_the_verdict(ask, run):
    ask("k,v\na,1\n")
    run("sketch", "t.csv", "--key=k", "-o", "t.sps")
    assert "without --key v" in run("top", "t.sps", "--key=v").stdout
    done = run("top", "t.sps", "--key=K")
    assert ("Note" in done.stdout, done.stderr) == (False, "")


NIGHT = "k,t\na,2025-01-31T23:30Z\nb,2025-02-01 00:30\nc,2025-07-31 23:30 CEST\n"


def test_a_zone_sets_buckets_and_settles_abbreviations(ask, run):
    totals, found, _ = ask(NIGHT, "--key=t:month", "--zone=Europe/Berlin")
    assert (sorted(totals), "caveats" in found) == (
        ["a\t2025-02", "b\t2025-02", "c\t2025-07"],
        False,
    )
    totals, found, said = ask(NIGHT, "--key=t:month", "--skip-bad-rows")
    assert sorted(totals) == ["a\t2025-01", "b\t2025-02"]
    assert ("UTC" in found["caveats"][-1], "--zone" in said) == (True, True)
    assert "does not use" in ask(NIGHT, "--where=t>2025-01-01", "--zone=Asia/Tokyo")[2]
    assert ask(NIGHT, "--where=t<=2025-02-01 00:30", "--zone=+01:00")[0] == {"a": 1, "b": 1}
    assert "Did you mean Europe/Berlin?" in run("top", "t.csv", "--zone=berlin").stderr


def test_a_sketch_remembers_its_zone_and_its_dates(run):
    Path("t.csv").write_text("t\n03/04/2025 23:30Z\n")
    run("sketch", "t.csv", "--key=t:day", "--dates=mdy", "--zone=Asia/Tokyo", "-o", "t.sps")
    assert "2025-03-05" in run("top", "t.sps").stdout
    assert run("diff", "t.sps", "t.csv", "--exit-code").returncode == 0
    assert "another read dates as dmy" in run("diff", "t.sps", "t.csv", "--dates=dmy").stdout
    assert "another keyed by t:day in UTC" in run("diff", "t.sps", "t.csv", "--zone=UTC").stdout


@pytest.mark.parametrize(
    ("time", "flags"),
    [
        ("Jan 2 08:00:00", ["--where=t>=2024-12-30"]),
        ("2025-10-26 02:30", ["--where=t>=2025-10-26T01:00Z", "--zone=Europe/Berlin"]),
    ],
)
def test_a_time_that_could_be_on_either_side_spoils_exact(ask, time, flags):
    assert not ask(f"k,t\na,{time}\n", *flags)[1]["exact"]


def test_ten_digits_that_could_be_an_hour(ask, run):
    assert ask("k,t\na,2024123123\n", "--key=t:hour", "--dates=ymd")[0] == {"a\t2024-12-31T23": 1}
    assert "give --dates ymd" in run("top", "t.csv", "--key=t:hour").stderr


@pytest.mark.parametrize("name", ["Europe/Berlin", "Australia/Lord_Howe", "America/St_Johns"])
def test_zones_agree_with_zoneinfo(name):
    rng, rules = np.random.default_rng(0), ZoneInfo(name)
    around_changes = (
        np.arange(1_741_300_000, 1_744_000_000, 900),
        1_759_500_000 + 900 * np.arange(3000),
    )
    times = np.concatenate([rng.integers(-(10**9), 4 * 10**9, 500), *around_changes])
    epoch = dt.datetime(1970, 1, 1)
    clocks = [epoch + dt.timedelta(seconds=time) for time in times.tolist()]
    shown = [
        clock.replace(tzinfo=dt.UTC).astimezone(rules).replace(tzinfo=None) for clock in clocks
    ]
    assert Zone(name).to_clock(times).tolist() == [(at - epoch).total_seconds() for at in shown]
    first, second = (
        np.array([clock.replace(tzinfo=rules, fold=fold).timestamp() for clock in clocks])
        for fold in (0, 1)
    )
    instants, repeated = Zone(name).from_clock(times)
    assert np.array_equal(instants, first)
    assert np.array_equal(repeated, second > first)
