"""The fingerprint file: its specification, its size, its golden copy, and damage."""

import hashlib
import json
import pickle
import struct
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Fingerprint, compare
from sparsense.errors import DamagedError, InputError, SparsenseError
from sparsense.fingerprints.stored import FILE, decode
from sparsense.questions.compare.fingerprinting import describe_fingerprint
from tests.fingerprints import plain

GOLDEN = Path(__file__).parent.parent / "golden" / "fingerprint-v1.spf"
TABLE = {
    "Version": ["1.10", None, "", "2"],
    "id": ["1", "10.0.0.1", "a key that is hashed", "1.0"],
    "amount": ["1.505", "1e+30", "TRUE", "007"],
    "at": ["2024-03-01T00:30+01", "12:00:00.50", "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", None],
}


def made():
    return Fingerprint(pa.table(TABLE), "id", k=10, round=2, as_text="Version")


def split(data):
    size = int.from_bytes(data[12:16], "little")
    return json.loads(data[16 : 16 + size]), data[16 + size : -32]


@pytest.mark.parametrize(
    "data", [GOLDEN.read_bytes, lambda: made().to_bytes()], ids=["golden", "new"]
)
def test_the_file_is_as_specified(data):
    data = data()
    header, section = split(data)
    assert data[:12] == b"\x89SPF\r\n\x1a\n\1\0\0\0"
    assert data[-32:] == hashlib.sha256(data[:-32]).digest()
    assert header == {"k": 10, "rows": 4, "round": 2, "as_text": ["Version"]} | {
        "key": ["id"],
        "columns": ["amount", "at", "Version"],
    }
    rows = []
    for version, key, amount, at in zip(*TABLE.values(), strict=True):
        cells = [plain.canonical(key), plain.canonical(amount, places=2), plain.canonical(at)]
        cells.append(plain.canonical(version, as_text=True))
        rows.append((plain.word(cells[:1]), plain.row_hash(cells, 0)))
    buckets, checks, tallies = plain.power_sums(rows, 10)
    body = struct.pack("<2Q", *checks) + b"".join(struct.pack("<8Q", *b[:8]) for b in buckets)
    body += b"".join(struct.pack("<4I", *b[8:]) for b in buckets) + b"".join(map(bytes, tallies))
    assert pa.decompress(section[8:], len(body), "zstd", asbytes=True) == body


def test_the_golden_file_finds_an_edit():
    assert compare(GOLDEN, pa.table(TABLE)).equal
    edited = pa.table(TABLE | {"Version": ["1.10", None, None, "2"]})
    assert compare(GOLDEN, edited).changed["id"].to_pylist() == ["a key that is hashed"]


@pytest.mark.parametrize(("k", "most"), [(100, 5000), (1000, 32_000), (10_000, 320_000)])
def test_size(k, most):
    table = pa.table({"id": np.arange(300_000)})
    assert len(Fingerprint(table, "id", k=k).to_bytes()) <= most


def test_a_pickle_holds_the_file_and_names_a_public_path():
    data = pickle.dumps(made())
    assert made().to_bytes() in data
    assert b"questions" not in data
    assert compare(pickle.loads(data), made()).equal


def test_shards_add_up_to_an_equal_fingerprint():
    table = pa.table(TABLE)
    first, rest = (Fingerprint(part, "id") for part in (table[:1], table[1:].select([3, 2, 1, 0])))
    assert sum([first, rest]) == Fingerprint(table, "id") != rest
    assert Fingerprint(table, "id", k=5) != Fingerprint(table, "id")


def test_any_cut_or_flipped_byte_is_refused():
    data = GOLDEN.read_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(DamagedError):
                Fingerprint.from_bytes(damaged)


def test_a_later_version_asks_for_an_upgrade():
    header, section = split(GOLDEN.read_bytes())
    with pytest.raises(InputError, match="Upgrade"):
        Fingerprint.from_bytes(FILE.seal(header, [section], version=2))


def check(data):
    """With a valid checksum, any bytes give our own error or a fingerprint that can be used."""
    data += hashlib.sha256(data).digest()
    try:
        stored, fingerprint = decode(data, "it"), Fingerprint.from_bytes(data)
        describe_fingerprint(stored)
        assert stored.sums.decode() or stored.sums.advice()
        assert not any(compare(fingerprint, fingerprint).counts.values())
        compare(fingerprint, pa.table(TABLE))
    except SparsenseError:
        return


VALUES = st.sampled_from([None, True, -1, 0, 11, 2**70, 1.5, "", ",", "id", {}, [1]]) | st.lists(
    st.sampled_from(["", "id", "at", "amount", "Version", "id>", "id>1", "\ud800"]), max_size=4
)
FIELDS = [*decode(GOLDEN.read_bytes(), "")[0]._fields, "k", "rows", "provenance", "other"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(FIELDS), VALUES, min_size=1, max_size=2))
def test_fuzzed_headers(changes):
    header, section = split(GOLDEN.read_bytes())
    check(FILE.seal(header | changes, [section])[:-32])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200)
@given(st.integers(0, 2000), st.binary(min_size=1, max_size=40) | st.just(b"\xff" * 16))
def test_fuzzed_sums(at, noise):
    header, section = split(GOLDEN.read_bytes())
    body = pa.decompress(section[8:], 16 + 80 * 18 + 448, "zstd", asbytes=True)
    frame = pa.compress(body[:at] + noise + body[at + len(noise) :], "zstd", asbytes=True)
    check(FILE.seal(header, [struct.pack("<Q", len(frame)), frame])[:-32])
