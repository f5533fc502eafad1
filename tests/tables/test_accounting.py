"""Spoilt files in every text format: the counts add up, and what is called exact is the truth.

The reference is the list of records that the file was written from, so it shares no code with the
reader. Each record is spoilt in at most one way, which says what must become of it.
"""

import csv
import io
import json
import random
from collections import Counter
from typing import NamedTuple

import pytest

from sparsense.errors import InputError
from sparsense.tables.text import reader
from tests.tables.test_table_formats import workbook
from tests.tables.test_wrappers import WRAPPERS, cri, docker

NAMES = ("path", "status", "bytes")
TIME = "[04/Mar/2025:08:00:00 +0100]"
# For each way to spoil a cell, its column and its new text.
SPOILT_CELLS = {
    "no key": (0, ""),
    "no status": (1, "-"),
    "bad status": (1, "5xx"),
    "no weight": (2, "-"),
    "bad weight": (2, "12kB"),
}
SPOILT_LINES = ("junk", "cut short", "extra cell")


def delimited(mark, **style):
    def write(cells):
        text = io.StringIO()
        csv.writer(text, delimiter=mark, lineterminator="\n", **style).writerow(cells)
        return text.getvalue()[:-1]

    return write


def as_json(cells):
    values = (int(cell) if cell.isdigit() else cell for cell in cells)
    return json.dumps(dict(zip(NAMES, values, strict=False)))


def as_logfmt(cells):
    return " ".join(f'{name}="{cell}"' for name, cell in zip(NAMES, cells, strict=False))


def as_access(cells):
    return f'192.0.2.7 - - {TIME} "GET {cells[0]}?q HTTP/1.1" {cells[1]} {cells[2]} "-" "c"'


def in_pieces(wrap):
    def pieces(line):
        if len(line) % 3:
            return wrap(line)
        return wrap(line[:9], last=False) + wrap(line[9:20], last=False) + wrap(line[20:])

    return pieces


class Format(NamedTuple):
    """How a record is written, and which lines may stand above and between the rows."""

    write: object
    header: str = ""
    titles: dict = {}  # noqa: RUF012
    between: dict = {}  # noqa: RUF012
    wrap: object = lambda line: line + "\n"
    options: dict = {}  # noqa: RUF012
    name: str = "t.log"


def table(mark, pad=(), **style):
    write = delimited(mark, **style)
    header = write([*NAMES, *(f"c{n}" for n, _ in enumerate(pad))])
    titles = {"Report of today": "title line", "# exported": "comment line"}
    between = {header: "repeated header", mark * (2 + len(pad)): "empty row"}
    return Format(lambda cells: write([*cells, *pad]), header, titles, between, name="t.csv")


def directives(mark, header):
    comments = {"#Remark: x": "comment line", header: "comment line"}
    return Format(lambda cells: mark.join(cell or "-" for cell in cells), header, {}, comments)


FORMATS = {
    "csv": table(","),
    "quoted": table(",", quoting=csv.QUOTE_ALL),
    "wide": table(",", ['a "long", quoted cell' * 4, "7", "two\nlines", "x", "y"]),
    "semicolons": table(";")._replace(wrap=lambda line: line + "\r\n"),
    "tsv": table("\t")._replace(name="t.tsv"),
    "workbook": table(",")._replace(name="t.xlsx"),
    "json lines": Format(as_json, name="t.jsonl"),
    "json list": Format(as_json, name="t.json"),
    "logfmt": Format(as_logfmt),
    "access": Format(as_access),
    "log format": Format(as_access, options={"log_format": "combined"}),
    "virtual host": Format(lambda cells: "a.example " + as_access(cells)),
    "w3c": directives(" ", "#Fields: " + " ".join(NAMES)),
    "zeek": directives("\t", "#fields\t" + "\t".join(NAMES)),
    "cri": Format(as_access, wrap=in_pieces(cri)),
    "docker": Format(as_json, wrap=in_pieces(docker)),
    "compose": Format(as_logfmt, wrap=WRAPPERS["compose"]),
    "syslog": Format(as_access, wrap=WRAPPERS["syslog"]),
}


# In these formats, a record that is spoilt so is just another valid one, or ends the file.
UNSEEN = {
    "no key": ("w3c", "zeek"),
    "junk": ("workbook", "json list"),
    "cut short": ("workbook", "json list", "logfmt", "compose"),
    "extra cell": ("workbook", "json list", "json lines", "docker", "logfmt", "compose"),
}


def spoil(form, cells, way, rng):
    """Return a record's line."""
    if way in SPOILT_CELLS:
        at, text = SPOILT_CELLS[way]
        cells[at] = text
    line = form.write(cells)
    if way == "junk":
        return "Traceback (most recent call last):"
    if way == "cut short":
        return line[: line.rindex(cells[2])].removesuffix('"')[: -rng.randrange(1, 3)]
    return form.write([cells[0], "x", *cells[1:]]) if way == "extra cell" else line


def write_file(kind, rng):
    """Return the content, each record's cells and how it was spoilt, and the other lines."""
    form, records, others = FORMATS[kind], [], Counter()
    ways = [way for way in (*SPOILT_CELLS, *SPOILT_LINES) if kind not in UNSEEN.get(way, ())]
    ways = rng.sample(ways, rng.randrange(3))
    lines = rng.sample([*form.titles], rng.randrange(len(form.titles) + 1))
    others.update(form.titles[line] for line in lines)
    if form.header:
        lines.append(form.header)
        others.update(["comment line"] if form.header[0] == "#" else [])
    for number in range(40):
        cells = [f"/{rng.randrange(4)}", rng.choice(["200", "503"]), str(rng.randrange(1000, 9999))]
        way = rng.choice(ways) if ways and number > 5 and rng.random() < 0.1 else None
        lines.append(spoil(form, cells, way, rng))
        records.append((cells, way))
        if form.between and rng.random() < 0.05:
            lines.append(rng.choice([*form.between]))
            others[form.between[lines[-1]]] += 1
    if kind == "workbook":
        return workbook(Data=list(csv.reader(lines))), records, others
    if kind == "json list":
        return '{"Records": [' + ",\n".join(lines) + "]}", records, others
    return "".join(map(form.wrap, lines)), records, others


def reference(records, filtered):
    """Return the totals, or None if a spoilt record could have counted towards them."""
    sums = Counter()
    for (path, status, size), way in records:
        if filtered and status in ("200", "-") and way not in ("junk", "extra cell"):
            continue
        if way == "no weight":
            continue
        if way in (None, "no status") or (way == "bad status" and not filtered):
            sums[path] += int(size)
        else:
            return None
    return sums


@pytest.mark.parametrize("kind", FORMATS)
def test_counts_add_up_and_exact_is_true(totals, monkeypatch, kind):
    form, exact_runs = FORMATS[kind], 0
    for seed in range(4 if kind == "workbook" else 12):
        rng = random.Random(f"{kind} {seed}")
        monkeypatch.setattr(reader, "BLOCK_BYTES", rng.choice([1000, 1 << 20]))
        content, records, others = write_file(kind, rng)
        is_clean = not any(way for _, way in records)
        for where in ((), ("status>=500",)):
            asked = {"weight": "bytes", "where": where, "name": form.name, **form.options}
            found = totals(content, "path", skip_bad_rows=True, **asked)
            counts, case = found.tally.row_counts, f"seed {seed}, {where}"
            assert counts.rows == len(records), case
            assert counts.used + counts.filtered + counts.skipped == len(records), case
            assert dict(counts.passed_over) == others, case
            is_exact = not found.tally.provenance.spoils_exact
            assert is_exact or not is_clean, case
            if is_exact:
                exact_runs += 1
                assert found == reference(records, bool(where)), case
            if found.tally.counts["unreadable"]:
                with pytest.raises(InputError, match="--skip-bad-rows"):
                    totals(None, "path", **asked)
    assert exact_runs
