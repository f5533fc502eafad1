"""What the user asked of a comparison or a fingerprint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sparsense.errors import InputTypeError
from sparsense.tables.options import TableOptions

# A fingerprint records these, and lends them to data beside it, but they may differ.
LAYOUT = ("delimiter", "header", "encoding", "sheet", "skip_lines")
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

    def __post_init__(self) -> None:
        if self.round is not None:
            from sparsense._arguments import check_count

            object.__setattr__(self, "round", check_count(self.round, "round", 0, MOST_PLACES))

    def reading(self, *, old: bool) -> TableOptions:
        """Return how to read a side. A condition may call a renamed column by either name."""
        to_old = {after: before for before, after in self.rename}
        to_new = {before: after for before, after in self.rename if before not in to_old}
        return replace(self.table, key=(), where=reworded(self.table, to_old if old else to_new))

    def translated(self, name_of: Callable[[str], str]) -> "Request":
        """Return the request with its columns under other names."""
        table = replace(self.table, key=tuple(map(name_of, self.table.key)))
        ignore, as_text = (tuple(map(name_of, names)) for names in (self.ignore, self.as_text))
        return replace(self, table=table, ignore=ignore, as_text=as_text)


def reworded(options: TableOptions, names: Mapping[str, str]) -> tuple[str, ...]:
    """Return the conditions of ``--where`` in one spelling and order, with columns renamed."""
    tests = options.conditions("where")
    return tuple(sorted({str(t._replace(column=names.get(t.column, t.column))) for t in tests}))


def request_of(
    key: Columns,
    ignore: Columns,
    rename: Mapping[str, str] | None,
    places: int | None,
    as_text: Columns,
    where: str | Sequence[str],
    layout: dict[str, Any],
) -> Request:
    """Check the arguments of `compare` or `Fingerprint`."""
    known = (*LAYOUT, "decimal", "dates", "skip_bad_rows")
    if unknown := [name for name in layout if name not in known]:
        raise InputTypeError(f"there is no option {unknown[0]!r}. Tables take {', '.join(known)}.")
    if not isinstance(rename or {}, Mapping):
        raise InputTypeError(f"rename must map old names to new ones, and {rename!r} does not")
    table = TableOptions(key=_names(key, "key"), where=_names(where, "where"), **layout)
    pairs = tuple((str(old), str(new)) for old, new in (rename or {}).items())
    return Request(table, _names(ignore, "ignore"), pairs, places, _names(as_text, "as_text"))


def _names(given: Any, what: str) -> tuple[str, ...]:
    names = () if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str | int) for name in names):
        raise InputTypeError(f"{what} must be text, or a list of it, not {given!r}")
    return tuple(map(str, names))
