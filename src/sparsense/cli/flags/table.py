"""The flags that say how a table is read."""

from dataclasses import replace
from typing import Annotated, NamedTuple

from sparsense.cli._terminal import warn
from sparsense.cli.flags.declare import PAIR, flags, option, under
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

Where = Annotated[
    list[str] | None,
    option(
        "'COL OP VALUE'",
        "Take only these rows. OP is =, !=, <, <=, >, >=; ~ or !~ for a regular expression; or "
        "'in' or 'not in' for a list such as 500,502 or 10.0.0.0/8. Repeat it for more conditions "
        "that must all hold.",
        "--where",
    ),
]
SkipBadRows = Annotated[
    bool, option("", "Count unreadable rows and go on, instead of stopping.", "--skip-bad-rows")
]


@under("How the file is written")
def layout_flags(
    delimiter: Annotated[
        str | None, option("CHAR", "Between cells: a character, tab or space. Default: detect.")
    ] = None,
    header: Annotated[
        bool | None,
        option(
            "", "Whether the first row names the columns. Default: detect.", "--header/--no-header"
        ),
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "Such as utf-8, utf-16 or cp1252. Default: detect.")
    ] = None,
    decimal: Annotated[
        str | None, option("point|comma", "The decimal mark. Default: detect.")
    ] = None,
    sheet: Annotated[
        str | None, option("NAME", "A workbook's sheet. Default: the largest.")
    ] = None,
    skip_lines: Annotated[int, option("N", "Ignore each file's first N lines.", min=0)] = 0,
) -> TableOptions:
    """How a file is written."""
    return TableOptions((), None, delimiter, header, encoding, decimal, sheet, skip_lines)


@under("How the file is written")
@flags(layout=layout_flags)
def row_flags(
    *,
    layout: TableOptions,
    dates: Annotated[
        str | None, option("dmy|mdy|ymd", "The order in a date such as 01/02/25. Default: ask.")
    ] = None,
    zone: Annotated[
        str | None,
        option(
            "NAME",
            "The zone of time buckets and of times without one, such as Europe/Berlin. "
            "Default: UTC.",
        ),
    ] = None,
    log_format: Annotated[
        str | None,
        option(
            "FORMAT",
            "An nginx log_format or Apache LogFormat string, or alb for AWS load balancers. "
            "Default: detect.",
        ),
    ] = None,
    skip_bad_rows: SkipBadRows = False,
) -> TableOptions:
    """How a file of rows is written."""
    return replace(
        layout, dates=dates, zone=zone, log_format=log_format, skip_bad_rows=skip_bad_rows
    )


@under("Columns made from others")
def derived_flags(
    minus: Annotated[
        list[str] | None,
        option("COL", "Subtract this column from the weight; a blank is 0. It may be repeated."),
    ] = None,
    negate_where: Annotated[
        list[str] | None, option("'COL OP VALUE'", "Change the weight's sign in these rows.")
    ] = None,
    extract: Annotated[
        list[str] | None,
        option("COL REGEX", "Make a column of each (?P<name>...) group. COL 0 is the whole line."),
    ] = None,
) -> TableOptions:
    """Which columns to make from others."""
    pairs = tuple((pair.partition(PAIR)[0], pair.partition(PAIR)[2]) for pair in extract or ())
    if not all(PAIR in pair for pair in extract or ()):
        raise InputError(
            "--extract takes a column and a pattern: --extract 0 'user=(?P<user>\\S+)'"
        )
    return TableOptions(
        minus=tuple(minus or ()), negate_where=tuple(negate_where or ()), extract=pairs
    )


@flags(derived=derived_flags, rows=row_flags)
def table_flags(
    *,
    key: Annotated[
        list[str] | None,
        option(
            "COL",
            "The key column: a name, or a number from 1; also COL:hour (minute, day, month) or "
            "COL:/24. Repeat it to join columns. Default: the whole line.",
        ),
    ] = None,
    weight: Annotated[
        list[str] | None, option("COL", "The column to sum. Default: count rows.")
    ] = None,
    where: Where = None,
    derived: TableOptions,
    rows: TableOptions,
) -> TableOptions:
    """Which rows and columns to read, and how the file is written."""
    if weight and len(set(weight)) > 1:
        warn(
            f"--weight is given {len(weight)} times, and only {weight[-1]} is summed. "
            f"For a difference, give --weight {weight[0]} --minus {weight[-1]}."
        )
    return replace(
        rows,
        key=tuple(key or ()),
        weight=weight[-1] if weight else None,
        where=tuple(where or ()),
        minus=derived.minus,
        negate_where=derived.negate_where,
        extract=derived.extract,
    )


class DatabaseFlags(NamedTuple):
    """``--table`` or ``--query``, given once for all inputs or once for each."""

    argument: str
    values: tuple[str, ...]

    def each(self, count: int) -> list[dict[str, str | None]]:
        """Return, for each of so many inputs, the keyword that `find_sources` takes."""
        if len(self.values) not in (0, 1, count):
            raise InputError(
                f"--{self.argument} is given {len(self.values)} times for {count} "
                f"{'input' if count == 1 else 'inputs'}. Give it once for all, or once for each."
            )
        values = self.values * count if len(self.values) == 1 else self.values
        return [{self.argument: value} for value in values] or [{}] * count


@under("Databases")
def database_flags(
    table_name: Annotated[
        list[str] | None,
        option("NAME", "The table to read: once for all inputs, or once for each.", "--table"),
    ] = None,
    query: Annotated[list[str] | None, option("SQL", "Or a query, which may only read.")] = None,
) -> DatabaseFlags:
    """Which rows of a database to read."""
    if table_name and query:
        raise InputError("give --table or --query, not both. A table is also 'SELECT * FROM NAME'.")
    return DatabaseFlags("query" if query else "table", tuple(query or table_name or ()))
