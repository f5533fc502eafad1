"""The measurement file: what was stored stays readable, and damage is refused."""

import io
import json
import pickle
import pickletools
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Measurements, measure, reconstruct
from sparsense.errors import DamagedError, InputError, LimitError, SparsenseError
from sparsense.media.signal_form import FileForm
from sparsense.signals.inputs import file as file_format
from sparsense.signals.inside import naive_answer
from tests.signals.samples import SAMPLINGS, pattern

GOLDEN = Path(__file__).parent.parent / "golden" / "measurements"
NAMES = [*SAMPLINGS, "colour", "long", "samples", "fourier"]
SOUND = (GOLDEN / "samples-v1.npz").read_bytes()
LATER = [path.read_bytes() for path in sorted(GOLDEN.glob("*-v2.npz"))]


@pytest.mark.parametrize("name", NAMES)
def test_golden_files_still_describe_their_operator(name):
    """Each file holds measurements of `pattern`."""
    stored = Measurements.load(GOLDEN / f"{name}-v1.npz")
    x = pattern(stored.shape)
    np.testing.assert_allclose(stored.operator() @ x.ravel(), stored.values, atol=1e-8)


def test_golden_files_of_version_2():
    coils = Measurements.load(GOLDEN / "coils-v2.npz")
    images = pattern((2, *coils.shape))
    np.testing.assert_allclose(coils.operator() @ images.ravel(), coils.values, atol=1e-8)
    clipped, x = Measurements.load(GOLDEN / "clipped-v2.npz"), pattern((40, 2))
    low, high = np.quantile(x, [0.1, 0.9])
    np.testing.assert_allclose(naive_answer(clipped)[0], x.clip(low, high))
    found = reconstruct(clipped).x
    assert found[x > high].min() >= high - 1e-9 > low + 1e-9 >= found[x < low].max()


@pytest.mark.parametrize("path", sorted(GOLDEN.iterdir()), ids=lambda path: path.stem)
def test_files_and_pickles_keep_the_earliest_version(path, tmp_path):
    pickled = pickle.dumps(Measurements.load(path))
    names = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
    assert names == ["sparsense", "Measurements"]
    pickle.loads(pickled).save(tmp_path / "m.npz")
    before, after = members(path.read_bytes()), members((tmp_path / "m.npz").read_bytes())
    assert before.keys() == after.keys()
    assert all(np.array_equal(before[key], after[key]) for key in before)


def test_an_operators_measurements_pickle_but_are_not_saved(tmp_path):
    taken = Measurements.from_operator(np.eye(2, 6), [1, 2], (2, 3), noise=0.5)
    with pytest.raises(InputError, match="cannot be saved"):
        taken.save(tmp_path / "m.npz")
    assert not [*tmp_path.iterdir()]
    loaded = pickle.loads(pickle.dumps(taken))
    assert (loaded.noise, loaded.shape) == (0.5, (2, 3))
    assert (loaded.operator() @ np.arange(1.0, 7)).tolist() == loaded.values.tolist()


def test_a_saved_file_reconstructs_the_same(tmp_path):
    taken = Measurements.from_samples(pattern((9, 8)), pattern((9, 8)) % 3 > 0, noise=0.5)
    taken.save(tmp_path / "m.npz")
    loaded = Measurements.load(tmp_path / "m.npz")
    assert (loaded.noise, loaded.shape, loaded.sampling) == (0.5, (9, 8), "samples")
    assert np.array_equal(reconstruct(loaded).x, reconstruct(taken).x)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(file, **_members):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "m.npz").write_bytes(SOUND)
    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        measure(np.ones(4)).save(tmp_path / "m.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [SOUND]


def members(data):
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        return dict(file)


def altered(save=np.savez, arrays=(), **entries):
    parts, buffer = members(SOUND), io.BytesIO()
    description = json.loads(parts["description"].tobytes()) | entries
    parts["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    save(buffer, **parts | dict(arrays))
    return buffer.getvalue()


def parse(data):
    return file_format.parse(io.BytesIO(data), "m.npz")


@pytest.mark.parametrize(
    ("data", "kind", "cause"),
    [
        (b"", DamagedError, "not a measurement file"),
        (SOUND[:-30], DamagedError, "damaged"),
        (altered(version=4), InputError, "Upgrade"),
        (altered(shape=[10**6, 10**6]), LimitError, "limit"),
        (altered(shape=[5, 5]), DamagedError, "bad"),
        (altered(sampling="best"), DamagedError, "bad sampling"),
        (altered(noise=float("nan")), DamagedError, "bad noise"),
        (altered(arrays={"values": np.array([{}])}), DamagedError, "bad values"),
        (altered(arrays={"values": members(SOUND)["values"] + np.inf}), DamagedError, "bad values"),
        (altered(np.savez_compressed), DamagedError, "compressed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(data, kind, cause):
    with pytest.raises(kind, match=cause):
        parse(data)


def test_no_flipped_bit_goes_unnoticed():
    sound = parse(SOUND)
    for place in range(len(SOUND)):
        try:
            read = parse(SOUND[:place] + bytes([SOUND[place] ^ 4]) + SOUND[place + 1 :])
        except SparsenseError:
            continue
        assert np.array_equal(read.values, sound.values)
        assert np.array_equal(read.design.mask, sound.design.mask)


JOINT = b"<next>"


def unzipped(file):
    """Return a file's members end to end, where a fuzzer can alter them past the checksums."""
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        return JOINT.join(map(archive.read, archive.namelist()))


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        names = "description", "values", "mask", "bounds", "above"
        for name, part in zip(names, data.split(JOINT), strict=False):
            archive.writestr(f"{name}.npy", part)
    return buffer.getvalue()


def check(data: bytes):
    """Only our own errors come out, and a file that is accepted has a working operator."""
    for file in data, zipped(data):
        try:
            taken = Measurements(parse(file))
            FileForm.of(taken)
        except SparsenseError:
            continue
        if np.prod(taken.shape) <= 10_000:
            size = taken._contents.design.coils * np.prod(taken.shape)
            assert taken.operator().shape == (taken.values.size, size)


def test_the_fuzzer_gets_past_the_checksums():
    assert np.array_equal(parse(zipped(unzipped(SOUND))).values, parse(SOUND).values)


@settings(max_examples=200)
@given(st.sampled_from([SOUND, *map(unzipped, [SOUND, *LATER])]), st.data(), st.binary(max_size=8))
def test_fuzzed_bytes(sound, data, patch):
    place = data.draw(st.integers(0, len(sound)))
    cut = data.draw(st.just(len(patch)) | st.integers(0, 8))
    check(sound[:place] + patch + sound[place + cut :])


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
ANYTHING = SCALARS | st.lists(SCALARS, max_size=4)
ENTRIES = {
    "version": ANYTHING,
    "sampling": st.sampled_from([*SAMPLINGS, "fourier", "coils", "clipped"]) | ANYTHING,
    "shape": st.lists(st.integers(-1, 30), max_size=4) | ANYTHING,
    "channels": ANYTHING,
    "seed": ANYTHING,
    "noise": ANYTHING,
    "source": st.dictionaries(st.sampled_from([*vars(FileForm())]), ANYTHING),
}


@given(st.sets(st.sampled_from([*ENTRIES]), max_size=2), st.data())
def test_fuzzed_descriptions(keys, data):
    check(altered(**{key: data.draw(ENTRIES[key]) for key in sorted(keys)}))
