"""Each kernel against its plain twin, and the table of names against exact counts."""

import math
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Sketch
from sparsense.sketches import _sum_kernels as kernels
from sparsense.sketches.linear import state_of
from sparsense.values.text_words import spell, text_words
from sparsense.values.texts import Texts, gather
from tests.sketches import plain
from tests.sketches.test_updates import AWKWARD


@pytest.mark.parametrize("width", [np.int32, np.int64])
def test_words_of_long_columns(width):
    rng = np.random.default_rng(0)
    mixed = [rng.bytes(150).hex()[:length] for length in rng.integers(0, 300, 2500)]
    keys = [*AWKWARD, *mixed, *(f"key {number:07}" for number in range(4500)), "a"]
    texts = Texts.from_list(keys)
    words = text_words(Texts(texts.offsets.astype(width), texts.data)[1:])
    assert words.tolist() == list(map(plain.word_of, keys[1:]))
    for key, word, text, named in zip(keys[1:], words.tolist(), *spell(words), strict=True):
        assert (text, named) == ((key, True) if word < 2**63 else (f"#{word:016x}", False))


@settings(max_examples=60)
@given(st.lists(st.text(max_size=50), min_size=1), st.data())
def test_taking_and_joining_strings(keys, data):
    rows = data.draw(st.lists(st.integers(0, len(keys) - 1)))
    texts = Texts.from_list(keys)
    taken = texts.take(np.array(rows, np.int64))
    assert texts[1:].join(taken).to_list() == keys[1:] + [keys[row] for row in rows]


@pytest.mark.parametrize("offsets", [[-1, 2], [0, 4], [2, 1], [0, 9, 3]])
def test_strings_outside_their_buffer_are_refused(offsets):
    texts = Texts(np.array(offsets), np.zeros(3, np.uint8))
    for read in (text_words, Texts.to_list, lambda t: gather(t.data, t.offsets[:-1], t.lengths)):
        with pytest.raises(ValueError, match="outside"):
            read(texts)


@settings(max_examples=100)
@given(st.lists(st.floats(-1e30, 1e30) | st.integers(-9, 9).map(float)))
def test_surveying_floats(values):
    mass, whole, signed = kernels.survey(np.array(values, float))
    assert mass == pytest.approx(math.fsum(map(abs, values)))
    assert whole == all(value.is_integer() for value in values)
    assert signed == any(math.copysign(1, value) < 0 for value in values)


@settings(max_examples=100)
@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-(2**51), 2**51), max_size=5))
def test_surveying_integers(units):
    floats, mass, signed = kernels.survey_integers(np.array(units, np.int64))
    assert floats.tolist() == list(map(float, units))
    assert (mass, signed) == (pytest.approx(sum(map(abs, units))), min(units, default=0) < 0)


@pytest.mark.parametrize("rows", [0, 1, 100, 30_000])
@pytest.mark.parametrize("rounds", [False, True])
@pytest.mark.parametrize("single", [False, True])
def test_combining_keeps_every_total(rows, rounds, single):
    rng = np.random.default_rng(rows)
    words = rng.zipf(1.1, rows).astype(np.uint64) - np.uint64(1)
    weights = np.full(1, -3.0) if single else rng.integers(-3, 4, rows).astype(float)
    some, sums, terms = kernels.combine(words, weights, rounds)
    left = Counter()
    for word, weight in zip(words.tolist(), np.broadcast_to(weights, rows), strict=True):
        left[word] += weight
    for word, total in zip(some.tolist(), sums, strict=True):
        left[word] -= total
    assert not any(left.values())
    assert len(some) <= (0.8 * rows if rows > 1000 else rows)
    cancelled = np.abs(np.broadcast_to(weights, rows)).sum() - np.abs(sums).sum()
    assert terms >= cancelled if rounds else terms == 0


@settings(max_examples=60)
@given(st.lists(st.integers(0, 300)), st.lists(st.integers(0, 300), unique=True))
def test_finding_words(words, wanted):
    arrays = [np.array(column, np.uint64) ** 7 for column in (words, wanted)]
    rows = [words.index(word) if word in words else -1 for word in wanted]
    places = [wanted.index(word) if word in wanted else -1 for word in words]
    assert kernels.first_rows(*arrays).tolist() == rows
    assert kernels.indices_among(*arrays).tolist() == places


@pytest.mark.parametrize("block", [40, 3000, 300_000])
def test_names_hold_every_heavy_key_with_a_lower_bound(block):
    rng = np.random.default_rng(block)
    rows = min(500 * block, 300_000)
    numbers = np.where(rng.random(rows) < 0.6, rng.integers(0, 500, rows), 500 + np.arange(rows))
    keys, weights = [f"customer-{number}" for number in numbers], rng.choice([-2, 2], rows)
    sketch = Sketch(10, keys="text")
    for start in range(0, rows, block):
        sketch.update(keys[start : start + block], weights[start : start + block])
    names, counts = state_of(sketch).names, Counter(keys)
    held = dict(zip(names.texts.to_list(), names.weights, strict=True))
    heavy = {key for key, count in counts.items() if count >= rows / 1000}
    assert len(heavy) > 300
    assert heavy <= set(held)
    assert len(held) <= 1000
    assert all(0 < weight <= 2 * counts[key] for key, weight in held.items())
    assert names.words.tolist() == sorted(map(plain.word_of, held))


def test_sketching_and_storing_text_imports_nothing_slow():
    program = (
        "import sys; from sparsense import Sketch; s = Sketch(9, keys='text');"
        "s.update(['a rather long key', '1.2.3.4']); s.update('tea');"
        "print(len(Sketch.from_bytes(s.to_bytes()).recover()),"
        "*{'pyarrow', 'scipy', 'numpy.ma', 'concurrent'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "3\n"
