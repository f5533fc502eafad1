"""Whole and decimal weights are right to the last digit, or the answer is not called exact."""

import dataclasses
import pickle
import random
from collections import defaultdict
from decimal import Decimal, localcontext
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import EnergySketch, QuantileSketch, Sketch
from sparsense.errors import InputError
from sparsense.values.amounts import Amounts

GOLDEN = Path(__file__).parent.parent / "golden"


def filled(keys, weights, /, **options):
    sketch = Sketch(10, **options)
    sketch.update(keys, weights)
    return sketch


def decimals(*texts):
    return list(map(Decimal, texts))


def wide(integers):
    pairs = [divmod(integer % 2**128, 2**64)[::-1] for integer in integers]
    return np.array(pairs, np.uint64).reshape(-1, 2).view(np.int64)


FORMS = {
    "list": list,
    "objects": lambda values: np.array(values, object),
    "pandas": pd.Series,
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow slice": lambda values: pa.array(values[-1:] + values)[1:],
    "arrow, 18 places": lambda values: pa.array(values, pa.decimal128(38, 18)),
    "arrow, 256 bits": lambda values: pa.array(values, pa.decimal256(40, 4)),
    "arrow, 50 places": lambda values: pa.array(values, pa.decimal256(76, 50)),
    "amounts": lambda values: Amounts(np.array([int(value * 1000) for value in values]), 3),
    "wide amounts": lambda values: Amounts(wide(int(value * 10**12) for value in values), 12),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_settled_accounts_vanish_and_every_digit_stays(form):
    weights = decimals("0.10", "0.20", "-0.30", "71234567890123.45", "0.01", "-0.07")
    found = filled([1, 1, 1, 2, 2, 3], form(weights)).recover()
    assert (found.exact, found.floor, found.caveats) == (True, 0, ())
    assert found.to_decimals() == {2: Decimal("71234567890123.46"), 3: Decimal("-0.07")}
    assert found.to_dict() == {2: 71234567890123.46, 3: -0.07}
    assert not found.stderr.any()


@settings(max_examples=300)
@given(st.lists(st.integers(-(2**53), 2**53), max_size=4), st.integers(0, 22), st.data())
def test_narrowing_keeps_the_value_and_drops_shared_zeros(integers, zeros, data):
    places = data.draw(st.integers(zeros, 38))
    units = [integer * 10**zeros for integer in integers]
    if units and data.draw(st.booleans()):  # Near misses, which the low word alone would accept.
        units[0] += data.draw(st.sampled_from([1, 2**zeros, 2**64, 2 ** (64 + zeros)]))
    narrow = Amounts(wide(units), places).narrowed()
    truth = [Fraction(unit, 10**places) for unit in units]
    fewest = next(p for p in range(39) if all((v * 10**p).denominator == 1 for v in truth))
    if narrow.rounded:
        assert max(map(abs, truth)) * 10**fewest >= 2**53 - 8
        assert narrow.units.tolist() == pytest.approx(list(map(float, truth)), rel=6e-16)
    else:
        assert narrow.places == fewest
        assert [Fraction(unit, 10**fewest) for unit in narrow.units.tolist()] == truth


@pytest.mark.parametrize("seed", range(150))
def test_whatever_is_called_exact_equals_the_fractions(seed):
    rng = random.Random(seed)
    total, truth, mass, finest = Sketch(10), defaultdict(Fraction), 0, 0
    for _ in range(rng.randint(1, 4)):
        places, digits, sign = rng.randint(0, 4), rng.randint(1, 17), rng.choice([1, -1])
        rows = [
            (rng.randrange(8), Decimal(f"{rng.randint(-(10**digits), 10**digits)}e-{places}"))
            for _ in range(rng.randint(1, 12))
        ]
        rows += [(key, -weight) for key, weight in rows if rng.random() < 0.5]
        part = total.empty_like()
        for keys, weights in rows if rng.random() < 0.5 else [zip(*rows, strict=True)]:
            part.update(keys, weights)
        part = Sketch.from_bytes(part.to_bytes())
        total = total + part if sign > 0 else total - part
        for key, weight in rows:
            truth[key] += sign * Fraction(weight)
            mass, finest = mass + abs(Fraction(weight)), max(finest, places)
    found = total.recover()
    listed = {key: Fraction(value) for key, value in found.to_decimals().items()}
    if found.exact:
        assert listed == {key: value for key, value in truth.items() if value}
    else:
        assert mass * 10**finest >= 2**53
        assert "rounded" in found.caveats[0]
        errors = dict(zip(listed, 2 * found.stderr, strict=True))
        for key, value in truth.items():
            assert abs(listed.get(key, 0) - value) <= errors.get(key, found.floor)


@pytest.mark.parametrize(
    "weights",
    [
        [10**18 + 50, -(10**18)],
        [10**30 + 50, -(10**30)],
        np.array([10**18 + 50, -(10**18)]),
        np.array([2**64 - 1, 1], np.uint64),
        pl.Series([10**30 + 50, -(10**30)], dtype=pl.Int128),
        decimals("1.00000000000000000000001", "-1"),
        decimals("1e-999999999", "0"),
        [10**18 + 50, -1e18],
        [2**53, 1],
        Amounts(np.array([1.0, -1.0]), rounded=True),
    ],
)
def test_a_weight_that_had_to_be_rounded_is_not_exact(weights):
    sketch = filled([1, 1], weights)
    for again in (sketch, Sketch.from_bytes(sketch.to_bytes()), 1e-30 * sketch):
        assert not again.recover().exact
        assert "rounded" in again.recover().caveats[0]


def test_a_count_that_a_vast_float_swallows_is_not_exact():
    sketch = filled([1], 1e20)
    assert sketch.recover().exact
    sketch.update(2)
    assert not sketch.recover().exact


@pytest.mark.parametrize(("first", "second"), [(10**18 + 50, -(10**18)), ("1e15", "-1e15")])
def test_floats_stay_exact_with_their_own_rounding_in_the_bound(first, second):
    written = [Fraction(first) + Fraction("0.06"), Fraction(second)]
    found = filled([1, 1, 2], [*map(float, written), 0.5]).recover()
    assert found.exact
    assert 1 not in found.keys
    assert found.floor >= sum(written)


def test_everything_speaks_in_the_units_of_the_weights():
    money, floats = filled([1, 2], decimals("0.25", "-7.5"), n=9), filled([1, 2], [0.25, -7.5], n=9)
    assert money == floats == filled([1, 2], decimals("0.5", "-15"), n=9) * 0.5
    assert money != 100 * floats
    assert np.array_equal(money.measurements, floats.measurements)
    assert money.estimate([2, 1, 3]).tolist() == [-7.5, 0.25, 0]
    assert money.norm() == pytest.approx(np.hypot(0.25, 7.5), rel=0.01)
    assert (3 * money).recover().to_decimals() == {2: Decimal("-22.5"), 1: Decimal("0.75")}
    again = money.with_measurements(money.measurements).recover()
    assert again.to_dict() == pytest.approx({2: -7.5, 1: 0.25})
    money.update(1, Decimal("0.001"))
    assert money.estimate(1) == 0.251
    vector = Sketch(10, n=3)
    vector.update_vector(decimals("0", "0.1", "2"))
    assert vector.recover().to_dense().tolist() == [0, 0.1, 2]
    for ordered in (EnergySketch(100), QuantileSketch(100)):
        ordered.update([10, 20], [1, 1])
        ordered.update(30, Decimal("0.99"))
        assert ordered.quantile(0.5) == 20


def test_a_cent_apart_is_unequal_where_floats_cannot_tell():
    first, second = decimals("90071992547409.85", "90071992547409.84")
    assert float(first) == float(second)
    assert filled([1], first) != filled([1], second)


def test_estimates_and_their_errors_scale_with_the_places():
    keys, cents = np.arange(5000), 10**7 // np.arange(1, 5001)
    whole, money = filled(keys, cents).recover(), filled(keys, Amounts(cents, 2)).recover()
    assert not money.exact
    assert money.floor == whole.floor / 100
    assert np.array_equal(money.values, whole.values / 100)
    assert np.array_equal(money.stderr, whole.stderr / 100)


def test_decimals_combine_with_released_files():
    whole = Sketch.load(GOLDEN / "peeling-text-v1.sps")
    whole.update("17", Decimal("0.01"))
    assert whole.recover().to_decimals()["17"] == Decimal("3.01")
    assert whole.recover().exact
    fractional = Sketch.load(GOLDEN / "peeling-fractions-v1.sps")
    new = fractional.empty_like()
    new.update([0, 999], decimals("0.10", "-2.51"))
    for change, cent in ((new - fractional, -0.01), (fractional - new, 0.01)):
        assert change.recover().to_dict() == pytest.approx({999: cent})
        assert change.recover().exact


def test_a_released_file_that_lost_digits_is_not_exact():
    # The release made it with update([1, 1], [10**18 + 50, -10**18]).
    found = Sketch.load(GOLDEN / "peeling-rounded-v1.sps").recover()
    assert not found.exact
    assert found.floor >= 50


def test_a_fine_decimal_beside_a_vast_float_does_not_fail_later():
    sketch = filled([1], 1e289)
    sketch.update(2, Decimal("1e-30"))
    assert sketch.recover().to_dict() == pytest.approx({1: 1e289})
    assert not sketch.recover().exact


def test_digits_survive_cutting_naming_and_pickling():
    exact = Decimal("90071992547409.85")
    sketch = filled(["a rather long key", "b"], [exact, Decimal("0.01")], keys="text")
    found = pickle.loads(pickle.dumps(sketch.recover().top(1).with_names(["a rather long key"])))
    with localcontext(prec=3):
        assert found.to_decimals() == {"a rather long key": exact}
    changed = dataclasses.replace(found, values=np.array([2.5]))
    assert changed.to_decimals() == {"a rather long key": Decimal("2.5")}


@pytest.mark.parametrize("weight", decimals("NaN", "sNaN", "Infinity", "1e400"))
def test_decimals_that_are_no_numbers(weight):
    for weights in (weight, [weight]):
        with pytest.raises(InputError, match=r"NaN|not a number"):
            filled(1, weights)


def test_other_wide_and_narrow_types():
    assert filled([1, 2], pl.Series([5, -7], dtype=pl.Int128)) == filled([1, 2], [5, -7])
    assert filled(pl.Series([1, 2], dtype=pl.Int128), [5, -7]) == filled([1, 2], [5, -7])
    assert filled([1], pa.array(decimals("1200"), pa.decimal128(5, -2))) == filled([1], 1200)
    assert filled([1, 2], pa.scalar(Decimal("0.1"))) == filled([1, 2], decimals("0.1", "0.1"))
    if hasattr(pa, "decimal32"):
        for kind in (pa.decimal32(9, 4), pa.decimal64(18, 12)):
            assert filled([1], pa.array(decimals("-1.5"), kind)) == filled([1], -1.5)


def test_whole_floats_among_written_weights_cost_no_digits():
    found = filled([1, 2, 3], [1e13, 3, Decimal("0.01")]).recover()
    assert (found.exact, found.floor) == (True, 0)
    assert filled([1, 2], [4e15, 3]).recover().exact
    assert filled([1, 2, 3], [0.1, 3, Decimal("0.01")]).recover().exact


def test_a_whole_factor_keeps_every_digit_or_is_not_exact():
    assert not (filled([1], 7) * (10**18 + 1)).recover().exact
    assert (filled([1], 7) * 1e18).recover().exact
    assert (filled([1], 10**30) * 0).recover().exact
