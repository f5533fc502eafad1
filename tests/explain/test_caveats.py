"""An answer that may mislead says so, and a sound one does not."""

import numpy as np
import pandas as pd
import pytest

from sparsense import explain
from sparsense.errors import InputError
from tests.explain.requests import BY, requests, worsened

OLD, NEW = requests(1, 4000), requests(2, 4000)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ({"rate": "failed=1"}, "no row of the new side matches --rate 'failed=1'"),
        ({"rate": "failed=true"}, "no row of the old side matches --rate 'failed=true'"),
        ({"rate": "failed!=0"}, "every row of the new side matches --rate 'failed!=0'"),
        ({"weight": "ms", "negate_where": "failed=1"}, "new side matches --negate-where"),
    ],
)
def test_a_condition_that_fits_one_sides_spelling(measure, expected):
    with pytest.warns(UserWarning, match=expected):
        answer = explain(OLD, NEW.assign(failed=NEW.failed == 1), by=BY, **measure)
    assert expected in answer.caveats[0]


def test_a_condition_that_takes_both_spellings():
    answer = explain(OLD, NEW.assign(failed=NEW.failed == 1), by=BY, rate="failed in 1,true")
    assert (answer.new, answer.caveats) == (pytest.approx(NEW.failed.mean()), ())


def test_rows_on_both_sides():
    days = OLD.assign(day=np.arange(len(OLD)) % 3)
    with pytest.warns(UserWarning, match="both --old-where and --new-where"):
        answer = explain(days, by=BY, old_where="day<=1", new_where="day>=1")
    assert "count on both sides" in answer.caveats[0]


def test_an_empty_side_blames_only_the_filters_given():
    with pytest.raises(InputError, match=r"compare\. Check --where\.$"):
        explain(OLD, NEW.assign(os="web"), by=BY, where="os=ios")


def test_a_burst_is_told_from_a_widespread_change():
    widespread = worsened(NEW, {"region": "eu"}, "rows")
    assert "may be a chance burst" in explain(OLD, widespread, by="region").caveats[0]
    assert explain(OLD, widespread, by=["region", "path"]).caveats == ()

    burst = pd.concat([widespread, NEW.query("region == 'us'").iloc[[0] * 1000]])
    caveat = explain(OLD, burst, by=BY).caveats[0]
    assert "region=eu" not in caveat
    assert "lies in one combination" in caveat


def test_few_noisy_totals_may_list_a_slice_by_chance():
    old = OLD.groupby(["region", "app"], as_index=False).ms.sum()
    noise = np.random.default_rng(0).normal(1, 0.03, len(old))
    new = old.assign(ms=old.ms * noise * np.where(old.region == "eu", 2, 1))
    answer = explain(old, new, weight="ms")
    assert [one.where for one in answer.slices] == [{"region": "eu"}]
    assert "may be listed by chance" in answer.caveats[0]
