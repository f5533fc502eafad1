"""What all databases share: a read-only snapshot, and the choice of a table or a query in it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.typed.stored import TypedTable

CONNECT_SECONDS = 15
_MOST_LISTED = 40


class Relation(NamedTuple):
    """A table or view: its name in SQL, and the names that a user may give it, shortest first."""

    sql: str
    labels: tuple[str, ...]


class Snapshot(ABC):
    """One transaction that cannot write. Every pass through it sees the same rows.

    ``name`` is for messages, so it holds no password. ``close`` ends the connection.
    """

    name: str
    close: Callable[[], object]
    # Quoted text and comments, in which a semicolon ends nothing.
    _quoted = r"""'[^']*'|"[^"]*\""""
    _comment = r"--[^\n]*|/\*.*?\*/"

    def open_table(self, name: str, table: str | None, query: str | None) -> TypedTable:
        """Return a table, a query's result, or with neither the only table."""
        if query is not None:
            return self._open_query(name, self._as_subquery(query))
        tables, views = self._relations(table)
        return self._open_relation(name, _choose(self.name, table, tables, views))

    @abstractmethod
    def _relations(self, wanted: str | None) -> tuple[list[Relation], list[Relation]]:
        """Return the tables and the views among which to look for the ``wanted`` one."""

    @abstractmethod
    def _open_query(self, name: str, query: str) -> TypedTable:
        """Describe the rows of a query, without running it."""

    def _open_relation(self, name: str, relation: Relation) -> TypedTable:
        """Describe the rows of a table or view."""
        return self._open_query(name, f"SELECT * FROM {relation.sql}")

    def _as_subquery(self, query: str) -> str:
        """Drop a last semicolon and the comments around it, which a subquery cannot have."""
        tokens = re.finditer(rf"(?P<end>;|{self._comment})|{self._quoted}|\S", query, re.DOTALL)
        ends = [token.end() for token in tokens if not token["end"]]
        if not ends or "\0" in query:
            raise InputError("--query must be one SELECT, such as 'SELECT id, city FROM people'")
        return query[: ends[-1]] + "\n"


def quote(identifier: str, mark: str = '"') -> str:
    """Write a name for SQL."""
    return mark + identifier.replace(mark, 2 * mark) + mark


def numbered(count: int) -> str:
    """Return names for a query's columns, whose own may repeat or need quoting."""
    return ", ".join(f"c{index}" for index in range(count))


def _choose(
    database: str, name: str | None, tables: Sequence[Relation], views: Sequence[Relation]
) -> Relation:
    """Return the relation of that name, in any case if no name is exactly it."""
    relations = [*tables, *views]
    if name is None:
        found, problem = list(tables or views), "needs --table or --query"
    else:
        found = [one for one in relations if name in one.labels] or [
            one for one in relations if name.casefold() in map(str.casefold, one.labels)
        ]
        problem = f"has {'more than one' if found else 'no'} table {name!r}"
    if len(found) == 1:
        return found[0]
    if not relations:
        raise InputError(f"{database} has no tables")
    listed = ", ".join(repr(one.labels[0]) for one in relations[:_MOST_LISTED])
    if len(relations) > _MOST_LISTED:
        listed += f" and {len(relations) - _MOST_LISTED:,} more"
    raise InputError(f"{database} {problem}. Its tables are {listed}.")
