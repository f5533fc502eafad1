"""What ``compare`` and ``fingerprint`` share."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from sparsense.cli._terminal import progress
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.table import Where, row_flags
from sparsense.errors import InputError
from sparsense.questions.compare.request import MOST_PLACES, Request
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.tables.sources.source import Source


@flags(rows=row_flags)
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
            "Round numbers first, but not those of --key.",
            "--round",
            min=0,
            max=MOST_PLACES,
        ),
    ] = None,
    as_text: Annotated[
        list[str] | None, option("COL", "Compare this column's spellings, so 1.10 is not 1.1.")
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
