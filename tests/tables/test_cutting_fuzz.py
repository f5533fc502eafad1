"""The vector kernel cuts as the row-by-row one does, and split lines join as in plain Python."""

import csv
import io
import os
import random
import re
import subprocess
import sys

import pytest

from sparsense.tables.text._delimited import ONE_COLUMN, WHOLE_LINE, split_delimited
from sparsense.tables.text.logs import split_lines

SEEDS = [
    b'a,"b,""c""",d\r\n,"",\r\n" x ", y ,"1\n2"\r\n',
    b'1\t"a\tb"\t \n2\t\t"c\\"\n' * 9,
    b'"' + b"long;" * 30 + b'";1\n"open;\n',
    b"key,1,x\nab cd,22,y\n" * 7,
    b"t stdout P a\nt stderr P b\nt stdout F c\nodd\nt stderr F \nt stdout P d\n",
    b'{"log":"a\\\\n","stream":"stdout"}\r\n{"log":"\\"b\\n","stream":"stdout","time":"t"}\r\n',
]
CELLS = ["", "a", " ", "12", " b ", "\t", '"', '""', "x,y", ";", "\n", "\r\n", "\\", "é", "z" * 61]
PIECES = {
    split_lines.CRI: rb"[^ ]* (?P<stream>stdout|stderr) (?P<tag>[PF])[^ ]* ?(?P<message>.*?)\r?\n",
    split_lines.DOCKER: (
        rb' *\{"log": *"(?P<message>(?:[^"\\]|\\.)*)", *"stream": *"(?P<stream>stdout|stderr)'
        rb"(?!\r\n).+\n"
    ),
}


def described(rows, used, passed):
    arrays = rows.widths, rows.filled, rows.lines, rows.begins, rows.ends, rows.strays
    columns = [rows.spans(index).texts().data.tobytes() for index in range(4)]
    return rows.as_strings(99), [array.tolist() for array in arrays], columns, used, passed


def cut_both_ways(data, delimiter, **how):
    """Assert that the kernels agree, and say whether the vector one took the text."""
    quick, plain = (split_delimited(data, delimiter, by_row=way, **how) for way in (False, True))
    assert described(*quick) == described(*plain)
    copied = quick[0].keep(slice(None))
    copied.prepare([0])
    assert copied.spans(0).texts().data.tobytes() == plain[0].spans(0).texts().data.tobytes()
    return quick[0].is_grid


def joined_plainly(data, runtime):
    """Return each line's number and text once all pieces are joined."""
    lines, unfinished = {}, {}
    for number, line in enumerate(re.findall(rb"[^\n]*\n", data)):
        if not (piece := re.fullmatch(PIECES[runtime], line)):
            lines[number] = [line]
            continue
        start, stop = piece.span("message")
        first = unfinished.pop(piece["stream"], number)
        if first == number:
            lines[number] = [bytearray(line[:start]), line[stop:]]
        lines[first].insert(-1, piece["message"])
        if runtime == split_lines.DOCKER:
            is_last = re.findall(rb"\\.|.", piece["message"])[-1:] == [b"\\n"]
        elif is_last := piece["tag"] == b"F":
            lines[first][0][lines[first][0].index(b" ") + 8] = ord("F")
        if not is_last:
            unfinished[piece["stream"]] = first
    return {number: b"".join(parts) for number, parts in lines.items()}


def check(data):
    choice, data = len(data), data + b"\n"
    for delimiter in (",", "\t", ";|"[choice % 2], (ONE_COLUMN, WHOLE_LINE)[choice % 2]):
        how = {"final": choice % 3 > 0, "widest": choice % 5 or None, "quoted": choice % 7 > 0}
        cut_both_ways(data, delimiter, **how)
    for runtime in PIECES:
        rows, used, _ = split_delimited(data, WHOLE_LINE, final=True, runtime=runtime)
        lines = re.findall(rb"[^\n]*\n", rows.text[:used].tobytes())
        expected = joined_plainly(data, runtime)
        assert (used, len(lines)) == (len(data), data.count(b"\n"))
        assert all(
            line == expected[at] if at in expected else not line.strip()
            for at, line in enumerate(lines)
        )
        split_delimited(data, " ", final=False, runtime=runtime)


@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_seeds_and_their_edits(index):
    rng = random.Random(index)
    for _ in range(60):
        data = bytearray(SEEDS[index][:-1])
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(2)] = bytes([rng.choice(b'",\t;\r\n \\PFn\xef')])
        check(bytes(data))


def test_what_the_csv_module_writes_is_cut_with_vectors():
    rng, taken = random.Random(0), 0
    for _ in range(400):
        delimiter, width, text = rng.choice(",;\t"), rng.randint(1, 5), io.StringIO(newline="")
        table = [["".join(rng.choices(CELLS, k=2)) for _ in range(width)] for _ in range(6)]
        style = {"lineterminator": rng.choice(["\n", "\r\n"]), "quoting": rng.randrange(2)}
        csv.writer(text, delimiter=delimiter, **style).writerows(table)
        data = text.getvalue().encode()
        taken += cut_both_ways(data, delimiter, final=True)
        cut_both_ways(data[: data.index(b"\n", len(data) // 2) + 1], delimiter, final=False)
    assert taken > 350


def test_one_odd_byte_anywhere_in_bare_rows():
    rows = b"key,12\n" * 19
    for at in range(len(rows)):
        for odd in b' \t,\r"':
            cut_both_ways(rows[:at] + bytes([odd]) + rows[at:], ",", final=True)


def test_the_portable_path_cuts_alike():
    test = "from tests.tables.test_cutting_fuzz import *\n"
    test += "test_what_the_csv_module_writes_is_cut_with_vectors(); test_seeds_and_their_edits(0)"
    root = __file__.rpartition("tests")[0]
    environment = os.environ | {"SPARSENSE_PORTABLE": "1"}
    subprocess.run([sys.executable, "-c", test], cwd=root, env=environment, check=True)
