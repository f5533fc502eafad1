"""``--tolerance``, against exact fractions."""

import datetime as dt
import random
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pytest

from sparsense import Fingerprint, compare
from sparsense.errors import IncompatibleError, InputError
from sparsense.questions.compare.join import spill
from tests.compare.files import KEY, counts, write

pytestmark = pytest.mark.usefixtures("small_files")


@pytest.mark.parametrize("size", ["0", "0.005", "1", "0.1%", "50%"])
@pytest.mark.parametrize("typed", [False, True])
def test_numbers_agree_with_exact_fractions(monkeypatch, size, typed):
    monkeypatch.setattr(spill, "GROUP_BYTES", 2000)
    rng, rows = random.Random(size), []
    for at in range(400):
        old = Decimal(rng.choice(["0", "1", "4.995", "-0.002", "1000", "123456789012345678.901"]))
        step = Decimal(rng.choice(["0", "0.005", "-0.005", "0.006", "1", "1.001", "-0.001"]))
        rows.append((at, old, None if at % 50 == 7 else old + step, rng.random() < 0.2))

    def passes(old, new):
        if new is None:
            return False
        bound = Fraction(size.rstrip("%"))
        if size.endswith("%"):
            bound *= Fraction(max(abs(old), abs(new))) / 100
        return abs(Fraction(new) - Fraction(old)) <= bound

    write(a="id,v,w\n" + "".join(f"{at},{old},False\n" for at, old, _, _ in rows))
    new = pa.table(dict(zip(["id", "old", "v", "w"], zip(*rows, strict=True), strict=True)))
    new = new.drop_columns("old")
    if not typed:
        write(
            b="id,v,w\n" + "".join(f"{r[0]},{'' if r[2] is None else r[2]},{r[3]}\n" for r in rows)
        )
    beyond = [at for at, old, new, _ in rows if not passes(old, new)]
    listed = [str(at) for at, _, _, edited in rows if edited or at in beyond]
    for limit in (None, 5):
        found = compare(
            "a.csv", new if typed else "b.csv", "id", tolerance={"v": size}, limit=limit
        )
        assert found.changed["id"].to_pylist() == listed[:limit]
        assert found.counts == {"added": 0, "removed": 0, "changed": len(listed)}
        assert found.by_column == {"v": len(beyond), "w": sum(row[3] for row in rows)}
        assert found.tolerated == {"v": sum(old != new for _, old, new, _ in rows) - len(beyond)}
        shown = [row for row in found.changed.to_pylist() if row["v"]]
        assert [int(row["id"]) for row in shown] == beyond[: len(shown)]


@pytest.mark.parametrize("size", ["1s", "1000ms", dt.timedelta(seconds=1)])
def test_durations(size):
    pairs = [
        ("2025-06-02 10:00:00", "2025-06-02T12:00:01+02:00"),
        ("1969-12-31 23:59:59.5", "1970-01-01 00:00:00.5"),
        ("10:00:00", "10:00:00.999"),
        ("2025-06-02 10:00:00", "2025-06-02 10:00:01.000000001"),
        ("2025-06-02 10:00:00", ""),
        ("10:00:00", "10:00:02"),
        ("5", "6"),
    ]
    for side, cells in zip("ab", zip(*pairs, strict=True), strict=True):
        write(**{side: "id,t\n" + "".join(map("{},{}\n".format, range(9), cells))})
    found = compare("a.csv", "b.csv", "id", tolerance={"t": size})
    assert (found.changed["id"].to_pylist(), found.tolerated) == ([*"3456"], {"t": 3})
    old, new = (pa.table({"id": [1], "t": pa.array([n], "duration[ms]")}) for n in (5, 1005))
    assert compare(old, new, "id", tolerance={"t": size}).equal


def test_an_ambiguous_date_asks_for_its_order(run):
    write(a="id,v\n1,02/06/2025 10:00\n", b="id,v\n1,02/06/2025 10:01\n")
    command = ("compare", "a.csv", "b.csv", "--key", "id", "--tolerance", "v=1m", "--exit-code")
    assert "Give --dates dmy" in run(*command).stderr
    assert run(*command, "--dates", "dmy").returncode == 0


def test_decimal_commas():
    write(a="id;v\n1;1,50\n2;1.500\n", b="id;v\n1;1,51\n2;1,501\n")
    found = compare("a.csv", "b.csv", "id", decimal="comma", tolerance={"v": 0.01})
    assert found.changed["id"].to_pylist() == ["2"]


def test_the_summary_counts_what_passed(run, ask):
    flags = ("old.csv", "new.csv", *KEY, "--tolerance", "price=0.005")
    answer = ask(*flags)
    assert (counts(answer), answer["tolerated"]) == ((1, 1, 1), {"price": 1})
    assert [row["change"] for row in ask(*flags, "--limit", 2)["rows"]] == ["changed", "removed"]
    done = run("compare", *flags, "--where", "id~^c", "--exit-code")
    assert (done.returncode, "no row differs beyond the tolerance" in done.stdout) == (0, True)
    assert "count as equal: price 1." in done.stdout


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"tolerance": {"price": -1}}, "cannot be '-1'"),
        ({"tolerance": {"price": "1 week"}}, "a duration such as 1s"),
        ({"tolerance": {"price": float("nan")}}, "cannot be 'nan'"),
        ({"tolerance": {"cost": 1}}, "no column 'cost'"),
        ({"tolerance": {"id": 1}}, "is a key"),
        ({"tolerance": {"price": 1}, "as_text": "price"}, "both --as-text and --tolerance"),
        ({"tolerance": {"price": 1}, "key": ()}, "needs --key"),
        ({"tolerance": 0.1}, "must map columns"),
    ],
)
def test_bad_tolerances(options, complaint):
    with pytest.raises((InputError, TypeError), match=complaint):
        compare("old.csv", "new.csv", **{"key": "id"} | options)


def test_it_is_refused_beside_a_fingerprint():
    with pytest.raises(IncompatibleError, match="only their hashes"):
        compare(Fingerprint("old.csv", "id"), "new.csv", tolerance={"price": 1})
