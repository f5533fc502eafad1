"""What the user says about a table. Whatever is left as None is read from the file itself."""

import codecs
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from sparsense.errors import InputError
from sparsense.tables.query.columns import plain_name, split_suffix
from sparsense.tables.query.conditions import Condition
from sparsense.tables.query.patterns import group_names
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
# The options that only some inputs or questions have a use for.
_APPLIES_TO = {
    "delimiter": "text files",
    "encoding": "text files",
    "log_format": "text files",
    "header": "text files and workbooks",
    "skip_lines": "text files and workbooks",
    "sheet": "workbooks",
    "decimal": "numbers that are written as text, in a {noun} or in <, <=, > and >=",
    "dates": "dates that are written as text, in a bucket such as time:day or in a filter",
    "zone": "times, in a bucket such as time:day or in a filter",
}


@dataclass(frozen=True)
class TableOptions:
    """Each field is the command-line flag of that name. Columns are names, or numbers from 1.

    The last three fields are set by the caller, and not by flags.

    Attributes
    ----------
    beside
        How a stored sketch among the inputs was read. It fills in the flags that were left out.
    side
        "old" or "new": which of ``old_where`` and ``new_where`` applies to this table. With None,
        both do, and the table's rows count as new minus old.
    usual_mark
        The decimal mark that other inputs showed, or "" if none has. With None, the table is read
        alone, and a number that could be read in two ways is an error at once.
    ``of_values`` says that ``weight`` is the ``--value`` of percentiles, whose numbers are counted
    and not summed.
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
    minus: tuple[str, ...] = ()
    negate_where: tuple[str, ...] = ()
    extract: tuple[tuple[str, str], ...] = ()
    where: tuple[str, ...] = ()
    old_where: tuple[str, ...] = ()
    new_where: tuple[str, ...] = ()
    dates: str | None = None
    zone: str | None = None
    log_format: str | None = None
    beside: Reading | None = None
    side: str | None = None
    usual_mark: str | None = None
    of_values: bool = False

    def __post_init__(self) -> None:
        if self.dates not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--dates takes dmy, mdy or ymd, not {self.dates!r}")
        if self.zone is not None:
            from sparsense.values.dates.zones import zone_named

            zone_named(self.zone)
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
        return [Condition.parse(text, name, self.dates, self.zone) for text in getattr(self, flag)]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the file itself must have: not the whole line, nor what is extracted."""
        asked, made = [], {"0"}
        for column, pattern in self.extract:
            if column not in made:
                asked.append(column)
            made.update(group_names(pattern))
        tested = (test.column for flag in _CONDITIONS for test in self.conditions(flag))
        rest = (*self.key, self.weight, *self.minus, *tested)
        asked += [name for name in rest if name is not None and split_suffix(name)[0] not in made]
        return tuple(dict.fromkeys(asked))

    @property
    def weight_noun(self) -> str:
        """What messages call a number of the ``weight`` column, which is also its flag's name."""
        return "value" if self.of_values else "weight"

    @property
    def reading(self) -> Reading:
        """What these flags ask, as a sketch records it."""
        return Reading(
            self.key,
            self.weight,
            negate_where=tuple(sorted(map(str, self.conditions("negate_where")))),
            extract=tuple(part for pair in self.extract for part in pair),
            where=tuple(sorted(map(str, self.conditions("where")))),
            decimal=self.decimal,
            dates=self.dates,
            zone=self.zone,
            log_format=self.log_format,
        ).with_minus(self.minus)

    def as_flags(self, names: Iterable[str]) -> str:
        """Write those of some options that are set, as they are typed."""
        import shlex

        words = []
        for name in names:
            flag, value = f"--{name.replace('_', '-')}", getattr(self, name)
            if value == getattr(_NO_OPTIONS, name):
                continue
            if name == "weight":
                flag = f"--{self.weight_noun}"
            if isinstance(value, bool):
                words.append(flag if value else flag.replace("--", "--no-"))
                continue
            for item in value if isinstance(value, tuple) else [value]:
                words += [flag, *item] if isinstance(item, tuple) else [flag, str(item)]
        return shlex.join(words)

    def taken_by(self, chosen: "TableOptions") -> str:
        """Return the flags that ``chosen``, one of the `candidates`, took from a stored sketch."""
        names = ("extract", "key", "weight", "minus", "negate_where", "dates", "zone", "log_format")
        return chosen.as_flags(n for n in names if getattr(chosen, n) != getattr(self, n))

    def beyond(self, stored: Sequence[Reading], only: Sequence[str] | None = None) -> str:
        """Return the flags that ask for something that the stored readings do not have."""
        asked = self.reading

        def is_stored(name: str) -> bool:
            if name not in Reading._fields or not stored:
                return False
            mine = plain_name(str(getattr(asked, name)))
            return all(plain_name(str(getattr(one, name))) == mine for one in stored)

        names = only or ("key", "weight", "extract", *_APPLIES_TO, "skip_bad_rows")
        return self.as_flags(name for name in names if not is_stored(name))

    def unused(self, applied: Collection[str]) -> list[str]:
        """Warn of each flag that had no effect, given the options that `Audit.applied` lists."""
        return [
            f"{flag} has no effect here: it applies to {where.format(noun=self.weight_noun)}"
            for name, where in _APPLIES_TO.items()
            if name not in applied and (flag := self.as_flags([name]))
        ]

    def candidates(self) -> list["TableOptions"]:
        """Return the options to try on a table, which may lack a stored sketch's columns.

        The first takes every missing flag from ``beside``. The later ones do without its patterns,
        then its weight, and at last its key.
        """
        if self.beside is None:
            return [self]
        stored = self.beside
        timed = replace(self, dates=self.dates or stored.dates, zone=self.zone or stored.zone)
        extract = tuple(zip(stored.extract[::2], stored.extract[1::2], strict=False))
        keyed = replace(
            timed,
            key=self.key or stored.key,
            extract=self.extract or extract,
            log_format=self.log_format or stored.log_format,
        )
        full = keyed
        if self.weight is None and not self.minus:
            signs = self.negate_where or stored.negate_where
            full = replace(keyed, weight=stored.weight, minus=stored.all_minus, negate_where=signs)
        attempts = [
            full,
            replace(full, extract=self.extract),
            keyed,
            replace(keyed, extract=self.extract),
            timed,
        ]
        return list(dict.fromkeys(attempts))


_NO_OPTIONS = TableOptions()
