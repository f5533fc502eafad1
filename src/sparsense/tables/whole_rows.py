"""The columns that together hold all of a row, for questions that may overlook nothing."""

from collections.abc import Collection
from itertools import chain, count

from sparsense.tables.partitions import partitions_in
from sparsense.tables.query.block import LINE
from sparsense.tables.query.columns import plain_name
from sparsense.tables.table import Table
from sparsense.tables.text import forms
from sparsense.tables.text.table import TextTable

LINE_NAME = "whole line"


def all_columns(table: Table, *, prefer_lines: bool, asked: Collection[str] = ()) -> dict[str, int]:
    """Return each column by a name of its own: the second called ``id`` is ``id (2)``.

    A log's lines may hold more than its fields, so the line itself is one more column, or with
    ``prefer_lines`` the only one. A partition folder below what the user named is a column too, and
    any other only if it is ``asked`` for.
    """
    wanted = set(map(plain_name, asked))
    unwanted = [name for name in table.outer_partitions if plain_name(name) not in wanted]
    columns = [
        (column, name)
        for column, name in _stored_columns(table, wanted, prefer_lines=prefer_lines)
        if name not in unwanted or name not in table.partitions
    ]
    folders = [name for name in partitions_in(table.name) if name not in (*table.names, *unwanted)]
    columns += [(table.find(name), name) for name in folders]
    found: dict[str, int] = {}
    for column, name in columns:
        choices = chain([name], (f"{name} ({number})" for number in count(2)))
        found[next(choice for choice in choices if choice not in found)] = column
    return found


def _stored_columns(table: Table, wanted: set[str], *, prefer_lines: bool) -> list[tuple[int, str]]:
    columns = list(enumerate(table.names))
    if not (isinstance(table, TextTable) and table.layout):
        return columns
    is_log = not table.is_json if table.named else table.layout.usual is None
    if not is_log:
        return columns
    if table.named and table.named.layers[-1].title == forms.ACCESS:
        # An access log's fields have the same numbers with a wrapper around it as without.
        first = len(columns) - len(table.named.layers[-1].names)
        columns = columns[first:] + columns[:first]
        if "vhost" not in wanted:  # The line holds it, and stored fingerprints have no such column.
            columns = [(column, name) for column, name in columns if name != "vhost"]
    return [(LINE, LINE_NAME)] if prefer_lines else [*columns, (LINE, LINE_NAME)]
