"""Prints an answer, and says in words how far it can be trusted."""

import io
import sys
from typing import TYPE_CHECKING

from sparsense.report.results import as_cells, as_csv, as_json, as_table

if TYPE_CHECKING:
    from sparsense.sketches import Recovery

# Rich takes about a millisecond a row.
_MOST_RICH_ROWS = 500


def print_recovery(recovery: "Recovery", form: str, *, signed: bool = False) -> None:
    """Print to standard output. CSV is UTF-8 whatever the locale; a table escapes what it must."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if form == "csv" else sys.stdout.encoding
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if form == "json":
        print(as_json(recovery))
    elif form == "csv":
        print(as_csv(recovery), end="")
    elif sys.stdout.isatty() and 0 < len(recovery) <= _MOST_RICH_ROWS:
        from rich.console import Console

        Console().print(as_table(recovery, signed=signed))
    elif len(recovery):
        print(_aligned(as_cells(recovery, signed=signed)))
    sys.stdout.flush()


def _aligned(rows: list[tuple[str, ...]]) -> str:
    """Lay out the same table with one line an entry, for pipes and long lists."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def pad(index: int, cell: str) -> str:
        space = " " * (widths[index] - cell_len(cell))
        return cell + space if index == 1 else space + cell

    return "\n".join("  ".join(pad(*cell) for cell in enumerate(row)) for row in rows)
