"""The message and checkpoint formats: golden files, the specification, and damage."""

import contextlib
import hashlib
import json
import struct
import zlib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsense import Sketch
from sparsense.distributed import Coordinator, Site, pieces
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.managed import ManagedSite
from sparsense.errors import DamagedError, InputError, SparsenseError
from sparsense.live.watch.checkpoint import WatchCheckpoint

GOLDEN = Path(__file__).parent.parent / "golden"
DESIGN = Sketch(2, keys="text", seed=7)
FIRST, SNAPSHOT, CHANGE, HEARTBEAT = (
    (GOLDEN / f"message-v1-{name}.bin").read_bytes()
    for name in ("first", "snapshot", "change", "heartbeat")
)
CHECKPOINT = (GOLDEN / "checkpoint-v1.spc").read_bytes()
VERSION_2 = {
    name: (GOLDEN / f"message-v2-{name}.bin").read_bytes()
    for name in ("snapshot", "change", "will", "piece-0", "piece-1", "failed")
}
STORED = [
    (GOLDEN / name).read_bytes()
    for name in ("checkpoint-v2.spc", "checkpoint-v3.spc", "watch-v1.spw", "watch-v2.spw")
]
LOG_PROBLEM = (GOLDEN / "message-v3-heartbeat.bin").read_bytes()
HEADER = struct.Struct("<2sBBB8sQIQQdddB")
BODY = HEADER.size + len("paris")


def resealed(content):
    return content + struct.pack("<I", zlib.crc32(content))


def patched(message, offset, data):
    return resealed(message[:offset] + data + message[offset + len(data) : -4])


def change_of(words=(), weights=(), positions=(), amounts=()):
    """Write a second message from the specification alone."""
    columns = [
        np.array(column, kind).view(np.uint8).reshape(-1, 8).T.tobytes()
        for column, kind in zip(
            (words, weights, positions, amounts), ["<u8", "<f8"] * 2, strict=True
        )
    ]
    body = struct.pack("<IIII", len(words), len(positions), 0, 0)
    body += pa.compress(b"".join(columns), "zstd", asbytes=True)
    return patched(resealed(FIRST[:BODY] + body), 25, struct.pack("<Q", 2))


def test_golden_messages():
    hub = Coordinator(DESIGN)
    assert hub.receive(FIRST)
    assert hub.recover().to_dict() == {"/a/long/path": 500, "tea": -40}
    assert all(map(hub.receive, (SNAPSHOT, CHANGE, HEARTBEAT)))
    assert (hub.sites, hub.gaps, hub.bound) == (["paris"], [], 0)
    expected = DESIGN.empty_like()
    expected.update(["/a/long/path", "tea", "milk", "another long key"], [500, -40, 1, 70])
    expected.update(np.arange(5000))
    assert hub.sketch == expected
    assert hub.recover().keys[:2].tolist() == ["/a/long/path", "another long key"]


def test_golden_checkpoint():
    site = Site.load(GOLDEN / "checkpoint-v1.spc")
    assert (site.name, site.budget, site.position) == ("paris", 10, {"offset": 3})
    assert site.sketch.recover().to_dict() == {"/a/long/path": 500, "tea": -40, "milk": 1}


def test_golden_messages_and_checkpoint_of_version_2():
    hub, totals = Coordinator(DESIGN), {"/a/long/path": Decimal("500.25"), "tea": Decimal("60.01")}
    assert all(hub.receive(VERSION_2[name]) for name in ("snapshot", "change", "will"))
    assert (hub.bound, hub.recover().caveats) == (10, ("2 rows left out as unreadable",))
    assert all(hub.receive(VERSION_2[name]) for name in ("piece-1", "piece-1", "failed", "piece-0"))
    found = hub.recover()
    assert (hub.gaps, hub.bound, found.exact, found.to_decimals()) == ([], 0, False, totals)
    assert "paris failed" in found.caveats
    assert Site.load(GOLDEN / "checkpoint-v2.spc").sketch.recover().to_decimals() == totals


def test_golden_checkpoint_of_watch_and_alert():
    saved, hub = WatchCheckpoint.read(GOLDEN / "watch-v1.spw"), Coordinator(DESIGN)
    assert (saved.prefix, saved.template) == ("sparsense", DESIGN)
    assert all(map(hub.receive, saved.messages))
    assert hub.sketch == Site.load(GOLDEN / "checkpoint-v2.spc").sketch
    assert saved.standing == [saved.unsent[0].alert]
    assert saved.unsent[0].payload(999) == (GOLDEN / "alert-v1.json").read_bytes()


def test_golden_message_of_version_3():
    assert HEADER.unpack_from(LOG_PROBLEM)[1:3] == (3, 3)
    logs = {"gone": 1, "unreadable": 2, "reason": "db.log: Permission denied"}
    assert json.loads(LOG_PROBLEM[BODY + 4 : -4]) == {"logs": logs}
    hub = Coordinator(DESIGN)
    assert hub.receive(LOG_PROBLEM)
    assert hub.recover().caveats == ("a log is unreadable at paris", "a log is gone at paris")
    assert not hub.recover().exact


def test_golden_checkpoint_of_version_3():
    data, site = (
        (GOLDEN / "checkpoint-v3.spc").read_bytes(),
        Site.load(GOLDEN / "checkpoint-v3.spc"),
    )
    assert site.sketch.recover().to_dict() == {"ann": 5, "customer-123": 7}
    assert [mark["offset"] for mark in site.position["logs"]["/logs/app.csv"]["marks"]] == [32]
    version, header_size = struct.unpack_from("<II", data, 8)
    size, body = json.loads(data[16 : 16 + header_size])["position_bytes"], data[16 + header_size :]
    frame = body[8 : 8 + int.from_bytes(body[:8], "little")]
    assert (version, json.loads(pa.decompress(frame, size, "zstd", asbytes=True))) == (
        3,
        site.position,
    )


def test_golden_checkpoint_of_watch_with_windows():
    saved = WatchCheckpoint.read(GOLDEN / "watch-v2.spw")
    state = saved.windows.restore(saved.template, [])
    assert (state.length, state.whole, [*state.on_time], [*saved.contacts]) == (
        300,
        True,
        ["s0"],
        ["s0"],
    )
    assert state.cut.sites["s0"].report.updates == 2
    assert state.shown.totals.recovery.to_dict() == {"/a/long/path": 500}
    assert state.shown.change.recovery.to_dict() == {"/a/long/path": 400}


def test_version_2_follows_the_specification():
    failed = VERSION_2["failed"]
    assert HEADER.unpack_from(failed)[1:4] == (2, 3, 1 + 2 + 8)
    assert struct.unpack_from("<I", failed, BODY) == (len(failed) - BODY - 8,)
    assert json.loads(failed[BODY + 4 : -4])["failure"].startswith("app.csv, line 9")
    parts = [VERSION_2["piece-0"], VERSION_2["piece-1"]]
    whole = b"".join(part[20:-4] for part in parts)
    tag = hashlib.sha256(whole).digest()[:8]
    assert struct.unpack_from("<2sBB8sII", parts[1]) == (b"\x89M", 2, 5, tag, 1, 2)
    assert whole == resealed(whole[:-4])


def test_pieces_that_never_complete_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(pieces, "_HELD_BYTES", 3000)
    assembler, (first, second) = pieces.Assembler(), pieces.cut(bytes(900), 500)
    assert assembler.add(first, "a") is None
    for fill in range(1, 9):
        assembler.add(pieces.cut(bytes([fill]) * 900, 500)[0], "a")
    assert assembler.add(second, "a") is None
    assert assembler.add(first, "a") == bytes(900)


def test_a_message_follows_the_specification():
    message = Site("paris", DESIGN, budget=10).update("/a/long/path", 500)
    geometry = {"buckets": 34, "k": 2, "n": 2**64, "seed": 7, "width": 64}
    design = {"bounded": False, "geometry": geometry, "keys": "text", "kind": "peeling"}
    fingerprint = hashlib.sha256(json.dumps(design, separators=(",", ":")).encode()).digest()[:8]
    fields = HEADER.unpack_from(message)
    assert fields[:5] == (b"\x89M", 1, 2, 0, fingerprint)
    assert fields[6:] == (0, 1, 1, 10, 0, 500, 5)
    assert message == resealed(message[:-4])
    assert struct.unpack_from("<IIII", message, BODY) == (1, 0, 1, 12)
    plain = pa.decompress(message[BODY + 16 : -4], 44, "zstd", asbytes=True)
    word = xxhash.xxh64_intdigest(b"/a/long/path") | 1 << 63
    assert plain == struct.pack("<QdQd", word, 500, 12, 500) + b"/a/long/path"


def test_counters_written_from_the_specification():
    hub = Coordinator(DESIGN)
    hub.receive(FIRST)
    before = hub.sketch.measurements
    assert hub.receive(change_of(positions=[3, 4], amounts=[0.5, -2]))
    before[[3, 7]] += [0.5, -2]
    assert (hub.sketch.measurements == before).all()


def foreign_snapshot():
    return resealed(SNAPSHOT[:BODY] + Sketch(3, keys="text", seed=7).to_bytes())


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("damaged", lambda: b"hello"),
        ("damaged", lambda: CHANGE[:-1]),
        ("damaged", lambda: CHANGE[:90] + bytes([CHANGE[90] ^ 1]) + CHANGE[91:]),
        ("damaged", lambda: patched(CHANGE, 3, b"\x09")),
        ("damaged", lambda: patched(CHANGE, 41, struct.pack("<d", -1))),
        ("damaged", lambda: patched(CHANGE, HEADER.size, b"\xff")),
        ("damaged", lambda: patched(CHANGE, BODY, b"\xff\xff\xff\x7f")),
        ("damaged", lambda: change_of(positions=[6528], amounts=[1])),
        ("damaged", lambda: change_of(positions=[5, 2**64 - 1], amounts=[1, 1])),
        ("damaged", lambda: change_of([1], [np.nan])),
        ("damaged", lambda: change_of([1, 1], [1e280, 1e280])),
        ("damaged", foreign_snapshot),
        ("damaged", lambda: patched(CHANGE, 4, b"\x04")),
        ("damaged", lambda: patched(VERSION_2["change"], BODY, b"\xff\xff\xff\x7f")),
        ("damaged", lambda: patched(VERSION_2["failed"], BODY + 4, b"[")),
        ("damaged", lambda: patched(VERSION_2["piece-0"], 12, b"\x02")),
        ("damaged", lambda: patched(VERSION_2["piece-0"], 16, b"\x01")),
        ("damaged", lambda: resealed(LOG_PROBLEM[:-4].replace(b'"gone"', b'"none"'))),
        ("newer_version", lambda: patched(CHANGE, 2, b"\x04")),
        ("oversized", lambda: bytes(65 << 20)),
        ("wrong_design", lambda: Site("paris", Sketch(2, keys="text"), budget=0).snapshot()),
        ("stale", lambda: FIRST),
    ],
)
def test_an_unusable_message_is_counted_and_changes_nothing(reason, make):
    hub = Coordinator(DESIGN)
    hub.receive(FIRST)
    before = hub.sketch
    assert not hub.receive(make())
    assert {why: count for why, count in hub.dropped.items() if count} == {reason: 1}
    assert (hub.sketch, hub.sites, hub.gaps) == (before, ["paris"], [])


def test_unusable_checkpoints(tmp_path):
    path = tmp_path / "a.spc"
    newer = CHECKPOINT[:8] + b"\x04" + CHECKPOINT[9:-32]
    for data, error, complaint in [
        (b"", DamagedError, "not a site's checkpoint"),
        (DESIGN.to_bytes(), DamagedError, "not a site's checkpoint"),
        (CHECKPOINT[:-1], DamagedError, "cut short"),
        (newer + hashlib.sha256(newer).digest(), InputError, "Upgrade"),
    ]:
        path.write_bytes(data)
        with pytest.raises(error, match=f"a.spc.*{complaint}"):
            Site.load(path)


def check(data: bytes):
    """Feed bytes to each parser, with a true checksum so that they get past the first test."""
    hub = Coordinator(DESIGN)
    for message in (FIRST, data, resealed(data), SNAPSHOT, resealed(data), CHANGE):
        hub.receive(message)
    for message in (VERSION_2["snapshot"], resealed(data), VERSION_2["piece-1"]):
        hub.receive(message)
    assert hub.recover().floor >= 0
    assert Sketch.from_bytes(hub.sketch.to_bytes()) == hub.sketch
    with contextlib.suppress(SparsenseError):
        saved = Checkpoint.decode(data + hashlib.sha256(data).digest(), "the data")
        ManagedSite.resume(saved).snapshot()
    with contextlib.suppress(SparsenseError):
        kept = WatchCheckpoint.decode(data + hashlib.sha256(data).digest(), "the data")
        if kept.windows:
            kept.windows.restore(DESIGN, [])
        for message in kept.messages:
            hub.receive(message)
        json.dumps([one.to_json() for one in (*kept.standing, *kept.unsent)], allow_nan=False)


@st.composite
def mutations(draw):
    seeds = [
        one[:-4] for one in (FIRST, SNAPSHOT, CHANGE, HEARTBEAT, LOG_PROBLEM, *VERSION_2.values())
    ]
    seeds += [one[:-32] for one in (CHECKPOINT, *STORED)]
    data = bytearray(draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(1, 3))):
        at, patch = draw(st.integers(0, min(len(data), 220))), draw(st.binary(max_size=8))
        data[at : at + draw(st.sampled_from([len(patch)] * 4 + [0, 9999]))] = patch
    return bytes(data)


@settings(max_examples=200)
@given(
    mutations()
    | st.lists(st.tuples(st.integers(0, 7000), st.floats()), min_size=1, max_size=3).map(
        lambda pairs: change_of(*zip(*pairs, strict=True), *zip(*pairs, strict=True))[:-4]
    )
)
def test_fuzz(data):
    check(data)
