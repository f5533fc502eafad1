"""Sketch files that are rounded to fit a size."""

import functools
import hashlib
import json
import math
import pickle
import re
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import QuantileSketch, Sketch
from sparsense.distributed import Coordinator, Site
from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.sketches._range_coder import RangeDecoder, RangeEncoder
from sparsense.sketches.compact import fit_into
from sparsense.sketches.linear import shape_of, state_of
from tests.sketches import plain, plain_compact

GOLDEN = Path(__file__).parent.parent / "golden"
KEYS = np.random.default_rng(0).permutation(np.arange(1, 20_001)) * 7919**4
COUNTS = (1e6 / np.arange(1, 20_001) ** 1.1).astype(np.int64)


def sketch_of(keys, weights, k=100, /, **options):
    sketch = Sketch(k, **options)
    sketch.update(keys, weights, threads=1)
    return sketch


def rounded(sketch, size):
    data = sketch.to_bytes(max_bytes=size)
    assert len(data) <= size
    return Sketch.from_bytes(data)


def judge(found, keys, totals):
    """Check `floor`, and return the recall of the top 100 and the share within two `stderr`."""
    truth = dict(zip(keys.tolist(), totals.tolist(), strict=True))
    true = np.array([truth.pop(key, 0) for key in found.keys.tolist()])
    assert not found.exact
    assert max(map(abs, truth.values()), default=0) <= found.floor
    hundredth = np.sort(abs(totals))[-100:][0]
    recall = (abs(true[:100]) >= 0.95 * hundredth).sum() / 100
    return recall, np.mean(abs(true - found.values) <= 2 * found.stderr)


@functools.cache
def urls(k=10):
    return sketch_of([f"/shop/item/{key}" for key in KEYS[:3000]], COUNTS[:3000], k, keys="text")


def test_a_lossless_file_that_fits_is_written_as_version_2():
    data = urls().to_bytes()
    assert urls().to_bytes(max_bytes=len(data)) == data
    assert data[8] == 2
    assert urls().to_bytes(max_bytes=len(data) - 1)[8] == 3


def test_the_top_100_come_back_from_8_kib():
    sketches = [rounded(sketch_of(KEYS, COUNTS, seed=seed), 8192) for seed in range(5)]
    recall, covered = np.mean([judge(one.recover(), KEYS, COUNTS) for one in sketches], axis=0)
    assert recall >= 0.99
    assert covered >= 0.93


def test_rounded_shards_add_up_and_take_updates():
    shards = np.random.default_rng(1).multinomial(COUNTS, [1 / 16] * 16).T
    total = sum(rounded(sketch_of(KEYS, shard), 6000) for shard in shards[1:])
    total.update(KEYS, shards[0])
    recall, covered = judge(total.recover(), KEYS, COUNTS)
    assert recall >= 0.99
    assert covered >= 0.93


@pytest.mark.parametrize("size", [4000, 12_000])
def test_the_stated_smallest_change_shows_and_a_third_of_it_does_not(size):
    old = sketch_of(KEYS, COUNTS, 40)
    smallest = fit_into(shape_of(old), state_of(old), size).smallest_change
    keys = np.arange(40)
    changes = np.repeat([round(smallest), round(smallest / 3)], 20)
    found = (rounded(old + sketch_of(keys, changes, 40), size) - rounded(old, size)).recover()
    judge(found, keys, changes)
    assert len(found) >= 18
    assert found.keys.max() < 20


def test_errors_that_cancel_still_widen_the_answer():
    one = rounded(sketch_of(KEYS, COUNTS), 4096)
    nothing = one - one
    assert not nothing.measurements.any()
    nothing.update(5, 3)
    for sketch in (nothing, pickle.loads(pickle.dumps(nothing)), -0.5 * nothing):
        found = sketch.recover()
        assert not found.exact
        assert found.floor > 1000 < 20 * found.stderr[0]
        assert "rounded to fit" in found.caveats[0]


def test_a_site_passes_the_rounding_on():
    one = rounded(sketch_of(KEYS, COUNTS), 4096)
    coordinator = Coordinator(one.empty_like())
    coordinator.receive(Site("a", one - one, budget=0).snapshot())
    assert not coordinator.recover().exact


def test_other_data_gets_other_rounding_errors():
    first, second = sketch_of(KEYS, COUNTS), sketch_of(KEYS[:-1], COUNTS[:-1])
    errors = [(rounded(one, 8192) - one).measurements for one in (first, second)]
    assert abs(np.corrcoef(errors)[0, 1]) < 0.03
    declared = state_of(rounded(first, 8192)).quantization
    assert np.sqrt(np.mean(errors[0] ** 2)) == pytest.approx(declared, rel=0.02)


def test_rounding_noise_is_left_out_of_the_norm():
    flat = sketch_of(KEYS, 1)
    assert rounded(flat, 4500).norm() == pytest.approx(math.sqrt(len(KEYS)), rel=0.05)


def test_rounding_again_warns_and_a_lossless_copy_does_not():
    once = rounded(sketch_of(KEYS, COUNTS), 8192)
    with pytest.warns(UserWarning, match="rounded again") as caught:
        twice = rounded(once, 8192)
    assert caught[0].filename == __file__
    assert state_of(twice).quantization > 1.2 * state_of(once).quantization
    with warnings.catch_warnings(action="error"):
        copy = rounded(once, 10**6)
    assert copy.recover().to_dict() == once.recover().to_dict()


@pytest.mark.parametrize(
    "sketch",
    [
        urls,
        lambda: sketch_of(KEYS, 1),
        lambda: sketch_of([1, 2], [10**15, -1]),
        lambda: Sketch(100),
        lambda: sketch_of(range(10), 1, 2, scheme="iwen", n=100),
    ],
)
def test_a_useless_size_is_refused_with_one_that_works(sketch, tmp_path):
    with pytest.raises(LimitError, match="Allow at least") as refusal:
        sketch().save(tmp_path / "a.sps", max_bytes=300)
    assert not list(tmp_path.iterdir())
    rounded(sketch(), int(re.search(r"at least (\d+) bytes", str(refusal.value))[1]))


def test_other_sketches_and_odd_sizes_are_refused():
    with pytest.raises(LimitError, match="only the default scheme"):
        QuantileSketch(100).to_bytes(max_bytes=10)
    for size in (-1, 8192.5, "8KiB", True):
        with pytest.raises(InputError, match="max_bytes"):
            Sketch(1).to_bytes(max_bytes=size)


def test_the_largest_keys_keep_their_names():
    found = rounded(urls(100), 8192).recover().top(100)
    assert found.named.all()
    assert found.keys[0] == f"/shop/item/{KEYS[0]}"
    assert len(state_of(rounded(urls(100), 60_000)).names) > 500


@pytest.mark.parametrize("factor", [1e-300, 0.37, 2**40, 1e280])
def test_weights_of_any_size(factor):
    totals = COUNTS * float(factor) * np.resize([1, -1], len(KEYS))
    recall, covered = judge(rounded(sketch_of(KEYS, totals), 8192).recover(), KEYS, totals)
    assert recall >= 0.98
    assert covered >= 0.9


def test_rounding_moves_with_the_decimal_point():
    whole = rounded(sketch_of(KEYS, COUNTS), 4096)
    cents = sketch_of([1], [Decimal("0.01")])
    assert (whole - whole + cents).recover().floor == pytest.approx((whole - whole).recover().floor)


@pytest.mark.parametrize(
    ("make", "size"),
    [(urls, 2500), (lambda: sketch_of(KEYS % 60_000, COUNTS * 0.1, 1, n=60_000), 15_000)],
)
def test_the_file_is_as_documented(make, size):
    data = make().to_bytes(max_bytes=size)
    loaded, (counters, names) = Sketch.from_bytes(data), plain_compact.read(data)
    assert counters == loaded.measurements.tolist()
    assert sorted(names) == sorted(state_of(loaded).names.texts.to_list())


def test_the_golden_files_load_to_the_same_bits():
    compact = Sketch.load(GOLDEN / "peeling-compact-v3.sps")
    digest = hashlib.sha256(compact.measurements.astype("<f8").tobytes()).hexdigest()
    assert digest.startswith("e33182436831039f")
    assert compact.recover().keys[:3].tolist() == [f"/shop/item/{key}" for key in range(1, 4)]
    difference = Sketch.load(GOLDEN / "peeling-rounded-sum-v3.sps")
    assert difference.recover().to_dict() == {"tea": 3}
    assert not difference.recover().exact


@pytest.mark.parametrize(
    "change",
    [{"step": 0}, {"step": 1.0}, {"keys": 10**6}, {"exponent": 2000}, {"dither": -1}, {"more": 1}],
)
def test_the_fields_of_a_compact_file_are_checked(change):
    header, frames = plain.split((GOLDEN / "peeling-compact-v3.sps").read_bytes())
    header["compact"] |= change
    with pytest.raises(DamagedError):
        Sketch.from_bytes(plain.join(header, frames, version=3))


@settings(max_examples=50)
@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 70)), st.integers(1, 2))
def test_the_coder_returns_any_numbers(numbers, runs):
    encoder = RangeEncoder()
    for _ in range(runs):
        encoder.put_numbers(np.array(numbers, np.uint64))
    data = encoder.finish()
    ours, twin = RangeDecoder(data), plain_compact.Decoder(data)
    for _ in range(runs):
        assert ours.get_numbers(len(numbers)).tolist() == twin.numbers(len(numbers)) == numbers
    ours.finish()


def test_a_long_run_halves_the_frequencies_as_documented():
    numbers = np.random.default_rng(0).integers(0, 3, 34_000).astype(np.uint64)
    encoder = RangeEncoder()
    encoder.put_numbers(numbers)
    assert plain_compact.Decoder(encoder.finish()).numbers(len(numbers)) == numbers.tolist()


def test_the_commands_state_the_cost_and_never_call_a_hidden_change_none(run):
    rows = [f"{key},{count}\n" for key, count in zip(KEYS, COUNTS, strict=True)]
    Path("old.csv").write_text("".join(["user,bytes\n", *rows]))
    Path("new.csv").write_text("".join(["user,bytes\n", *rows, "7,50\n"]))
    for day in ("old", "new"):
        flags = "--key", "user", "--weight", "bytes", "--max-size", "8KiB"
        done = run("sketch", f"{day}.csv", *flags, "-o", f"{day}.sps")
        assert "smallest change that two such files can still show is about" in done.stderr
        assert 8000 < Path(f"{day}.sps").stat().st_size <= 8192
    for pair in (("old.sps", "new.sps"), ("old.sps", "old.sps"), ("old.sps", "new.csv")):
        assert run("diff", *pair, "--exit-code").returncode == 1
        assert run("diff", *pair, "--exit-code", "--min-change", 50).returncode == 1
        assert run("diff", *pair, "--exit-code", "--min-change", 50_000).returncode == 0
    assert not json.loads(run("top", "old.sps", "--format", "json").stdout)["exact"]
    assert "to fit a file size" in run("info", "old.sps").stdout

    again = run("merge", "old.sps", "new.sps", "--max-size", "6kB", "-o", "both.sps")
    assert "warning: this sketch holds counters that were already rounded" in again.stderr
    assert Path("both.sps").stat().st_size <= 6000
    assert not run("merge", "old.sps", "new.sps", "-o", "both.sps").stderr
    for size, complaint in (("500", "Allow at least"), ("8 parsecs", "a size such as")):
        refused = run("merge", "old.sps", "--max-size", size, "-o", "none.sps")
        assert (refused.returncode, complaint in refused.stderr) == (2, True)
    assert not Path("none.sps").exists()


@pytest.mark.parametrize("n", [None, 1 << 16])
def test_the_advice_names_what_limits_a_rounded_sketch(run, n):
    keys = np.arange(1, 20_001)
    for name, k, size in (("coarse.sps", 100, 4096), ("crowded.sps", 5, 1800)):
        sketch = Sketch(k, n=n)
        sketch.update(keys, 1_000_000 // keys)
        sketch.save(name, max_bytes=size)
    # In a difference the light keys cancel, and only the rounding is left.
    advice = run("diff", "coarse.sps", "coarse.sps").stderr
    assert "again with a larger --max-size" in advice
    assert "-k" not in advice
    advice = run("top", "crowded.sps", "--limit", 0).stderr
    assert "again with -k 50 and a larger --max-size" in advice
