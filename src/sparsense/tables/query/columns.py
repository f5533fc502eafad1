"""Finds the columns that the user asked for, by name or by number."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from sparsense.errors import InputError
from sparsense.values.cells import quoted

_MOST_LISTED = 40
# How much of 2025-06-02T10:15 each unit keeps.
TIME_UNITS = {"minute": 16, "hour": 13, "day": 10, "month": 7}


def as_position(column: str) -> int | None:
    """Return the index that a column number stands for, or None for a name."""
    return int(column) - 1 if re.fullmatch(r"[0-9]{1,9}", column) else None


def plain_name(name: str) -> str:
    """Drop what people do not count as part of a name: case, spacing and a comment mark."""
    name = unicodedata.normalize("NFKC", name).casefold().lstrip("\ufeff")
    return re.sub(r"[\s_]+", " ", name.removeprefix("#") or name).strip()


def list_columns(names: Sequence[str]) -> str:
    """Write ``1 'user', 2 'bytes'``."""
    shown = [f"{number} {quoted(name)}" for number, name in enumerate(names[:_MOST_LISTED], 1)]
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(shown) + more


def find_column(column: str, names: Sequence[str], file: str, note: Callable[[str], None]) -> int:
    """Return a column's index. A number is a position if there is one, and else a name."""
    found = [index for index, name in enumerate(names) if name == column]
    position = as_position(column)
    if position is not None and 0 <= position < len(names):
        if found and position not in found:
            note(
                f"{file}: {column} is taken as a column number, which gives "
                f"{quoted(names[position])}. The column named {column!r} is number {found[0] + 1}."
            )
        return position
    wanted = plain_name(column)
    found = found or [index for index, name in enumerate(names) if plain_name(name) == wanted]
    if len(found) > 1:
        numbers = " and ".join(str(index + 1) for index in found[:_MOST_LISTED])
        raise InputError(
            f"{file}: columns {numbers} are named {column!r}. Give the number instead."
        )
    if not found:
        raise no_column(file, column, names)
    return found[0]


def split_suffix(column: str) -> tuple[str, str | None]:
    """Cut ``time:hour`` or ``client:/24`` into a column and what is made of it."""
    base, _, suffix = column.rpartition(":")
    known = suffix in TIME_UNITS or re.fullmatch(r"/[0-9]{1,3}", suffix)
    return (base, suffix) if base and known else (column, None)


def absent_from(names: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Return the columns that these names do not give, with or without their suffix."""
    known = set(map(plain_name, names))
    return [
        column
        for column in columns
        if not known & {plain_name(column), plain_name(split_suffix(column)[0])}
    ]


class NoColumnError(InputError):
    """A table lacks a column that was asked for."""


def no_column(file: str, column: str, names: Sequence[str], hint: str = "") -> NoColumnError:
    """Return the error for a wrong name, with the nearest right one."""
    import difflib

    column = split_suffix(column)[0]
    plain = {plain_name(name): name for name in names[:1000]}
    near = difflib.get_close_matches(plain_name(column), plain, 1)
    near += [name for name in plain if len(column) > 2 and plain_name(column) in name]
    if near and as_position(column) is None:
        hint = f" Did you mean {quoted(plain[near[0]])}?{hint}"
    base = column.rpartition(":")[0]
    if base and plain_name(base) in plain:
        hint = f" After {quoted(base)} may come :{', :'.join(TIME_UNITS)} or a network's :/24."
    listed = re.match(r"(?i)(.+?)\s+(not\s+)?in\s", column)
    if listed and plain_name(listed[1]) in plain:
        hint = " A list after 'in' cannot hold =, <, > or ~. Use a pattern: 'COL~^(A|B)$'."
    return NoColumnError(
        f"{file} has no column {column!r}. Its columns are {list_columns(names)}.{hint}"
    )


def needs_key(file: str, names: Sequence[str]) -> InputError:
    """Return the error for a table whose key column must be given."""
    return InputError(f"{file}: choose the key with --key. The columns are {list_columns(names)}.")
