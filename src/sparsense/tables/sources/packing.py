"""Recognises formats by their first bytes, and decompresses gzip, bzip2, xz and zstd.

Every checksum is verified, and a stream that is cut short is an error.
"""

import io
import re
import sys
from collections.abc import Callable
from pathlib import PurePath
from typing import IO, Any

from sparsense._limits import show_bytes
from sparsense.errors import InputError, LimitError

# Spark, Dask and macOS keep their own records in files whose names start so.
HIDDEN_PREFIXES = (".", "_")
HEAD_BYTES = 265
COMPRESSIONS = ("gzip", "bzip2", "xz", "zstd")
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd")
# The largest window that a decoder may use, which is what zstd --long=31 needs. A stream chooses
# its own window, so this limits the memory that a small file can claim.
WINDOW_BYTES = 1 << 31
_BLOCK_BYTES = 1 << 17
_MAGIC = {
    "sketch": (b"\x89SPS",),
    "fingerprint": (b"\x89SPF",),
    "sqlite": (b"SQLite format 3\0",),
    "zip": (b"PK\3\4", b"PK\5\6"),
    "workbook": (b"\xd0\xcf\x11\xe0",),
    "gzip": (b"\x1f\x8b",),
    "xz": (b"\xfd7zXZ",),
    "zstd": (b"\x28\xb5\x2f\xfd", *(bytes([0x50 + low]) + b"\x2a\x4d\x18" for low in range(16))),
}


def kind_of(head: bytes) -> str:
    """Tell a format by its first `HEAD_BYTES` bytes."""
    if head[257:265] in (b"ustar\x0000", b"ustar  \0"):
        return "tar"
    # Text can begin with PAR1 or BZh too, so the bytes after those are checked as well.
    if head.startswith(b"PAR1") and re.match(rb"[\x00-\x08\x15-\x1f]", head[4:]):
        return "parquet"
    if head.startswith(b"BZh") and re.match(rb"[1-9](1AY&SY|\x17rE8P)", head[3:]):
        return "bzip2"
    return next((kind for kind, magic in _MAGIC.items() if head.startswith(magic)), "text")


def open_unpacked(file: IO[bytes], name: str, kind: str | None = None) -> IO[bytes]:
    """Unpack one of the `COMPRESSIONS`. Reading raises `InputError` at a cut or at damage.

    Without ``kind``, the file is known by its content and read from its start, and the result can
    seek, though a step back means starting again.
    """
    if kind is not None:
        return io.BufferedReader(_Unpacked(file, name, kind))
    file.seek(0)
    if (kind := kind_of(file.read(HEAD_BYTES))) not in COMPRESSIONS:
        raise cannot_unpack(name, "it does not begin as a compressed file does")
    file.seek(0)
    return io.BufferedReader(_Rewinding(file, name, kind))


def peek(file: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """Return a stream's first bytes, and a stream that still has them."""
    head = file.read(HEAD_BYTES)
    if file.seekable():
        file.seek(-len(head), io.SEEK_CUR)
        return head, file
    return head, stream_of(file.read, head)


def stream_of(read: Callable[[int], bytes], head: bytes = b"") -> IO[bytes]:
    """Return a stream of ``head``, and then of what ``read`` gives until that is nothing."""
    return io.BufferedReader(_Chained(head, read))


def cannot_unpack(name: str, cause: object) -> InputError:
    """Return the error for a damaged archive or compressed file."""
    if isinstance(cause, InputError):
        return cause
    return InputError(f"cannot unpack {name}: {cause}. If it is cut or damaged, fetch it again.")


class _Chained(io.RawIOBase):
    """Some bytes that were already read, and then the rest of their stream."""

    def __init__(self, head: bytes, read: Callable[[int], bytes]) -> None:
        self._head, self._read = memoryview(head), read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head or memoryview(self._read(len(buffer)))
        data, self._head = data[: len(buffer)], data[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


class _Unpacked(io.RawIOBase):
    """The streams of a file, one after another.

    Python's own xz and bzip2 readers stop silently at a later stream that is padded or damaged.
    """

    def __init__(self, file: IO[bytes], name: str, kind: str) -> None:
        self._file, self._name = file, name
        self._new_decoder, self._error = _decoders(kind)
        self._decoder, self._position = self._new_decoder(), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while len(buffer) and not data and (packed := self._next_input()) is not None:
            try:
                data = self._decoder.decompress(packed, min(len(buffer), 8 * _BLOCK_BYTES))
            except self._error as error:
                if "memory" in str(error).lower():
                    raise LimitError(
                        f"{self._name} needs more than {show_bytes(WINDOW_BYTES)} of memory to "
                        "unpack. Unpack it first."
                    ) from None
                raise cannot_unpack(self._name, error) from None
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _next_input(self) -> bytes | None:
        """Return what the decoder should get next, or None after the last stream."""
        if self._decoder.eof:
            packed: bytes = self._decoder.unused_data
            while not (packed := packed.lstrip(b"\0")):  # Tapes and xz pad with zeros.
                if not (packed := self._file.read(_BLOCK_BYTES)):
                    return None
            self._decoder = self._new_decoder()
            # ISA-L misreads a gzip header that comes in two pieces.
            return packed + self._file.read(_BLOCK_BYTES) if len(packed) < _BLOCK_BYTES else packed
        if not self._decoder.needs_input:
            return b""
        if not (packed := self._file.read(_BLOCK_BYTES)):
            raise cannot_unpack(self._name, "it ends in the middle of a stream")
        return packed


class _Rewinding(_Unpacked):
    """Seeks by decompressing up to the offset, from the start if that is behind."""

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self.seek(sys.maxsize)
        elif whence == io.SEEK_CUR:
            offset += self._position
        if offset < self._position:
            self._file.seek(0)
            self._decoder, self._position = self._new_decoder(), 0
        while self._position < offset and self.read(min(offset - self._position, _BLOCK_BYTES)):
            pass
        return self._position


def _decoders(kind: str) -> tuple[Callable[[], Any], Any]:
    """Return what makes a decoder for one stream, and the error that it raises."""
    if kind == "gzip":
        try:  # Twice as fast, but not built for every processor.
            from isal.igzip_lib import DECOMP_GZIP, IgzipDecompressor, IsalError
        except ImportError:
            import zlib

            return lambda: _Inflater(zlib.decompressobj(16 + zlib.MAX_WBITS)), zlib.error
        return lambda: IgzipDecompressor(DECOMP_GZIP), IsalError
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    if kind == "xz":
        import lzma

        return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, WINDOW_BYTES), lzma.LZMAError
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    window = {zstd.DecompressionParameter.window_log_max.value: WINDOW_BYTES.bit_length() - 1}
    return lambda: zstd.ZstdDecompressor(options=window), zstd.ZstdError


class _Inflater:
    """Gives zlib's decoder the interface of the others."""

    def __init__(self, decoder: Any) -> None:
        self._decoder, self.needs_input, self.eof, self.unused_data = decoder, True, False, b""

    def decompress(self, packed: bytes, most: int) -> bytes:
        data: bytes = self._decoder.decompress(self._decoder.unconsumed_tail + packed, most)
        self.eof, self.unused_data = self._decoder.eof, self._decoder.unused_data
        self.needs_input = len(data) < most
        return data


def is_hidden(path: PurePath) -> bool:
    """Say whether a file, or a folder above it, holds another program's own records."""
    return any(part.startswith(HIDDEN_PREFIXES) and part != ".." for part in path.parts)


def suffix_of(name: str) -> str:
    """Return the suffix that is left without packing and rotation: access.log.2.gz is a .log."""
    path = PurePath(name)
    while path.suffix.lower() in (*COMPRESSED_SUFFIXES, ".zip") or path.suffix[1:].isdigit():
        path = PurePath(path.stem)
    return path.suffix.lower()
