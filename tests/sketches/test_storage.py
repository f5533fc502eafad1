"""The sketch file: what it holds, that old ones open, and that damaged ones do not."""

import errno
import os
import pickle
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import PercentileSketch, Sketch
from sparsense.errors import DamagedError, InputError, LimitError, SparsenseError
from sparsense.sketches.linear import provenance_of
from sparsense.sketches.opening import open_any
from sparsense.values.provenance import Provenance, Reading
from tests.sketches import plain

GOLDEN = Path(__file__).parent.parent / "golden"
TEXT = {"17": 3, "10.0.0.1": -70_000, "tea": 2**40, "https://example.org/a/long/path": 5}
MONEY = {"rent": Decimal("-1200.05"), "https://example.org/a/long/path": Decimal("0.1")}
STORED = {
    "peeling-text-v1.sps": ({"k": 2, "keys": "text", "seed": 7}, TEXT),
    "peeling-fractions-v1.sps": ({"k": 2, "n": 1000}, {0: 0.1, 999: -2.5}),
    "peeling-decimals-v2.sps": ({"k": 2, "keys": "text"}, MONEY),
    "peeling-fractions-v2.sps": ({"k": 2, "n": 1000}, {0: 0.1, 999: -2.5}),
}
READING = Provenance((Reading(("payee",), "amount", where=("year=2031",), decimal=","),), 2)


def make(name):
    options, totals = STORED[name]
    sketch = Sketch(**options)
    sketch.update(totals.keys(), totals.values())
    return sketch


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_opens_and_merges_with_a_new_sketch(name):
    stored = Sketch.load(GOLDEN / name)
    assert stored == make(name)
    totals = {key: float(total) for key, total in STORED[name][1].items()}
    assert stored.recover().to_dict() == pytest.approx(totals, rel=1e-12)
    assert (stored - make(name)).recover().exact


def test_version_2_holds_digits_and_provenance():
    stored = Sketch.load(GOLDEN / "peeling-decimals-v2.sps")
    assert (stored.recover().to_decimals(), provenance_of(stored)) == (MONEY, READING)


@pytest.mark.parametrize(
    "change",
    [{"places": 39}, {"places": -1}, {"grain": "1"}, {"grain": -1}, {"provenance": {"absent": -1}}],
)
def test_the_fields_of_version_2_are_checked(change):
    header, frames = plain.split(Sketch(1).to_bytes())
    with pytest.raises(DamagedError):
        Sketch.from_bytes(plain.join(header | change, frames))


def test_a_section_is_one_whole_frame():
    header, frames = plain.split(Sketch(1).to_bytes())
    for frame in (frames[0][:-1], frames[0] + b"x", frames[0] * 2, b""):
        with pytest.raises(DamagedError, match="stated size"):
            Sketch.from_bytes(plain.join(header, [frame]))


def test_a_released_pickle_opens():
    stored = pickle.loads((GOLDEN / "peeling-text-v1.pickle").read_bytes())
    assert stored.recover().to_dict() == TEXT


@pytest.mark.parametrize("name", STORED)
def test_the_file_is_as_documented(name):
    sketch = make(name)
    counters, names = plain.read(sketch.to_bytes())
    assert counters == sketch.measurements.tolist()
    assert names == [key for key in STORED[name][1] if len(str(key)) > 15]


@pytest.mark.parametrize("name", STORED)
def test_round_trips_lose_nothing(name, tmp_path):
    sketch = make(name)
    sketch.save(tmp_path / "a.sps")
    for again in (Sketch.load(tmp_path / "a.sps"), pickle.loads(pickle.dumps(sketch))):
        assert again.to_bytes() == sketch.to_bytes()
        assert again.recover().floor == sketch.recover().floor


def test_every_cut_and_every_altered_byte_is_refused():
    data = make("peeling-text-v1.sps").to_bytes()
    for place in range(len(data)):
        altered = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        for bad in (data[:place], altered, data + data[: place + 1]):
            with pytest.raises(DamagedError, match="damaged"):
                Sketch.from_bytes(bad)


def test_errors_name_the_file(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(DamagedError, match=r"notes\.txt is not a sketch file"):
        Sketch.load(tmp_path / "notes.txt")


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(InputError, match=r"version 4\. Upgrade"):
        Sketch.from_bytes(plain.join(*plain.split(Sketch(1).to_bytes()), version=4))


def test_sizes_in_the_header_are_checked():
    header, frames = plain.split(make("peeling-text-v1.sps").to_bytes())
    header["geometry"]["buckets"] = 10**15
    with pytest.raises(LimitError, match="limit"):
        Sketch.from_bytes(plain.join(header, frames))
    for buckets in (33, 35):
        header["geometry"]["buckets"] = buckets
        with pytest.raises(DamagedError, match="stated size"):
            Sketch.from_bytes(plain.join(header, frames))


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    Sketch(1).save(tmp_path / "a.sps")

    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.sps"):
        Sketch(2).save(tmp_path / "a.sps")
    assert Sketch.load(tmp_path / "a.sps") == Sketch(1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.sps"]


def check(data):
    """With a valid checksum, any bytes give our own error or a sketch that can be used."""
    try:
        sketch = open_any(plain.seal(data))
        if isinstance(sketch, PercentileSketch):
            sketch.update([0, 1.5], "a")
            sketch.to_arrow([0, 0.5, 1])
        else:
            sketch.update([0, 0], 1.5)
            sketch.update(0, Decimal("0.001"))
        sketch.recover()._repr_html_() if isinstance(sketch, Sketch) else sketch.quantile(0.5)
    except SparsenseError:
        return
    assert open_any(sketch.to_bytes()) == sketch


FILES = st.sampled_from([path.read_bytes() for path in sorted(GOLDEN.rglob("*.sps"))])
VALUES = (
    st.integers(-2, 70)
    | st.sampled_from([2**31, 2**63, 2**64, 10**400, None, True, "text", "peeling", {}])
    | st.floats()
    | st.lists(st.integers(-1, 2**65), max_size=3)
)


@settings(max_examples=300)
@given(FILES, st.data())
def test_fuzzed_headers(file, data):
    header, frames = plain.split(file)
    nested = [header.get(name) for name in ("geometry", "provenance", "compact")]
    part = data.draw(st.sampled_from([header, *filter(None, nested)]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(VALUES)
    check(plain.join(header, frames, version=file[8])[:-32])


@settings(max_examples=300)
@given(FILES, st.integers(0, 10**6), st.binary(max_size=4), st.integers(0, 4))
def test_fuzzed_bytes(file, place, patch, cut):
    place %= len(file) - 32
    check(file[:place] + patch + file[place + cut : -32])
