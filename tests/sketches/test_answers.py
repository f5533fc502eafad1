"""What travels with an answer: provenance, caveats, digits, and its table in a notebook."""

import pickle
import pickletools
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from sparsense import EnergySketch, QuantileSketch, Sketch
from sparsense.sketches.linear import add_into, provenance_of, record, summary_of
from sparsense.sketches.recovery import counted, digits_of, explains_all, locate, take
from sparsense.values.provenance import NO_PROVENANCE, Provenance, Reading
from sparsense.values.texts import Texts
from tests.sketches.test_decimals import wide

GOLDEN = Path(__file__).parent.parent / "golden"


def read_as(provenance, keys=("a", "b"), weights=(5, 2)):
    sketch = Sketch(10, keys="text")
    sketch.update(keys, weights)
    record(sketch, provenance)
    return sketch


def test_provenance_joins_and_is_stored():
    first = Provenance((Reading(("id",), "price"),), absent=2)
    second = Provenance((Reading(("id",)),), absent=1, guesses=("read as Latin-1",))
    change = Sketch.from_bytes((read_as(first) - 2 * read_as(second)).to_bytes())
    assert provenance_of(change) == first.join(second)
    assert change.recover().exact
    assert change.recover().caveats == first.join(second).caveats()
    assert provenance_of(change.empty_like()) == NO_PROVENANCE


def test_adding_in_place_equals_the_sum():
    total = read_as(Provenance(absent=1), ["a rather long key"], [Decimal("0.5")])
    part = read_as(Provenance(absent=2), ["another long key"], [Decimal("0.25")])
    expected, before = (total + part).to_bytes(), part.to_bytes()
    add_into(total, part)
    assert (total.to_bytes(), part.to_bytes()) == (expected, before)


def test_a_row_left_out_spoils_exact_but_not_the_digits():
    found = read_as(Provenance(keyless=1)).recover()
    assert (found.exact, explains_all(found), digits_of(found)) == (False, True, [5, 2])
    assert not explains_all(found.top(1))
    crowded = read_as(Provenance(keyless=1), range(3000), 1).recover()
    assert (explains_all(crowded), digits_of(crowded)) == (False, None)


def test_a_version_1_file_is_marked_for_good():
    stored = Sketch.load(GOLDEN / "peeling-text-v1.sps")
    again = Sketch.from_bytes((stored.empty_like() + stored).to_bytes())
    assert again.recover().exact
    record(again, Provenance(respelled=1))
    assert not again.recover().exact


def test_the_summary_is_in_the_units_of_the_weights():
    sketch = read_as(NO_PROVENANCE, ["a rather long key", "b"], [Decimal("0.25"), -1])
    assert summary_of(sketch) == (2, 1.25, 0, 2, 1, 0)


@pytest.mark.parametrize("form", [list, wide])
def test_counted_totals_keep_their_digits_and_order(form):
    totals = [10**30 + 1, 0, -(10**30) - 2, 7, -7]
    words = np.array([1, 2, 3, 9, 8], np.uint64)
    found = counted(words, Texts.from_list("abcde"), form(totals), places=2)
    assert found.keys.tolist() == ["c", "a", "e", "d"]
    assert digits_of(found) == [Decimal(f"{totals[row]}e-2") for row in (2, 0, 4, 3)]
    assert found.values.tolist() == [totals[row] / 100 for row in (2, 0, 4, 3)]
    assert (found.exact, found.floor) == (True, 0)
    assert locate(found, words).tolist() == [1, -1, 0, 3, 2]
    assert digits_of(take(found, np.array([3]))) == [Decimal("0.07")]


def test_counted_floats_drop_their_dust():
    words = np.arange(2, dtype=np.uint64)
    found = counted(words, words, np.array([5e-17, 2.5]), rounding=1e-15)
    assert (found.to_dict(), found.exact, digits_of(found)) == ({1: 2.5}, True, None)
    assert found.floor >= 1e-15
    assert not counted(words, words, [1.0, 2.0], rounded=True).exact
    assert not explains_all(counted(words, words, [1, 2], complete=False))


def test_new_pickles_name_public_paths_only():
    sketch = read_as(Provenance(keyless=1))
    for thing in (sketch, sketch.recover(), EnergySketch(9), QuantileSketch(9)):
        texts = [argument for _, argument, _ in pickletools.genops(pickle.dumps(thing))]
        ours = {text for text in texts if isinstance(text, str) and "sparsense" in text}
        assert ours == {"sparsense"}


def test_a_released_recovery_has_the_new_members():
    found = pickle.loads((GOLDEN / "pickles" / "recovery-v1.pickle").read_bytes())
    assert found.top(1).caveats == ()
    assert float(found.to_decimals()["tea"]) == pytest.approx(-2.5)
    assert "Exact" in found._repr_html_()


def shown(recovery):
    page = ElementTree.fromstring(f"<div>{recovery._repr_html_().replace('<br>', ' ')}</div>")
    return [[cell.text for cell in row] for row in page.iter("tr")], page.find("p").text


def test_a_notebook_shows_keys_as_text_with_the_verdict():
    keys, weights = ["<script>&", " pad\x1b"], [Decimal("1234.50"), Decimal("-0.05")]
    rows, verdict = shown(read_as(Provenance(doubts=("<b>odd",)), keys, weights).recover())
    assert rows == [["key", "value"], ["<script>&", "1,234.50"], ["·pad\\x1b", "-0.05"]]
    assert verdict.startswith("Not exact: <b>odd. In what was read: 2 keys")
    sketch = Sketch(100)
    sketch.update(np.arange(5000), 10**6 // np.arange(1, 5001))
    rows, verdict = shown(sketch.recover())
    assert (rows[0], len(rows)) == (["key", "value", "stderr"], 31)
    assert float(verdict.split("±")[1].split(". ")[0].replace(",", "")) >= sketch.recover().floor
