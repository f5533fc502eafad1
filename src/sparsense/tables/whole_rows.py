"""The columns that together hold all of a row, for questions that may overlook nothing."""

from collections.abc import Collection
from itertools import chain, count

from sparsense.tables.partitions import partitions_in
from sparsense.tables.query.block import LINE
from sparsense.tables.table import Table
from sparsense.tables.text.table import TextTable

LINE_NAME = "whole line"


def all_columns(table: Table, *, prefer_lines: bool, asked: Collection[str] = ()) -> dict[str, int]:
    """Return each column by a name of its own: the second called ``id`` is ``id (2)``.

    A log's lines may hold more than its fields, so the line itself is one more column, or with
    ``prefer_lines`` the only one. A partition folder below what the user named is a column too, and
    any other only if it is ``asked`` for.
    """
    columns = list(enumerate(table.names))
    if isinstance(table, TextTable) and table.layout:
        is_log = not table.is_json if table.named else table.layout.usual is None
        fields = [] if prefer_lines else columns
        columns = [*fields, (LINE, LINE_NAME)] if is_log else columns
    unwanted = [name for name in table.outer_partitions if name not in asked]
    columns = [
        (at, name) for at, name in columns if name not in unwanted or name not in table.partitions
    ]
    folders = [name for name in partitions_in(table.name) if name not in (*table.names, *unwanted)]
    columns += [(table.find(name), name) for name in folders]
    found: dict[str, int] = {}
    for column, name in columns:
        choices = chain([name], (f"{name} ({number})" for number in count(2)))
        found[next(choice for choice in choices if choice not in found)] = column
    return found
