"""Planted causes are found under their own names, and chance alone yields none."""

import numpy as np
import pandas as pd
import pytest

from sparsense import explain
from sparsense.questions.explain.search.cells import Cells, MeasureKind
from sparsense.questions.explain.search.find import find_slices
from tests.explain.requests import BY, MEASURES, found, held, requests, worsened

OLD, NEW = requests(1), requests(2)
EU_42 = {"region": "eu", "app": "4.2"}


@pytest.mark.parametrize("kind", MEASURES)
@pytest.mark.parametrize(
    "causes",
    [
        [],
        [EU_42],
        [{"region": "us", "app": "4.1", "os": "ios"}, {"path": "/c"}, {"region": "latam"}],
        [{"os": "android"}],  # The larger half: "ios fell while all else rose" fits as well.
        [{"os": "ios"}, {"region": "eu", "os": "android"}],
        [{"os": "ios"}, {"region": "eu"}],
        [{"region": "us", "path": "/a"}, {"region": "us", "path": "/b"}],
        [{"path": "/a"}, {"path": "/b"}, {"path": "/c"}],
    ],
    ids=str,
)
def test_planted_slices_are_found(kind, causes):
    new = NEW
    for where in causes:
        new = worsened(new, where, kind)
    assert sorted(found(OLD, new, **MEASURES[kind]), key=str) == sorted(causes, key=str)


@pytest.mark.parametrize("kind", ["rows", "sum"])
def test_even_growth_is_said_once_and_is_no_slice(kind):
    grown = requests(3, 30_000)
    answer = explain(OLD, grown, by=BY, **MEASURES[kind])
    assert (answer.slices, answer.growth) == ((), pytest.approx(0.5, abs=0.03))
    assert found(OLD, worsened(grown, EU_42, kind), **MEASURES[kind]) == [EU_42]


def test_a_slice_that_lags_the_growth_is_found():
    grown = pd.concat([NEW, requests(3).query("region != 'latam'")])
    (slice_,) = explain(OLD, grown, by=BY).slices
    assert slice_.where == {"region": "latam"}
    assert slice_.effect == pytest.approx(-slice_.old, rel=0.1)


@pytest.mark.parametrize("kind", MEASURES)
def test_values_that_appear_or_vanish_are_found(kind):
    without = OLD[OLD.region != "asia"]
    (appeared,) = explain(without, NEW, by=BY, **MEASURES[kind]).slices
    (vanished,) = explain(NEW, without, by=BY, **MEASURES[kind]).slices
    assert appeared.where == vanished.where == {"region": "asia"}
    assert (appeared.kind, vanished.kind) == ("appeared", "vanished")
    assert appeared.effect > 0 > vanished.effect


@pytest.mark.parametrize("kind", ["rows", "sum"])
def test_replaced_values_do_not_pass_for_the_trend(kind):
    renamed = NEW.assign(app=NEW.app.replace({"4.1": "5.1", "4.2": "5.2"}))
    answer = explain(OLD, renamed, by=BY, **MEASURES[kind])
    kinds = {one.where["app"]: one.kind for one in answer.slices}
    assert kinds == {"4.1": "vanished", "4.2": "vanished", "5.1": "appeared", "5.2": "appeared"}
    assert answer.growth is None


def test_a_sum_of_negative_amounts_mirrors_the_positive_one():
    sides = [OLD, worsened(NEW, {"region": "eu"}, "sum")]
    gains = explain(*sides, by=BY, weight="ms")
    costs = explain(*(side.assign(ms=-side.ms) for side in sides), by=BY, weight="ms")
    assert [-one.effect for one in costs.slices] == [one.effect for one in gains.slices]
    assert costs.growth == gains.growth


def test_a_new_release_is_blamed_only_where_it_fails():
    assert found(OLD[OLD.app != "4.2"], worsened(NEW, EU_42, "rate"), rate="failed=1") == [EU_42]


@pytest.mark.parametrize("kind", ["mean", "rate", "ratio"])
def test_a_shift_of_traffic_is_told_from_a_slice_that_got_worse(kind):
    shifted = pd.concat([NEW, requests(3, 50_000).query("region == 'asia'")])
    answer = explain(OLD, worsened(shifted, EU_42, kind), by=BY, **MEASURES[kind])
    kinds = {str(one.where): one.kind for one in answer.slices}
    assert kinds == {str({"region": "asia"}): "mix", str(EU_42): "changed"}


def test_a_shift_towards_an_ordinary_slice_explains_no_mean():
    old, new = (frame.query("region != 'asia'") for frame in (OLD, NEW))
    more = requests(3, 50_000).query("region == 'eu'")
    assert found(old, pd.concat([new, more]), mean="ms") == []


def test_of_two_names_for_the_same_rows_the_simpler_wins():
    def with_city(frame):
        return frame.assign(
            city=frame.region.where(frame.region == "eu", frame.region + frame.path)
        )

    new = with_city(worsened(NEW, {"region": "eu"}, "rows"))
    assert found(with_city(OLD), new, by=["city", *BY]) == [{"region": "eu"}]


def test_depth_limits_a_name():
    new = worsened(NEW, EU_42, "rows")
    assert all(len(where) == 1 for where in found(OLD, new, depth=1))


@pytest.mark.parametrize("measure", ["weight", "mean"])
def test_signed_amounts(measure):
    old, new = (frame.assign(ms=frame.ms - 30) for frame in (OLD, NEW))
    assert found(old, new, **{measure: "ms"}) == []
    new.loc[held(new, EU_42), "ms"] -= 15
    assert found(old, new, **{measure: "ms"}) == [EU_42]


def test_a_cause_that_adds_to_very_different_rates():
    def failing(frame, seed, extra):
        risk = np.select([frame.os == "ios", frame.app == "4.0"], [0, 0.4], 0.03) + extra
        return frame.assign(failed=1 * (np.random.default_rng(seed).random(len(frame)) < risk))

    old = failing(OLD, 5, 0)
    assert found(old, failing(NEW, 6, 0.03), rate="failed=1") == []
    new = failing(NEW, 6, 0.03 + 0.2 * (NEW.region == "eu"))
    (slice_,) = explain(old, new, by=BY, rate="failed=1").slices
    assert slice_.where == {"region": "eu"}
    assert slice_.effect == pytest.approx(0.3 * 0.2, abs=0.008)


def test_a_single_combination_stands_out_from_plain_sampling():
    where = {"region": "us", "app": "4.1", "path": "/a"}
    new = worsened(NEW, where, "rate")
    assert found(OLD, new, by=list(where), rate="failed=1") == [where]


def test_a_rate_near_one():
    assert found(OLD, worsened(NEW, EU_42, "rate"), rate="failed=0") == [EU_42]


def test_rows_that_are_all_different():
    def widened(frame, seed):
        extra = np.random.default_rng(seed).integers(30, size=(len(frame), 3))
        return frame.assign(x=extra[:, 0], y=extra[:, 1], z=extra[:, 2])

    new = widened(worsened(NEW, EU_42, "rate"), 1)
    assert found(widened(OLD, 2), new, by=[*BY, "x", "y", "z"], rate="failed=1") == [EU_42]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_totals_with_one_row_a_combination(unit, noise):
    rng = np.random.default_rng(0)
    old = OLD.groupby(["region", "app"], as_index=False).ms.sum()
    new = old.assign(ms=old.ms * 1.1 * rng.normal(1, noise, len(old)))
    sides = [frame.assign(ms=frame.ms * unit) for frame in (old, new)]
    assert found(*sides, by=["region", "app"], weight="ms") == []
    sides[1].loc[held(new, EU_42), "ms"] *= 0.5
    assert found(*sides, by=["region", "app"], weight="ms") == [EU_42]


@pytest.mark.parametrize("kind", MEASURES)
@pytest.mark.parametrize("column", ["os", "app", "region"])
def test_one_column_with_few_values(kind, column):
    where = {column: OLD[column].min()}
    new = worsened(worsened(NEW, where, kind), where, kind)
    assert found(OLD, new, by=column, **MEASURES[kind]) == [where]


def test_the_noise_of_two_totals_is_a_guess():
    old, new = (pd.DataFrame({"os": ["ios", "android"], "sold": [10, last]}) for last in (10, 13))
    answer = explain(old, new, weight="sold")
    assert answer.slices == ()
    assert "too few combinations" in answer.caveats[0]
    assert found(old, new.assign(sold=[10, 90]), by="os", weight="sold") == [{"os": "android"}]


@pytest.mark.parametrize("kind", MEASURES)
@pytest.mark.filterwarnings("ignore:no row")
def test_zeros_and_equal_sides(kind):
    zeros = OLD.assign(ms=0, failed=0)
    for frame in (OLD, zeros):
        answer = explain(frame, frame, by=BY, **MEASURES[kind])
        assert (answer.slices, answer.explained, answer.growth) == ((), None, None)
    if kind != "rows":
        new = zeros.assign(ms=NEW.ms * held(OLD, EU_42), failed=NEW.failed * held(OLD, EU_42))
        assert found(zeros, new, **MEASURES[kind]) == [EU_42]
        assert found(new, zeros, **MEASURES[kind]) == [EU_42]


def chance_cells(rng, kind, noise):
    codes = np.indices((6, 5, 4)).reshape(3, -1).astype(np.int32)
    shares = rng.lognormal(0, 1.5, 120)
    sums = []
    for count in (3000, 4000):
        cells = rng.choice(120, count, p=shares / shares.sum())
        amounts = 1 + rng.pareto(1.2 if noise == "heavy" else 5, count)
        if kind is MeasureKind.RATE:
            amounts = 1.0 * (rng.random(count) < 0.1)
        repeats = np.floor(1 + 2 * rng.pareto(1.7, count)) if noise == "bursty" else np.ones(count)
        sums.append([np.bincount(cells, repeats * amounts**power, 120) for power in (0, 1, 0, 2)])
    sums = np.array(sums).transpose(1, 0, 2)
    used = sums[0].any(axis=0)
    return Cells(kind, codes.compress(used, axis=1), *sums.compress(used, axis=2))


@pytest.mark.parametrize(
    ("kind", "noise"),
    [
        ("rows", "plain"),
        ("rows", "bursty"),
        ("sum", "heavy"),
        ("mean", "heavy"),
        ("rate", "bursty"),
    ],
)
def test_chance_seldom_yields_a_slice(kind, noise):
    rng = np.random.default_rng(0)
    cases = (chance_cells(rng, MeasureKind(kind), noise) for _ in range(60))
    assert sum(bool(find_slices(cells, 3).slices) for cells in cases) <= 3
