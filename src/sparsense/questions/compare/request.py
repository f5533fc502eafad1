"""What the user asked of a comparison or a fingerprint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from sparsense.errors import InputTypeError
from sparsense.questions.compare.cells.tolerance import Tolerance
from sparsense.tables.query.columns import as_position, plain_name
from sparsense.tables.query.options import TableOptions

# A fingerprint records these as defaults for the data that it is compared with.
LAYOUT = ("delimiter", "header", "encoding", "sheet", "skip_lines", "log_format")
MOST_PLACES = 1000
Columns = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Request:
    """Each field is the flag of that name. ``table`` has the key, the filter and the layout."""

    table: TableOptions
    ignore: tuple[str, ...] = ()
    rename: tuple[tuple[str, str], ...] = ()
    round: int | None = None
    as_text: tuple[str, ...] = ()
    tolerance: tuple[tuple[str, Tolerance], ...] = ()

    def __post_init__(self) -> None:
        if self.round is not None:
            from sparsense._arguments import check_count

            object.__setattr__(self, "round", check_count(self.round, "round", 0, MOST_PLACES))

    @property
    def names_no_column(self) -> bool:
        """Whether a log is best compared as its lines."""
        return not (self.table.key or self.ignore or self.rename or self.as_text)

    @property
    def named_columns(self) -> tuple[str, ...]:
        """Every column that a flag other than ``--where`` names."""
        pairs = (*self.rename, *((column,) for column, _ in self.tolerance))
        return (*self.table.key, *self.ignore, *self.as_text, *chain.from_iterable(pairs))

    def reading(self, *, old: bool) -> TableOptions:
        """Return how to read a side. A flag may call a renamed column by either name."""
        to_old = {after: before for before, after in self.rename}
        to_new = {before: after for before, after in self.rename if before not in to_old}
        return with_renamed_columns(self.table, to_old if old else to_new)

    def translated(self, name_of: Callable[[str], str]) -> "Request":
        """Return the request with its columns under other names."""
        tested = {test.column: name_of(test.column) for test in self.table.conditions("where")}
        table = replace(
            with_renamed_columns(self.table, tested), key=tuple(map(name_of, self.table.key))
        )
        ignore, as_text = (tuple(map(name_of, names)) for names in (self.ignore, self.as_text))
        return replace(self, table=table, ignore=ignore, as_text=as_text)


def with_renamed_columns(options: TableOptions, names: Mapping[str, str]) -> TableOptions:
    """Rename the columns of the key and the conditions, and give those one spelling and order.

    The reader needs the key only to find the header, so numbers are left out of it.
    """
    loose = {plain_name(name): other for name, other in names.items()}

    def own(column: str) -> str:
        return names.get(column) or loose.get(plain_name(column), column)

    key = tuple(name for name in map(own, options.key) if as_position(name) is None)
    tests = {str(test._replace(column=own(test.column))) for test in options.conditions("where")}
    return replace(options, key=key, where=tuple(sorted(tests)))


def request_of(
    key: Columns,
    ignore: Columns,
    rename: Mapping[str, str] | None,
    places: int | None,
    as_text: Columns,
    where: str | Sequence[str],
    layout: dict[str, Any],
    tolerance: Mapping[str, Any] | None = None,
) -> Request:
    """Check the arguments of `compare` or `Fingerprint`."""
    from sparsense.questions.table_sketch import as_texts, checked_layout

    if not isinstance(rename or {}, Mapping):
        raise InputTypeError(f"rename must map old names to new ones, and {rename!r} does not")
    if not isinstance({} if tolerance is None else tolerance, Mapping):
        raise InputTypeError(
            f"tolerance must map columns to sizes, as in {{'price': 0.005}}, not {tolerance!r}"
        )
    table = TableOptions(
        key=as_texts(key, "key"), where=as_texts(where, "where"), **checked_layout(layout)
    )
    pairs = tuple((str(old), str(new)) for old, new in (rename or {}).items())
    sizes = tuple((str(c), Tolerance.parse(size, str(c))) for c, size in (tolerance or {}).items())
    ignored, texts = as_texts(ignore, "ignore"), as_texts(as_text, "as_text")
    return Request(table, ignored, pairs, places, texts, sizes)
