"""Turns a stream of text in any encoding into UTF-8.

Bytes that cannot be decoded come out as invalid UTF-8. So they stop a run only when they are in a
key, and then the message can name the line.
"""

import codecs
import re
import unicodedata
from collections.abc import Callable
from typing import Any

from sparsense.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ALPHABETS = [f"cp{page}" for page in range(1250, 1258)]
_EAST_ASIAN = ["cp932", "cp949", "cp950", "gb18030"]
_USUAL_SYMBOLS = "€£¥°©®™²³½¼¾±×"
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][@-~\x80-\xff]{0,59}")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_BINARY_FORMATS = re.compile(
    rb"%PDF-|\x89PNG|\x93NUMPY|ARROW1\0|SQLite format|.{257}ustar[\0 ]", re.S
)
_SAMPLE_BYTES = 1 << 16
_KEEP_INVALID = "sparsense.keep-invalid"


def _keep_invalid(error: Any) -> tuple[str, int]:
    """Give each bad byte a surrogate of its own, so that different cells stay different."""
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_KEEP_INVALID, _keep_invalid)


class Decoder:
    """Converts one file.

    Its ``encoding`` stays None while the text is ASCII, since the first accent may come a gigabyte
    in. ``note`` takes the warning if a code page has to be guessed.
    """

    def __init__(self, name: str, encoding: str | None, note: Callable[..., None]) -> None:
        self.encoding = encoding and codecs.lookup(encoding).name.removesuffix("-sig")
        self._name, self._note = name, note
        self._started = False
        self._held = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def decode(self, data: bytes, *, final: bool) -> bytes:
        """Convert the next bytes. A byte-order mark is kept, as U+FEFF."""
        data, self._held = self._held + data, b""
        if not self._started:
            self._started = True
            self._start(data)
        if self.encoding is None and not data.isascii():
            # A character cut in two is no evidence, so the unfinished line waits.
            end = len(data) if final else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 or len(data)
            data, self._held = data[:end], data[end:]
            self._settle(data)
        if self.encoding in (None, "utf-8"):
            return data
        if self._decoder is None:
            self._decoder = codecs.getincrementaldecoder(self.encoding)(_KEEP_INVALID)
        return self._decoder.decode(data, final).encode("utf-8", "surrogatepass")

    def take_back(self) -> bytes:
        """Return the bytes that were given but not yet converted, and forget them."""
        held, self._held = self._held, b""
        return held

    def convert(self, data: bytes, *, final: bool) -> bytes:
        """Convert bytes that start at a line's start, whatever was given before."""
        self._held, self._decoder = b"", None
        return self.decode(data, final=final)

    def _start(self, head: bytes) -> None:
        """Look for a byte-order mark or UTF-16, and refuse a file that is no text."""
        marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        if marked or self.encoding in ("utf-16", "utf-32"):
            self.encoding = marked or _wide_encoding(head) or f"{self.encoding}-le"
        elif self.encoding is None:
            self.encoding = _wide_encoding(head)
            sample = head[:_SAMPLE_BYTES]
            controls = len(_BINARY.findall(sample.replace(b"\0\0", b"")))
            if self.encoding is None and (
                _BINARY_FORMATS.match(head) or controls > 2 + len(sample) / 20
            ):
                raise InputError(
                    f"{self._name} is not text, Parquet, a workbook or a sketch. "
                    "Export it as CSV; or if it is text, give its --encoding."
                )

    def _settle(self, data: bytes) -> None:
        """Choose UTF-8 unless fewer than two of its bytes are valid for each one that is not."""
        if data.isascii():
            return
        try:
            codecs.utf_8_decode(data, "strict", False)
        except UnicodeDecodeError:
            valid = data.decode("utf-8", "ignore").encode()
            invalid = len(data) - len(valid)
            if len(valid) - len(valid.decode("ascii", "ignore")) < 2 * invalid:
                self._guess(data)
                return
        self.encoding = "utf-8"

    def _guess(self, data: bytes) -> None:
        lines = (line for line in data.splitlines() if not line.isascii())
        words = _FOREIGN_WORD.findall(b"\n".join(lines)[:_SAMPLE_BYTES]) or [b""]
        self.encoding = _code_page(b" ".join(dict.fromkeys(words)))
        example = words[0].decode(self.encoding, "replace")
        self._note(
            f"{self._name} is not UTF-8, so it is read as {self.encoding}, which gives "
            f"{example!r}. If that is wrong, give its --encoding.",
            guess=f"the encoding was guessed to be {self.encoding}",
        )


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 without a mark: digits, separators and line ends have a zero byte."""
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) < max(2, min(len(head), 4096) / 8) or min(even, odd) > max(even, odd) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(words: bytes) -> str:
    """Try plain signs of the common code pages first: statistics on a few words often miss."""
    western = words.decode("cp1252", "replace")
    symbols = (char for char in set(western) if not char.isascii() and char not in _USUAL_SYMBOLS)
    if not re.search(r"[^\x00-\x7f]{4}|\ufffd", western) and not any(
        unicodedata.category(char)[0] in "SN" for char in symbols
    ):
        return "cp1252"
    spelled = words.decode("cp1251", "replace").split()
    alphabetic = 0.9 * len(spelled) <= sum(
        word.isalpha() and (word.islower() or word.istitle()) for word in spelled
    )
    if not alphabetic:
        if re.fullmatch(r"[\x00-\x7f\uac00-\ud7a3]*", words.decode("euc-kr", "replace")):
            return "cp949"
        if "\ufffd" not in words.decode("gb2312", "replace"):
            return "gb18030"
    from charset_normalizer import from_bytes

    pages = _ALPHABETS if alphabetic else _ALPHABETS + _EAST_ASIAN
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"
