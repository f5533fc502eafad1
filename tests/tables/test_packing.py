"""Compressed files and archives."""

import bz2
import gzip
import io
import lzma
import random
import subprocess
import sys
import tarfile
import tracemalloc
import zlib
from pathlib import Path

import pytest

from sparsense.errors import InputError, LimitError
from sparsense.tables.sources import packing, source
from sparsense.tables.sources.packing import open_unpacked
from sparsense.tables.sources.source import Source
from tests.tables.typed import rows_of, zipped

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHECKED = {zstd.CompressionParameter.checksum_flag: 1}
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: zstd.compress(data, options=CHECKED),
}
packers = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


def tarred(members, form=tarfile.PAX_FORMAT):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, bytes):
                member.size = len(content)
            else:
                member.type, content = content[0], b""
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "t").write_bytes(content)
        return [cell for row in rows_of(tmp_path / "t") for cell in row]

    return read


@packers
def test_every_stream_is_read(read, pack):
    padded = pack(b"a\n") + bytes(4) + pack(b"") + bytes(1 << 18) + pack(b"b\n") + bytes(8)
    assert read(padded) == ["a", "b"]


@packers
def test_no_damage_to_a_later_stream_passes(read, pack):
    first, second = pack(b"a\n"), pack(b"b\n")
    for cut in range(1, len(second)):
        with pytest.raises(InputError, match="cannot unpack"):
            read(first + second[:cut])
    refused = 0
    for at in range(len(second)):
        try:  # Some bytes, such as a time, have no bearing on the content.
            assert read(first + second[:at] + bytes([second[at] ^ 16]) + second[at + 1 :]) == [
                *"ab"
            ]
        except InputError:
            refused += 1
    assert refused > len(second) // 2
    with pytest.raises(InputError, match="cannot unpack"):
        read(first + b"appended,text\n")


@pytest.mark.parametrize("isal", [True, False])
def test_gzip_headers_and_checks_cut_by_the_end_of_a_block(monkeypatch, isal):
    if not isal:
        monkeypatch.setitem(sys.modules, "isal.igzip_lib", None)
    data = b"a,1\n" * 5000
    plain = gzip.compress(data)
    header = plain[:3] + b"\x1e" + plain[4:10] + b"\6\0BC\2\0xy" + b"name\0comment\0"
    full = header + zlib.crc32(header).to_bytes(4, "little")[:2] + plain[10:]
    for size in range(len(header) + 2, 3 * len(full)):
        monkeypatch.setattr(packing, "_BLOCK_BYTES", size)
        assert open_unpacked(io.BytesIO((full + plain) * 9), "t").read() == data * 18
        with pytest.raises(InputError):
            open_unpacked(io.BytesIO(full + plain[:-8] + bytes(4) + plain[-4:]), "t").read()


@packers
def test_a_rotated_log_can_seek(pack):
    data = random.Random(0).randbytes(150_000) + bytes(3_000_000)
    file = open_unpacked(io.BytesIO(pack(data[:9]) + pack(data[9:])), "log")
    for offset in (140_000, 5, 3_149_990):
        assert (file.seek(offset), file.read(20)) == (offset, data[offset : offset + 20])
    assert file.seek(1 << 62) == len(data)
    with pytest.raises(InputError, match="cannot unpack log"):
        open_unpacked(io.BytesIO(), "log")


def test_long_zstd_windows(read):
    def with_window(log):
        packer = zstd.ZstdCompressor()
        frame = bytearray(packer.compress(b"a\n") + packer.flush())
        frame[5] = (log - 10) << 3
        return bytes(frame)

    skippable = b"\x50\x2a\x4d\x18\1\0\0\0x"
    assert read(skippable + with_window(31) + skippable) == ["a"]
    with pytest.raises(LimitError, match="2 GiB"):
        read(with_window(32))


@packers
def test_what_unpacks_hugely_is_streamed(tmp_path, pack):
    (tmp_path / "t").write_bytes(pack(b"a\n" * (1 << 19)) * 64)
    tracemalloc.start()
    try:
        for content in Source(tmp_path / "t").contents():
            size = sum(map(len, iter(lambda file=content.file: file.read(1 << 20), b"")))
        assert (size, tracemalloc.get_traced_memory()[1] < 16 << 20) == (64 << 20, True)
    finally:
        tracemalloc.stop()


def test_a_temporary_copy_is_bounded(read, monkeypatch):
    monkeypatch.setattr(source, "_COPY_BYTES", 1 << 20)
    with pytest.raises(LimitError, match="unpacks to over 1 MiB"):
        read(bz2.compress(b"PK\3\4" + bytes(3 << 20)))


@pytest.mark.parametrize("form", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
def test_tar_archives(read, form):
    members = {
        "logs": [tarfile.DIRTYPE],
        "./logs/._a.log": b"\0",
        f"./logs/{'long' * 40}.log": b"a\n",
        "../a.log.2.gz": gzip.compress(b"b\n"),
    }
    archive = tarred(members, form)
    assert (
        read(archive) == read(gzip.compress(archive)) == read(zipped({"a.tar": archive})) == [*"ab"]
    )
    assert read(archive + archive) == [*"abab"]


def test_tar_archives_that_would_lose_rows(read):
    whole = tarred({"a.csv": b"a\n", "b.csv": b"b\n" * 300})
    bad_sum = gzip.compress(whole)[:-8] + bytes(8)
    bad_header = whole[:1030] + b"x" + whole[1031:]
    for content in (whole[:1024], whole[:1100], whole[:1700], bad_header, bad_sum):
        with pytest.raises(InputError, match="cannot unpack"):
            read(content)
    for other, message in [
        ({"b.txt": b"b"}, r"a\.csv, b\.txt"),
        ({"b.csv": [tarfile.LNKTYPE]}, "is a link"),
        ({"b" * (2 << 20): b""}, "too long"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tarred({"a.csv": b"a\n"} | other))


def test_text_that_looks_packed(read):
    for text in ("PAR1 x", "BZh91", "a" * 256 + "mustard  "):
        assert read(text.encode()) == [text]


def test_stored_files_are_no_tables(tmp_path):
    for name, content in (("a", b"\x89SPF\r\n"), ("b.SPF", b"")):
        (tmp_path / name).write_bytes(content)
        assert Source(tmp_path / name).kind == "fingerprint"
    with pytest.raises(InputError, match="is a fingerprint file"):
        rows_of(tmp_path / "a")


def test_plain_text_loads_no_other_format(tmp_path):
    (tmp_path / "t.csv").write_text("a\n")
    script = """if True:
        import sys
        before = set(sys.modules)
        from sparsense.tables.sources.finding import find_sources
        assert next(find_sources(["t.csv"])[0].contents()).kind == "text"
        print(*sys.modules.keys() - before)"""
    loaded = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, text=True
    ).split()
    heavy = {"pyarrow", "numpy", "zipfile", "tarfile", "lzma", "tempfile", "sparsense.sketches"}
    assert not heavy & set(loaded)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_temporary_folder_is_named(tmp_path, run, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda: Path("/dev/full").open("w+b"))  # noqa: SIM115
    (tmp_path / "t.zip.gz").write_bytes(gzip.compress(zipped({"a.csv": "k\nx\n"})))
    (tmp_path / "t.jsonl").write_text('{"k": 1}\n')
    for name in ("t.zip.gz", "t.jsonl"):
        assert f"no room for a copy of {name}. Set TMPDIR" in run("compare", name, name).stderr
