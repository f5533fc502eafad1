"""The rule for equal values: by example, and against its plain twin."""

import random

import numpy as np
import pytest

from sparsense.fingerprints.values import ValueRule, hash_rows, key_words, spell_keys
from sparsense.values.cells import PADDING, Spans
from tests.fingerprints import plain

ID = "123e4567-e89b-12d3-a456-426614174abc"


def cells_of(texts, null=b""):
    """Return cells whose padding is digits, which a kernel must not take for part of the last."""
    raw = [null if text is None else text.encode() for text in texts]
    stops = np.cumsum([len(cell) for cell in raw], dtype=np.int32)
    text = np.frombuffer(b"".join(raw) + b"1" * PADDING, np.uint8)
    return Spans(text, np.append(np.int32(0), stops[:-1]), stops)


def hashes(texts, typed=False, **rule):
    cells = cells_of(texts, b"\xff" if rule.get("as_text") else b"")
    return hash_rows([cells], [ValueRule(typed=typed, **rule)]).tolist()


CLASSES = [
    ["1.5", "1.50", "+1.5", "15e-1", "0.15E1", ".15e+1"],
    ["0", "-0", "0.000", "-0.0e5", "false", "FALSE"],
    ["1", "1.0", "True", "tRuE"],
    ["7", "7.0"],
    ["15000000000", "1.5e10"],
    ["0.00001", "1e-05"],
    ["1" + "0" * 30, "1e+30"],
    ["2024-03-01", "2024-03-01T00:00:00Z", "2024-02-29 19:00-05", "2024-03-01 05:30:00.0 +0530"],
    ["2023-12-31 23:59:59.25", "2024-01-01T00:59:59.250000000+01:00"],
    ["12:30:00", "12:30:00.000"],
    [ID, ID.upper()],
    [None, ""],
    *([text] for text in ["007", "0e12", "1e5", "100000", "1,50", "NA", "NaN", "+7", "7.", " 7"]),
    *([text] for text in ["9007199254740993", "9007199254740992", "0.1", "0.10000000000000001"]),
    *([text] for text in ["2023-02-29 00:00", "2023-03-01", "12:30", "t", "Rome", "rome"]),
    [ID.replace("-", "")],
    [ID.replace("-", "").upper()],
]


def test_values_are_equal_within_a_class_and_no_further():
    found = [set(hashes(texts)) for texts in CLASSES]
    assert [texts for texts, one in zip(CLASSES, found, strict=True) if len(one) > 1] == []
    assert len(set.union(*found)) == len(CLASSES)


def test_as_text_keeps_every_spelling_apart():
    texts = [text for texts in CLASSES for text in texts]
    assert len(set(hashes(texts, as_text=True))) == len(texts)


def test_rounding_is_half_to_even_on_the_exact_decimal():
    given = ["0.125", "0.135", "2.675", "0.1250001", "9.995", "-0.005", "0.0051", "1e-99"]
    assert hashes(given, places=2) == hashes(
        ["0.12", "0.14", "2.68", "0.13", "10", "0", ".01", "0"]
    )


def test_a_point_beside_decimal_commas_counts_unless_it_may_group_thousands():
    assert len(set(hashes(["1,50", "1.5", "1,5"], mark=","))) == 1
    assert len(set(hashes(["1.234", "1,234", "1234"], mark=","))) == 3
    assert hashes(["1.234"], typed=True, mark=",") == hashes(["1,234"], mark=",")


def near_misses(count):
    """Spellings of every class, with a few characters changed."""
    rng = random.Random(0)
    seeds = [text for texts in CLASSES for text in texts if text]
    seeds += ["9999-12-31 23:30-01", "0000-01-01T00:30+01:00:07", "2100-02-28 23:00:00,5-02 "]
    seeds += ["2000-03-01 00:00 UTC", "-999.9995", "0." + "0" * 20 + "15", "1" + "0" * 20, "1.250"]
    seeds += [
        "1234567.50",
        "-12345678.0",
        "123456e+2",
        "1234567e-1",
        "2024-03-01 00:00:00",
        "-0.50",
    ]
    for _ in range(count):
        text = list(rng.choice(seeds))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(text) + 1)
            pool = rng.choice(["0123456789", "059", "-+.,eE: TZzfg\r\x10é"])
            text[at : at + rng.randrange(2)] = rng.choices(pool, k=rng.randrange(2))
        yield "".join(text)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize(
    "rule", [{}, {"mark": ","}, {"places": 0}, {"places": 3}, {"as_text": True}], ids=str
)
def test_the_kernel_agrees_with_its_twin(rule, typed):
    texts = [None, *near_misses(15_000)]
    expected = [plain.row_hash([plain.canonical(t, typed=typed, **rule)], 0) for t in texts]
    found = hashes(texts, typed, **rule)
    assert [t for t, a, b in zip(texts, found, expected, strict=True) if a != b] == []


@pytest.mark.parametrize("parts", [1, 3])
def test_keys_agree_with_their_twin(parts):
    texts = ["10.0.0.1", "x" * 100_000, "", *near_misses(2997)]
    columns = [texts[part::parts] for part in range(parts)]
    words = key_words([*map(cells_of, columns)], [ValueRule()] * parts)
    rows = zip(*columns, strict=True)
    assert words.tolist() == [plain.word(map(plain.canonical, row)) for row in rows]


def test_short_compound_keys_come_back_in_their_parts():
    columns = [cells_of(["a\t", "a", "long enough"]), cells_of(["1.0", "\t1", "x"])]
    keys, named = spell_keys(key_words(columns, [ValueRule()] * 2), 2)
    assert keys.T.tolist()[:2] == [["a\t", "1"], ["a", "\t1"]]
    assert named.tolist() == [True, True, False]


def test_spans_outside_the_text_are_refused():
    cells = cells_of(["abc"])
    with pytest.raises(ValueError, match="outside its text"):
        key_words([cells._replace(text=cells.text[:-1])], [ValueRule()])
