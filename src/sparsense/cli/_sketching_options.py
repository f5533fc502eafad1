"""The flags that only the sketching commands have."""

from dataclasses import dataclass
from typing import Annotated

import typer

from sparsense.cli._flags import Format, FormatOption, option

OutputOption = Annotated[
    str, option("OUT.sps", "The sketch file to write, or - for standard output.", "-o", "--output")
]
SchedulerOption = Annotated[
    str | None, option("ADDRESS", "Read the data files on this Dask cluster's workers.")
]
InputsArgument = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Data files, sketches, globs, folders, or -."),
]


@dataclass(frozen=True)
class Answer:
    """How the user wants an answer."""

    limit: int | None
    names: tuple[str, ...]
    recount: bool
    plot: str | None
    format: Format


def answer_flags(
    limit: Annotated[
        int | None, option("N", "Show at most N keys; 0 shows all. Default: k.", min=0)
    ] = None,
    names: Annotated[
        list[str] | None, option("FILE", "Data in which to look up keys that have no name.")
    ] = None,
    recount: Annotated[
        bool, option("", "Read the data again, to replace estimates by true totals.", "--recount")
    ] = False,
    plot: Annotated[
        str | None, option("PNG", "Draw the largest keys with error bars; also .svg or .pdf.")
    ] = None,
    form: FormatOption = Format.table,
) -> Answer:
    """What to show."""
    return Answer(limit, tuple(names or ()), recount, plot, form)
