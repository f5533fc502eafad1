"""What the user says about a table. Whatever is left as None is read from the file itself."""

import codecs
from dataclasses import dataclass, replace

from sparsense.errors import InputError
from sparsense.tables.query.columns import split_suffix
from sparsense.tables.query.conditions import DATE_ORDERS, Condition, group_names
from sparsense.values.provenance import Reading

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
_CONDITIONS = ("where", "negate_where", "old_where", "new_where")


@dataclass(frozen=True)
class TableOptions:
    """Each field is the command-line flag of that name. Columns are names, or numbers from 1.

    These are no flags. ``beside`` is the reading of a stored sketch, which fills in the columns
    left out. ``side`` is the one of ``old_where`` and ``new_where`` that applies; with none, rows
    count as new minus old. ``usual_mark`` is the decimal mark that other inputs showed; unless it
    is None, a number that could be read in two ways is left for the caller to judge.
    """

    key: tuple[str, ...] = ()
    weight: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_lines: int = 0
    skip_bad_rows: bool = False
    minus: str | None = None
    negate_where: tuple[str, ...] = ()
    extract: tuple[tuple[str, str], ...] = ()
    where: tuple[str, ...] = ()
    old_where: tuple[str, ...] = ()
    new_where: tuple[str, ...] = ()
    dates: str | None = None
    beside: Reading | None = None
    side: str | None = None
    usual_mark: str | None = None

    def __post_init__(self) -> None:
        if self.dates not in (None, *DATE_ORDERS):
            raise InputError(f"--dates takes dmy, mdy or ymd, not {self.dates!r}")
        for flag in _CONDITIONS:
            self.conditions(flag)
        for _, pattern in self.extract:
            group_names(pattern)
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

    def conditions(self, flag: str) -> list[Condition]:
        """Return one flag's conditions, or none if they are for the other side of a diff."""
        if self.side and flag in ("old_where", "new_where") and flag != f"{self.side}_where":
            return []
        name = f"--{flag.replace('_', '-')}"
        return [Condition.parse(text, name, self.dates) for text in getattr(self, flag)]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the file itself must have: not the whole line, nor what is extracted."""
        asked, made = [], {"0"}
        for column, pattern in self.extract:
            asked += [column] * (column not in made)
            made.update(group_names(pattern))
        tested = (test.column for flag in _CONDITIONS for test in self.conditions(flag))
        rest = (*self.key, self.weight, self.minus, *tested)
        asked += [name for name in rest if name is not None and split_suffix(name)[0] not in made]
        return tuple(dict.fromkeys(asked))

    @property
    def reading(self) -> Reading:
        """What these flags ask, as a sketch records it."""
        return Reading(
            self.key,
            self.weight,
            self.minus,
            tuple(sorted(map(str, self.conditions("negate_where")))),
            tuple(part for pair in self.extract for part in pair),
            tuple(sorted(map(str, self.conditions("where")))),
            self.decimal,
        )

    def taken_by(self, chosen: "TableOptions") -> str:
        """Return the flags that one of the `candidates` adds."""
        import shlex

        words = []
        for name in ("extract", "key", "weight", "minus", "negate_where"):
            value = getattr(chosen, name)
            if value != getattr(self, name):
                for item in [value] if isinstance(value, str) else value:
                    words += [
                        f"--{name.replace('_', '-')}",
                        *([item] if isinstance(item, str) else item),
                    ]
        return shlex.join(words)

    def candidates(self) -> list["TableOptions"]:
        """Return these options with all that they can take from ``beside``, then less and less."""
        if self.beside is None:
            return [self]
        stored = self.beside
        extract = tuple(zip(stored.extract[::2], stored.extract[1::2], strict=False))
        made = replace(self, extract=self.extract or extract)
        keyed = replace(made, key=self.key or stored.key)
        full = keyed
        if self.weight is None and self.minus is None:
            signs = self.negate_where or stored.negate_where
            full = replace(keyed, weight=stored.weight, minus=stored.minus, negate_where=signs)
        plain = [replace(options, extract=self.extract) for options in (full, keyed)]
        return list(dict.fromkeys([full, plain[0], keyed, plain[1], self]))
