"""The hashes of a comparison are equal for the same values, and for no others."""

import json
import random
from decimal import Decimal

import numpy as np
import pytest

from sparsense.fingerprints.values import ValueRule
from sparsense.questions.compare.cells import _hashes
from sparsense.questions.compare.cells.hashing import column_seeds
from tests.fingerprints import plain
from tests.fingerprints.test_values import cells_of, near_misses

SEEDS = column_seeds(1)[0]
STRICT = {"arrays": False, "by_value": False, "booleans": False}
ARRAYS = {"arrays": True, "by_value": True, "booleans": True}


def assert_same_classes(hashes, values):
    pairs = set(zip(hashes.tolist(), values, strict=True))
    assert len(pairs) == len(dict(pairs)) == len({value for _, value in pairs})


def check_text_hashes(texts):
    cells = cells_of(texts)
    for mark in ".,":
        values = [plain.canonical(text, mark=mark) for text in texts]
        for parse_as in (_hashes.NOTHING, _hashes.NUMBERS, _hashes.TIMES):
            for lane in _hashes.hash_text(*cells, ValueRule(mark=mark), parse_as, SEEDS):
                assert_same_classes(lane, values)
    for flags in (STRICT, ARRAYS):
        _hashes.hash_nested(*cells, SEEDS, **flags)


def test_text_hashes_follow_the_rule_for_equal_values():
    padded = ("a" * n + "\0" * m for n in range(40) for m in range(20))
    check_text_hashes([*near_misses(15_000), *padded, str(2**64 + 5), "5", "-", "1.2.3", "12.3"])


@pytest.mark.parametrize("form", ["{}", "customer-number-{:09}", None])
def test_every_32_bits_collide_as_often_as_chance_has_it(form):
    count = 1 << 20  # 128 pairs are expected, give or take 11.
    if form:
        cells = cells_of([*map(form.format, range(count))])
        lanes = _hashes.hash_text(*cells, ValueRule(), _hashes.NOTHING, SEEDS)
    else:
        lanes = _hashes.hash_numbers(np.arange(count), 0, SEEDS)
    # A row's hash is a sum, so two changes must not cancel more often than that either.
    steps = np.diff(lanes[0])
    both = lanes[0] >> 48 | lanes[1] >> 48 << 16
    for words in (lanes[0], lanes[0] >> 16, lanes[0] >> 32, both, steps, steps >> 32):
        assert 70 < np.count_nonzero(np.diff(np.sort(words.astype(np.uint32))) == 0) < 190


def random_json(rng, depth=0):
    kind = rng.randrange(3 if depth < 3 else 1)
    if kind == 0:
        return rng.choice([None, True, 1, 0, 1.5, 1e5, 1e22, "1", "", "null", "é\n", '😀"\\/'])
    items = [random_json(rng, depth + 1) for _ in range(rng.randrange(3))]
    return items if kind == 1 else dict(zip(rng.sample("abé", 3), items, strict=False))


def test_json_is_hashed_as_a_parser_reads_it():
    rng, texts = random.Random(0), ["1e5", "1E+5", "100000.0", "-0", "[1.50]", '"\\/"', '"/"']
    for _ in range(4000):
        value = random_json(rng)
        texts += [
            json.dumps(value),
            json.dumps(value, ensure_ascii=False, indent=1, sort_keys=True),
        ]

    def value_of(text):
        def number(digits):
            return {"number": str(Decimal(digits).normalize() + 0)}

        return json.dumps(json.loads(text, parse_int=number, parse_float=number), sort_keys=True)

    hashes = _hashes.hash_nested(*cells_of(texts), SEEDS, **STRICT)[0]
    assert_same_classes(hashes, map(value_of, texts))


def test_malformed_json_is_text():
    deep = "[" * 100_000
    texts = ["", "[", "[1", "[1,]", "[1]", "[1],", "[1]]", '{"a"}', '"a', '"a"', '"\\', deep, "{,}"]
    assert len(set(_hashes.hash_nested(*cells_of(texts), SEEDS, **STRICT)[0])) == len(texts)


def test_array_literals_equal_json_lists():
    classes = [
        ["{}", "[]"],
        ["{1.50,NULL}", "[1.5, null]"],
        ['{1.5,"NULL"}', '[1.5,"NULL"]'],
        ["{NULL,1.5}"],
        ["{{t},{f}}", "[[true],[false]]"],
        ["{t,f}"],
        ['{"a \\"b\\"",c:[d}', '["a \\"b\\"","c:[d"]'],
        ['{"2025-01-01 09:00:00+01"}', '["2025-01-01T08:00:00Z"]'],
    ]
    texts = [text for texts in classes for text in texts]
    hashes = _hashes.hash_nested(*cells_of(texts), SEEDS, **ARRAYS)[0]
    assert_same_classes(hashes, [at for at, texts in enumerate(classes) for _ in texts])
