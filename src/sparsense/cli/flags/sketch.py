"""What the commands that read inputs into a sketch share."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsense._atomic import atomic_write
from sparsense._limits import show_bytes
from sparsense._paths import check_output
from sparsense.cli._terminal import progress, say, warn
from sparsense.cli.flags.declare import option, under
from sparsense.cli.flags.table import DatabaseFlags
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.questions.inputs import Reader, Side
    from sparsense.sketches.linear import LinearSketch

OutputOption = Annotated[
    str, option("OUT.sps", "The file to write, or - for standard output.", "-o", "--output")
]
SchedulerOption = Annotated[
    str | None, option("ADDRESS", "Read the data files on this Dask cluster's workers.")
]
InputsArgument = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Data files, sketches, globs, folders, URLs, or -."),
]


@under("Many machines")
def cluster_flags(scheduler: SchedulerOption = None) -> str | None:
    """Where to read."""
    return scheduler


@contextlib.contextmanager
def open_reader(
    options: TableOptions, scheduler: str | None, patterns: Sequence[str]
) -> Iterator["Reader"]:
    """Yield a reader for all of a command's inputs, connected to the cluster if there is one."""
    from sparsense.questions.inputs import Reader

    if patterns.count("-") > 1:
        raise InputError("standard input can be read only once, but - is given twice")
    if scheduler is None:
        yield Reader(options, warn, progress, say=say)
        return
    from sparsense.distributed.cluster import Cluster

    with Cluster(scheduler) as cluster:
        yield Reader(options, warn, progress, cluster, say)


def find_sides(
    reader: "Reader", inputs: Sequence[str], database: DatabaseFlags, *, is_diff: bool = False
) -> list["Side"]:
    """Return the old and the new side of a diff, or one side with all the inputs."""
    names = ("old", "new") if is_diff else [None] * len(inputs)
    sides = [
        reader.find([pattern], name, **rows)
        for pattern, name, rows in zip(inputs, names, database.each(len(inputs)), strict=True)
    ]
    kinds = {source.kind for side in sides for source in side.local}
    if database.values and "database" not in kinds and not any(side.remote for side in sides):
        warn(f"--{database.argument} has no effect here: it applies to databases")
    for side in [] if is_diff else sides[1:]:
        sides[0].stored.extend(side.stored)
        sides[0].local.extend(side.local)
        sides[0].remote.extend(side.remote)
    return sides if is_diff else sides[:1]


def say_row_counts(reader: "Reader") -> None:
    """For a command that prints no answer, say what became of the rows, unless all were used."""
    counts = reader.row_counts
    if counts is not None and (not counts.is_plain or sys.stderr.isatty()):
        say(counts.sentence())


def check_stored_output(output: str, *data: str) -> None:
    """Fail before the work if a sketch or a fingerprint could not go there."""
    if output != "-":
        check_output(output, *data, allow_s3=True)
    elif sys.stdout.isatty():
        raise InputError("this file is not text. Give -o a file name, or pipe the output.")


def write_stored(data: bytes, output: str) -> None:
    """Write a sketch or a fingerprint to a file, or for ``-`` to standard output."""
    if output == "-":
        sys.stdout.buffer.write(data)
        return
    with atomic_write(output) as file:
        file.write(data)


def save(sketch: "LinearSketch", output: str) -> None:
    """Write a sketch, and on a terminal say how large it is."""
    from sparsense.sketches.linear import summary_of

    write_stored(sketch.to_bytes(), output)
    if output != "-" and sys.stderr.isatty() and Path(output).is_file():
        size = show_bytes(Path(output).stat().st_size)
        say(f"{output}: {summary_of(sketch)[0]:,} rows in {size}")
