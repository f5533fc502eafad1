"""The readers' kernels on any bytes, with so little Python that a fuzzer runs them quickly."""

import random

import numpy as np
import pytest

from sparsense.tables.text import _json
from sparsense.tables.text._delimited import WHOLE_LINE, split_delimited
from sparsense.tables.text._named_fields import spare_room
from sparsense.tables.text.logs import fields, template
from sparsense.tables.text.logs.log_format import compile_format
from sparsense.values import networks, numbers, span_kernels
from sparsense.values.cells import PADDING, Spans
from sparsense.values.dates import times as _times
from tests.fuzz import TABLES

NAMES = [b"k", b"w", b"more.id", b"time", *(b"%d" % number for number in range(8))]
FORMATS = [
    "combined",
    "alb",
    "$remote_addr:$remote_port $upstream_addr $host$request_uri",
    '%{X-Forwarded-For}i "%U%q',
]
SEEDS = [*TABLES, *(seed.replace(b",", b"\n") for seed in TABLES if seed.startswith(b"k,w"))]


def inside(text, starts, stops):
    assert ((starts >= 0) & (starts <= stops) & (stops <= len(text) - PADDING)).all()
    return Spans(text, starts, stops)


def read_cells(cells, filler, choice):
    """Return all that is read from cells that lie in a buffer full of ``filler``."""
    text = np.frombuffer(filler.join(cells) + filler * PADDING, np.uint8).copy()
    sizes = np.array([*map(len, cells)], np.int32)
    stops = np.cumsum(sizes + 1, dtype=np.int32) - 1
    spans, mark = Spans(text, stops - sizes, stops), b".,"[choice % 2]
    values, kinds, *_ = numbers.floats(*spans, mark, 0)
    exact = numbers.decimals(*spans, mark, 0)[0]
    seconds, _, times, _ = _times.instants(*spans, choice % 4, 2024)
    spelled = _times.spell(seconds, times, 16), networks.networks(*spans, choice % 129)
    texts = [span_kernels.gather(*inside(*one)) for one in (*spelled, spans)]
    span_kernels.not_utf8(*texts[-1][:2])
    found = values.tobytes(), kinds.tobytes(), exact and exact[0].tobytes(), times.tobytes()
    return found, [data[: offsets[-1]].tobytes() for offsets, data, *_ in texts]


def check(data):
    """Cells lie inside their text, and what follows a cell does not change what is read."""
    choice = len(data)
    delimiter, final = ",;\t "[choice % 4], choice % 5 > 0
    rows, used, _ = split_delimited(data + b"\n", delimiter, final=final, widest=choice % 7 or None)
    assert used <= len(data) + 1
    if len(rows):
        inside(*rows.spans(choice % 3))
    rows = split_delimited(data + b"\n", WHOLE_LINE, final=True)[0]
    lines = inside(*rows.whole_lines())
    found = [_json.fields(*lines, spare_room(lines), NAMES, choice % 2)]
    every = range(len(NAMES))
    for form in range(fields.TIMESTAMPED + 1):
        found.append(fields.fields(*lines, spare_room(lines), form, NAMES, every, every))
    for given in FORMATS:
        fixed, steps, required, names, _ = compile_format(given)
        wanted = sorted(set(names.values()))
        found.append(template.fields(*lines, spare_room(lines), fixed, steps, required, wanted))
    for spans, _ in found:  # A filter may look at a line that has a fault, too.
        inside(rows.text, spans[:, 0], spans[:, 1])
    _json.Unfolder(b"k" * (choice % 2)).convert(data)
    cells = data.split(b"\n")
    assert read_cells(cells, b"1", choice) == read_cells(cells, b"\0", choice)


@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_seeds_and_their_edits(index):
    rng, data = random.Random(index), bytearray(SEEDS[index])
    for _ in range(40):
        check(bytes(data))
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(2)] = bytes([rng.choice(b'0159.,-+e:\n"\\[{ ')])
