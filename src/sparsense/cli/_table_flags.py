"""The flags that say how a table is read."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from sparsense.tables.options import TableOptions

if TYPE_CHECKING:
    pass

from sparsense.cli._flags import flags, option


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


@flags(layout=layout_flags)
def table_flags(
    *,
    key: Annotated[
        list[str] | None,
        option(
            "COL",
            "The key column: a name, or a number from 1. Repeat it to join columns. "
            "Default: the whole line.",
        ),
    ] = None,
    weight: Annotated[str | None, option("COL", "The column to sum. Default: count rows.")] = None,
    skip_bad_rows: Annotated[
        bool,
        option("", "Count unreadable rows and go on, instead of stopping.", "--skip-bad-rows"),
    ] = False,
    layout: TableOptions,
) -> TableOptions:
    """Which columns to read, and how the file is written."""
    return replace(layout, key=tuple(key or ()), weight=weight, skip_bad_rows=skip_bad_rows)
