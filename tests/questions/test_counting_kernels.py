"""The count's kernels against dictionaries and lists."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsense.questions.counting._index import HashedKeys, KeyIndex
from sparsense.questions.counting._sum_kernels import add_words
from sparsense.values.dictionaries import encode_integers, encode_strings, first_rows
from sparsense.values.spelling import spell_integers
from sparsense.values.texts import Texts, gather

# Lengths on both sides of each way of hashing, and strings that differ in one byte anywhere.
STRINGS = st.lists(
    st.builds(
        lambda before, middle, after: "a" * before + middle + "a" * after,
        st.sampled_from([0, 3, 7, 8, 16, 31, 50]),
        st.sampled_from(["", "\0", "b", "é"]),
        st.sampled_from([0, 1, 4, 8, 24]),
    ),
    max_size=150,
)
INTEGERS = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3), max_size=60)


def cuts(strings):
    texts = Texts.from_list(strings)
    return texts.offsets, texts.data


@given(STRINGS)
def test_strings_are_coded_as_they_come(strings):
    codes, firsts = encode_strings(*cuts(strings))
    distinct = list(dict.fromkeys(strings))
    assert codes.tolist() == list(map(distinct.index, strings))
    assert firsts.tolist() == list(map(strings.index, distinct))
    assert first_rows(codes, len(distinct) + 1).tolist() == [*firsts.tolist(), -1]


@given(INTEGERS)
def test_integers_are_coded_and_spelled(integers):
    values = np.array(integers, np.int64)
    codes, distinct = encode_integers(values)
    assert (distinct.tolist(), distinct[codes].tolist()) == ([*dict.fromkeys(integers)], integers)
    for column in (values, values.view(np.uint64)):
        assert spell_integers(column).to_list() == list(map(str, column.tolist()))


def test_every_length_of_an_integer():
    values = [10**power + step for power in range(20) for step in (-1, 0, 1)]
    assert spell_integers(np.array(values, np.uint64)).to_list() == list(map(str, values))


@given(st.lists(STRINGS, max_size=4), st.sampled_from([1, 4]), st.sampled_from([2, 9, 1000]))
def test_a_key_is_always_in_the_index_or_never(batches, parts, room):
    index, known = KeyIndex(room, 60 * room, parts), {}
    for strings in batches:
        numbers = index.number(*cuts(strings)).tolist()
        assert [known.setdefault(*pair) for pair in zip(strings, numbers, strict=True)] == numbers
    kept = {string: number for string, number in known.items() if number >= 0}
    assert index.full == (len(kept) < len(known))
    assert gather(*index.keys(np.array([*kept.values()], np.int64))).to_list() == list(kept)


def test_an_index_grows_and_remembers_when_each_key_came():
    strings = [f"key {number % 20_000}" for number in range(30_000)]
    index = KeyIndex(10_000, 1 << 20, 4)
    batches = [
        HashedKeys(index, *cuts(strings[at::][:7500]), by_part=True) for at in (0, 7500, 15_000)
    ]
    for part in (3, 0, 2, 1):
        index.number_part(part, batches, 100)
    numbers = np.concatenate([batch.numbers for batch in batches]).astype(np.int64)
    assert np.array_equal(index.arrivals(numbers), 100 + np.arange(22_500) % 20_000)


@given(INTEGERS)
def test_sums_of_words_say_when_they_may_have_overflowed(integers):
    totals, codes = np.zeros(3, np.int64), np.arange(len(integers), dtype=np.int32) % 2
    if add_words(totals, codes, np.array(integers, np.int64)):
        assert totals.tolist() == [sum(integers[0::2]), sum(integers[1::2]), 0]
    else:
        assert max(map(abs, integers)) > 2**55


def test_kernels_refuse_what_lies_outside():
    offsets, data = cuts(["abc"])
    for call in (encode_strings, KeyIndex(4, 100).number):
        with pytest.raises(ValueError, match="outside"):
            call(offsets + 1, data)
    with pytest.raises(ValueError, match="outside"):
        first_rows(np.array([2], np.int32), 2)
    with pytest.raises(IndexError):
        KeyIndex(4, 100).keys(np.array([0]))
