"""The readers' kernels on any bytes, with so little Python that a fuzzer runs them quickly."""

import random

import numpy as np
import pytest

from sparsense.tables.text import _json
from sparsense.tables.text._delimited import WHOLE_LINE, split_delimited
from sparsense.tables.text.logs import fields
from sparsense.tables.text.piece import _spare
from sparsense.values import networks, numbers, span_kernels
from sparsense.values import times as _times
from sparsense.values.cells import PADDING, Spans
from tests.fuzz import TABLES

NAMES = [b"k", b"w", b"more.id", b"time", *(b"%d" % number for number in range(8))]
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
    found = [_json.fields(*lines, _spare(rows), NAMES, choice % 2)]
    for form in (fields.ACCESS, fields.SYSLOG, fields.LOGFMT):
        found.append(fields.fields(*lines, _spare(rows), form, NAMES, range(len(NAMES))))
    for spans, faults in found:
        inside(rows.text, spans[:, 0, faults == 0], spans[:, 1, faults == 0])
    _json.Unfolder().convert(data)
    cells = data.split(b"\n")
    assert read_cells(cells, b"1", choice) == read_cells(cells, b"\0", choice)


@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_seeds_and_their_edits(index):
    rng, data = random.Random(index), bytearray(SEEDS[index])
    for _ in range(40):
        check(bytes(data))
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(2)] = bytes([rng.choice(b'0159.,-+e:\n"\\[{ ')])
