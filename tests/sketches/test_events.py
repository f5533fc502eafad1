"""One event a call: it is checked at once, and nothing ever sees the sketch without it."""

import copy
import inspect
import pickle
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from sparsense import EnergySketch, QuantileSketch, Sketch
from sparsense.errors import InputError
from tests.sketches import plain

KEYS, WEIGHTS = ["a rather long key", "é", "17", "é"], [5, -2, 7, 1]


def one_by_one(keys=KEYS, weights=WEIGHTS, kind="text"):
    sketch = Sketch(10, keys=kind)
    for key, weight in zip(keys, weights, strict=True):
        sketch.update(key, weight)
    return sketch


def at_once(keys=KEYS, weights=WEIGHTS, kind="text"):
    sketch = Sketch(10, keys=kind)
    sketch.update(keys, weights)
    return sketch


READS = {
    "measurements": lambda sketch: sketch.measurements.tolist(),
    "recover": lambda sketch: sketch.recover().to_dict(),
    "estimate": lambda sketch: sketch.estimate("é"),
    "norm": Sketch.norm,
    "bytes": Sketch.to_bytes,
    "pickle": pickle.dumps,
    "copy": copy.copy,
    "deep copy": copy.deepcopy,
    "equal": lambda sketch: sketch == at_once(),
    "equal, on the right": lambda sketch: at_once().__eq__(sketch),
    "sum": lambda sketch: sketch + sketch,
    "subtracted": lambda sketch: at_once() - sketch,
    "scaled": lambda sketch: -sketch,
    "names": lambda sketch: sketch.with_measurements(at_once().measurements).recover().to_dict(),
}


@pytest.mark.parametrize("read", READS.values(), ids=READS)
def test_every_read_sees_the_events(read):
    assert read(one_by_one()) == read(at_once())


def test_quantiles_see_the_events():
    for sketch in (EnergySketch(100), QuantileSketch(100)):
        sketch.update(42, 3)
        assert sketch.quantile(0.5) == 42


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("int", [-(2**63), 2**63 - 1, np.int8(-3), np.uint64(9), np.array(4)]),
        ("uint", [0, 2**64 - 1, np.uint64(2**63)]),
        ("text", ["", np.str_("x"), -5, 10**30, 10**50, np.int32(7)]),
    ],
)
@pytest.mark.parametrize(
    "weight", [3, True, -0.5, np.float32(2.5), np.uint8(200), Decimal("1.25"), Fraction(1, 4)]
)
def test_every_kind_of_event_gives_the_documented_counters(kind, keys, weight):
    spelled = list(map(str if kind == "text" else int, keys))
    expected = plain.counters(spelled, [float(weight)] * len(keys), 10)
    assert one_by_one(keys, [weight] * len(keys), kind).measurements.tolist() == expected


def test_bytes_of_any_kind_are_one_key_as_they_were_at_the_call():
    sketch, key = Sketch(10, keys="text"), bytearray(b"tea")
    for form in (key, [key], memoryview(key), bytes(key)):
        sketch.update(form)
    key[0] = ord("s")
    assert sketch.recover().to_dict() == {"tea": 4}
    assert sketch.estimate(key) == 0
    with pytest.raises(InputError, match='keys="text"'):
        Sketch(10).update(key)


@pytest.mark.parametrize(
    ("options", "key", "weight", "cause"),
    [
        ({}, 2**63, 1, "out of range"),
        ({"keys": "uint"}, -1, 1, "out of range"),
        ({"n": 10}, np.int64(10), 1, "takes 0 to 9"),
        ({}, True, 1, "not bool"),
        ({}, 1.0, 1, "not float"),
        ({}, "a", 1, 'keys="text"'),
        ({}, uuid.UUID(int=1), 1, 'keys="text"'),
        ({}, None, 1, "key is missing"),
        ({}, 1, None, "weight is missing"),
        ({}, 1, "1", "real numbers"),
        ({}, 1, bytearray(b"1"), "real numbers"),
        ({}, 1, float("nan"), "NaN"),
        ({}, 1, np.float32("inf"), "infinite"),
        ({}, 1, 1e300, "absolute sum"),
        ({}, 1, 10**400, "too large"),
        ({"keys": "text"}, "\ud800", 1, "UTF-8"),
        ({"keys": "text"}, b"\xff", 1, "UTF-8"),
        ({"keys": "text"}, "é" * 40_000, 1, "limit is 64 KiB"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_event_raises_at_once_and_spares_the_others(options, key, weight, cause):
    sketch = Sketch(10, **options)
    sketch.update(3, 2)
    with pytest.raises(InputError, match=cause):
        sketch.update(key, weight)
    assert sketch.recover().values.tolist() == [2]


def test_events_at_the_limit_of_the_weights_cannot_fail_later():
    sketch = Sketch(10)
    sketch.update(1, 1e290)
    sketch.update(2, 1e200)
    assert sketch.estimate(1) == pytest.approx(1e290)


def test_threads_that_write_and_read_lose_nothing_and_see_their_own_events():
    sketch, count = Sketch(10, keys="text"), 40_000

    def work(key):
        for done in range(1, count + 1):
            sketch.update(key)
            if done % 9000 == 0:
                assert copy.copy(sketch).recover().to_dict()[key] == done

    keys, interval = [f"the worker number {number}" for number in range(4)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, keys))
    finally:
        sys.setswitchinterval(interval)
    assert sketch.recover().to_dict() == dict.fromkeys(keys, count)


class Doubling(Sketch):
    def update(self, keys, weights=1, **options):
        super().update(keys, 2 * weights, **options)


def test_update_is_an_ordinary_method():
    assert str(inspect.signature(Sketch(1).update)) == "(keys, weights=1, *, threads=None)"
    assert inspect.getdoc(Sketch.update).startswith("Add weights to keys.")
    sketch = Doubling(10, n=2)
    sketch.update(weights=2, keys=1, threads=1)
    sketch.update_vector([0, 1])
    with pytest.raises(InputError, match="threads"):
        sketch.update(1, threads=0)
    for again in (pickle.loads(pickle.dumps(sketch)), sketch + sketch.empty_like()):
        assert type(again) is Doubling
        assert again.recover().to_dict() == {1: 6}
