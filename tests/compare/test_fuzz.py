"""Any cells hash as their plain twin does, and any two tables compare as a plain join does."""

import contextlib
import random
import tempfile
from pathlib import Path

import pytest

from sparsense import Fingerprint, compare
from sparsense.errors import SparsenseError
from sparsense.fingerprints.values import ValueRule, key_words
from tests.compare.test_hashes import check_text_hashes
from tests.compare.test_join import arrow, join
from tests.fingerprints import plain
from tests.fingerprints.test_values import CLASSES, cells_of, hashes

RULES = [{}, {"mark": ","}, {"places": 0}, {"places": 3}, {"as_text": True}]
CELLS = [cell or "" for cells in CLASSES for cell in cells]
SEEDS = [
    *("\n".join(CELLS[start : start + 16]).encode() for start in range(0, len(CELLS), 8)),
    b"10.0.0.1\n-123456789012345678\n9.9995\n9999-12-31 23:30-01\n" * 2,
    b'id,v\n1,1.50\n2,"a ""b"""\n2,x\n\x0cv,id\n1.5,1\nb,2\n,3\n',
    b'{"id": 1, "v": "true"}\n\x0cid;v\n1;1\n2;2024-03-01\n',
]


def check(data):
    """Each line is a cell, and eight are a row of each side. A form feed parts two files."""
    cells = data.decode(errors="replace").split("\n")
    typed = len(data) % 2 == 0
    for rule in RULES:
        spelled = [plain.canonical(cell, typed=typed, **rule) for cell in cells]
        assert hashes(cells, typed, **rule) == [plain.row_hash([one], 0) for one in spelled]
        words = key_words([cells_of(cells)], [ValueRule(typed=typed, **rule)])
        assert words.tolist() == [plain.word([one]) for one in spelled]
    check_text_hashes(cells)
    rows = list(zip(*[iter(cells)] * 4, strict=False))
    old, new, size = rows[::2], rows[1::2], len(data) % 3
    counts = compare(arrow(old), arrow(new), key=list("abcd"[:size])).counts
    assert list(counts.values()) == [part.total() for part in join(old, new, size or 4)[:3]]
    if b"\x0c" in data:
        check_files(*data.split(b"\x0c", 1), key=["1"] * typed)


def check_files(old, new, key):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(SparsenseError):
        paths = Path(folder, "old"), Path(folder, "new")
        for path, content in zip(paths, (old, new), strict=True):
            path.write_bytes(content)
        assert not any(compare(paths[0], paths[0], key).counts.values())
        compare(*paths, key)
        compare(Fingerprint(paths[0], key, k=10), paths[1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_seeds_and_their_edits(index):
    rng, data = random.Random(index), bytearray(SEEDS[index])
    for _ in range(10):
        check(bytes(data))
        data.insert(rng.randrange(len(data)), rng.choice(b'0159.,-+e:\n"'))
