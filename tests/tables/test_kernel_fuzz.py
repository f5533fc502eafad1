"""The readers' kernels on any bytes, with so little Python that a fuzzer runs them quickly."""

import random

import numpy as np
import pytest

from sparsense.tables import _cells, _json, _logs, _networks, _numbers, _times
from sparsense.tables._delimited import WHOLE_LINE, split_delimited
from sparsense.tables._text_rows import _spare
from sparsense.tables.cells import PADDING, Spans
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
    values, kinds, *_ = _numbers.floats(*spans, mark, 0)
    exact = _numbers.decimals(*spans, mark, 0)[0]
    seconds, _, times = _times.instants(*spans, choice % 4, 2024)
    spelled = _times.spell(seconds, times, 16), _networks.networks(*spans, choice % 129)
    texts = [_cells.gather(*inside(*one)) for one in (*spelled, spans)]
    _cells.not_utf8(*texts[-1][:2])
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
    for form in (_logs.ACCESS, _logs.SYSLOG, _logs.LOGFMT):
        found.append(_logs.fields(*lines, _spare(rows), form, NAMES, range(len(NAMES))))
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
