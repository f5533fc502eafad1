"""What ``compare`` and ``fingerprint`` share."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from sparsense.cli._terminal import progress
from sparsense.cli.flags.declare import flags, option, with_help
from sparsense.cli.flags.table import Where, row_flags
from sparsense.errors import InputError
from sparsense.questions.compare.cells.tolerance import Tolerance
from sparsense.questions.compare.request import MOST_PLACES, Request
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.tables.sources.source import Source


# A comparison guesses none of these, because a wrong guess could make different cells equal.
_row_flags = with_help(
    row_flags,
    {
        "decimal": "The decimal mark in text, which is not detected here. Default: point.",
        "dates": "The order in a date such as 01/02/25. Default: compare such dates as text.",
        "zone": "The zone of times without an offset, such as Europe/Berlin. Default: UTC.",
    },
)


@flags(rows=_row_flags)
def request_flags(
    *,
    key: Annotated[
        list[str] | None,
        option(
            "COL",
            "The key column: a name, or a number from 1. Repeat it to join columns. "
            "Default: the whole row.",
        ),
    ] = None,
    ignore: Annotated[list[str] | None, option("COL", "Leave this column out.")] = None,
    rename: Annotated[
        list[str] | None, option("OLD=NEW", "The column OLD is called NEW on the new side.")
    ] = None,
    places: Annotated[
        int | None,
        option(
            "PLACES",
            "Round numbers to this many decimal places first, except in --key columns.",
            "--round",
            min=0,
            max=MOST_PLACES,
        ),
    ] = None,
    as_text: Annotated[
        list[str] | None, option("COL", "Compare this column as text, so 1.10 is not 1.1.")
    ] = None,
    where: Where = None,
    rows: TableOptions,
) -> Request:
    """Which rows and columns count, and which values are equal."""
    pairs = []
    for text in rename or ():
        old, equals, new = text.partition("=")
        if not (equals and new):
            raise InputError(f"--rename takes OLD=NEW, such as --rename town=city, not {text!r}")
        pairs.append((old, new))
    table = replace(rows, key=tuple(key or ()), where=tuple(where or ()))
    return Request(table, tuple(ignore or ()), tuple(pairs), places, tuple(as_text or ()))


def with_tolerances(request: Request, given: Sequence[str]) -> Request:
    """Add each ``--tolerance COL=X`` to a request."""
    pairs = []
    for text in given:
        column, _, size = text.rpartition("=")
        if not column:
            raise InputError(f"--tolerance takes COL=X, such as price=0.005, not {text!r}")
        pairs.append((column, Tolerance.parse(size, column)))
    return replace(request, tolerance=tuple(pairs))


@contextlib.contextmanager
def reading_bar(label: str, sources: Sequence["Source"]) -> Iterator[Callable[[int], None]]:
    """Show a bar over the sources' bytes, and yield a function that takes each step."""
    sizes = [source.size for source in sources]
    total = None if None in sizes else sum(filter(None, sizes))
    done = 0
    with progress(label, total) as show:

        def advance(step: int) -> None:
            nonlocal done
            show(done := done + step)

        yield advance
