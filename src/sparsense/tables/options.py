"""What the user says about a table. Whatever is left as None is read from the file itself."""

import codecs
from dataclasses import dataclass

from sparsense.errors import InputError

_DELIMITER_NAMES = {
    "\\t": "\t",
    "tab": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": " ",
    "whitespace": " ",
}
_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class TableOptions:
    """Each field is the command-line flag of that name. Columns are names, or numbers from 1."""

    key: tuple[str, ...] = ()
    weight: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_lines: int = 0
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            mark = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
                raise InputError(
                    "--delimiter takes one ASCII character other than a quote, or tab or space, "
                    f"not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", mark)
        if self.decimal is not None:
            mark = _DECIMAL_NAMES.get(self.decimal.lower(), self.decimal)
            if mark not in (".", ","):
                raise InputError(f"--decimal takes point or comma, not {self.decimal!r}")
            object.__setattr__(self, "decimal", mark)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding).decode(self.encoding, "replace")
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"unknown --encoding {self.encoding!r}. Try utf-8, utf-16, cp1252 or shift-jis."
                ) from None

    @property
    def columns(self) -> tuple[str, ...]:
        """The key columns, then the weight column if there is one."""
        return self.key if self.weight is None else (*self.key, self.weight)
