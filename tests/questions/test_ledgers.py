"""Ledgers in every form, held to `Fraction`: what is called exact is right to the last digit."""

import gzip
import io
import json
import random
import sqlite3
import tarfile
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparsense.questions.counting import exact_count
from sparsense.tables.text import reader

COLUMNS = ("--key", "account", "--weight", "amount")
ACCOUNTS = ["7", "007", "Zoë", "a much longer name than seven bytes", "10.0.0.1", *"abcdefgh"]


def lines(rows, delimiter, spell):
    cells = ((key, "" if amount is None else spell(amount)) for key, amount in rows)
    return "".join(f"{key}{delimiter}{amount}\n" for key, amount in [("account", "amount"), *cells])


def german(amount):
    places = max(-amount.as_tuple().exponent, 4)  # Never three, which could be thousands.
    return f"{amount:,.{places}f}".translate(str.maketrans(",.", ".,"))


def objects(rows):
    return [
        f'{{"account": {json.dumps(k)}, "amount": {"null" if a is None else a}}}' for k, a in rows
    ]


def parquet(rows):
    file = io.BytesIO()
    keys, amounts = zip(*rows, strict=True)
    pq.write_table(
        pa.table({"account": keys, "amount": pa.array(amounts, pa.decimal128(38, 9))}), file
    )
    return file.getvalue()


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for key, amount in [("account", "amount"), *rows]:
        short = isinstance(amount, Decimal) and len(amount.as_tuple().digits) <= 15
        book.active.append([key, float(amount) if short else amount and str(amount)])
    book.save(file)
    return file.getvalue()


def database(rows):
    with sqlite3.connect(":memory:") as connection:
        connection.execute("CREATE TABLE ledger (account TEXT, amount TEXT)")
        cells = [
            (
                key,
                None
                if amount is None
                else f"{amount:.4f}"
                if amount.as_tuple().exponent == -3
                else f"{amount:f}",
            )
            for key, amount in rows
        ]
        connection.executemany("INSERT INTO ledger VALUES (?, ?)", cells)
    return connection.serialize()


def archive(rows):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:xz") as tar:
        for index, part in enumerate((rows[::2], rows[1::2])):
            data, member = lines(part, ",", str).encode(), tarfile.TarInfo(f"{index}.csv")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return file.getvalue()


FORMS = {
    "a.csv": lambda rows: lines(rows, ",", str).encode(),
    "b.csv": lambda rows: lines(rows, ";", german).encode("utf-16"),
    "c.csv": lambda rows: lines(
        rows, ",", lambda a: f'"(${-a:,.9f})"' if a < 0 else f'"${a:,.9f}"'
    ).encode(),
    "d.tsv.gz": lambda rows: gzip.compress(
        lines(rows, "\t", "{:E}".format).replace("\n", "\r\n").encode()
    ),
    "e.jsonl": lambda rows: "\n".join(objects(rows)).encode(),
    "f.json": lambda rows: f"[{', '.join(objects(rows))}]".encode(),
    "g.parquet": parquet,
    "h.xlsx": workbook,
    "i.db": database,
    "j.tar.xz": archive,
    "k.log": lambda rows: "".join(
        f'account="{k}" amount={"" if a is None else f"{a:.9f}"}\n' for k, a in rows
    ).encode(),
}


def ledger(rng, digits):
    """Return rows with refunds that settle some accounts, blanks, and at times no account."""
    places = rng.choice([0, 2, 2, 3, 6])
    rows = [
        (rng.choice(ACCOUNTS), Decimal(rng.randrange(-(10**digits), 10**digits)).scaleb(-places))
        for _ in range(rng.randrange(5, 60))
    ]
    rows += [(key, -amount) for key, amount in rows if key in ACCOUNTS[2:8:2]]
    rows += [(rng.choice(ACCOUNTS), None)] * rng.randrange(3) + [("", Decimal(5))] * (
        rng.random() < 0.2
    )
    rng.shuffle(rows)
    return rows


def answer(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_float=Fraction)


@pytest.mark.parametrize("seed", range(44))
def test_exact_answers_are_right_to_the_last_digit(run, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(reader, "BLOCK_BYTES", rng.choice([200, 1 << 20]))
    digits = rng.choice([3, 7, 7, 15, 21])
    names = [[*FORMS][seed % len(FORMS)], rng.choice([*FORMS])]
    truth, doubted = Counter(), False
    for side, sign, name in zip(("old", "new"), (-1, 1), names, strict=True):
        rows = ledger(rng, digits)
        Path(f"{side}-{name}").write_bytes(FORMS[name](rows))
        doubted |= any(key == "" for key, _ in rows)
        for key, amount in rows:
            truth[key] += sign * Fraction(amount or 0) * bool(key)
        assert run("sketch", f"{side}-{name}", *COLUMNS, "-o", f"{side}.sps").returncode == 0
    truth = {key: total for key, total in truth.items() if total}
    old, new = f"old-{names[0]}", f"new-{names[1]}"
    ways = {
        "counted": (old, new, *COLUMNS),
        "overflowing": (old, new, *COLUMNS),
        "sketched": (old, new, *COLUMNS, "--scheme", "peeling"),
        "recounted": (old, new, *COLUMNS, "--scheme", "peeling", "--recount"),
        "stored": ("old.sps", "new.sps"),
        "beside": ("old.sps", new),
    }
    for way, inputs in ways.items():
        monkeypatch.setattr(exact_count, "MOST_KEYS", 4 if way == "overflowing" else 100)
        found = answer(run("diff", *inputs, "--format", "json"))
        listed = {entry["key"]: entry["value"] for entry in found["entries"]}
        if way == "counted" or digits <= 7:
            assert (listed, found["exact"]) == (truth, not doubted), way
        elif found["exact"]:
            assert (listed, doubted) == (truth, False), way
        else:
            assert way == "recounted" or found["caveats"], way
            for key, total in truth.items():
                assert abs(listed.get(key, 0) - total) <= found["floor"] + abs(total) / 10**14, way
