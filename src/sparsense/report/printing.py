"""Prints an answer, and says in words how far it can be trusted."""

import io
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sparsense._escape import printable
from sparsense.report.results import as_cells, as_csv, as_json, as_table
from sparsense.sketches.recovery import verdict_of

if TYPE_CHECKING:
    from sparsense.questions.counting.largest import Answer

# Rich takes about a millisecond a row, and as long to load as all the rest.
_MOST_RICH_ROWS = 500


def escape_output(encoding: str | None = None) -> None:
    """Have standard output write what its encoding lacks as escapes."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding or sys.stdout.encoding, errors="backslashreplace")


def print_answer(
    answer: "Answer", form: str, *, is_diff: bool, recounted: bool, least: float
) -> None:
    """Print to standard output. CSV is UTF-8 whatever the locale; a table escapes what it must."""
    found, shown = answer.found, answer.shown
    escape_output("utf-8" if form == "csv" else None)
    facts = verdict_of(found, shown, answer.total)
    facts = facts._replace(true_totals=facts.true_totals or recounted)
    verdict = printable(facts.line(is_diff=is_diff, least=least, see_all="--limit 0 shows all."))
    if form == "json":
        print(as_json(shown, read=answer.read))
    elif form == "csv":
        print(as_csv(shown), end="", flush=True)
        if answer.read and not answer.read.is_plain:
            print(printable(answer.read.sentence()), file=sys.stderr)
        if found.caveats:
            print(verdict, file=sys.stderr)
    else:
        _print_table(answer, signed=is_diff)
        if len(shown):
            print()
        if answer.read:
            print(printable(answer.read.sentence()))
        print(verdict)
    sys.stdout.flush()


def _print_table(answer: "Answer", *, signed: bool) -> None:
    if not len(answer.shown):
        return
    rows = as_cells(answer.shown, signed=signed)
    table = aligned(rows, "><>>")
    if sys.stdout.isatty() and len(rows) <= _MOST_RICH_ROWS:
        import shutil

        if len(table.partition("\n")[0]) > shutil.get_terminal_size().columns:
            from rich.console import Console

            Console().print(as_table(answer.shown, signed=signed))  # Folds the long keys.
            return
    print(table)


def aligned(rows: Sequence[Sequence[str]], sides: str) -> str:
    """Lay out a table with one line a row. ``sides`` has < or > for each column."""
    columns = []
    for cells, side in zip(zip(*rows, strict=True), sides, strict=False):
        lengths = list(map(_width, cells))
        spaces = [" " * (width - length) for width in [max(lengths)] for length in lengths]
        columns.append(map(str.__add__, *((cells, spaces) if side == "<" else (spaces, cells))))
    return "\n".join(map(str.rstrip, map("  ".join, zip(*columns, strict=True))))


def _width(cell: str) -> int:
    if cell.isascii() or max(cell) < "\u0300":
        return len(cell)
    from rich.cells import cell_len

    return cell_len(cell)
