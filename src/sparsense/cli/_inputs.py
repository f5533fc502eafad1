"""Turns a command's inputs into one sketch, here or on a Dask cluster."""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from sparsense.cli._design_flags import DesignFlags, flag_for
from sparsense.cli._terminal import progress, warn
from sparsense.errors import IncompatibleError, InputError
from sparsense.sketches import Sketch
from sparsense.sketches.linear import LinearSketch
from sparsense.sketches.sketch_file import LARGEST_FILE
from sparsense.tables.batches import Audit
from sparsense.tables.options import TableOptions
from sparsense.tables.reading import add_table
from sparsense.tables.second_pass import Findings, SecondPass
from sparsense.tables.sources import Source, find_sources

if TYPE_CHECKING:
    from sparsense.distributed.cluster import Cluster

_Kind = TypeVar("_Kind", bound=LinearSketch)


def load(source: Source, kind: type[_Kind]) -> _Kind:
    """Open a sketch from a file or a pipe."""
    if source.rereadable:
        return kind.load(source.path)
    with source.open() as file:
        data = bytearray()
        while len(data) <= LARGEST_FILE and (more := file.read(1 << 20)):
            data += more
    return kind._decode(bytes(data), source.name)


def require_same(sketch: LinearSketch, name: str, other: LinearSketch, other_name: str) -> None:
    """Refuse two stored sketches that cannot be combined."""
    if type(sketch) is not type(other):
        kinds = f"{type(sketch).__name__} and {type(other).__name__}"
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: kinds differ ({kinds}). Give one kind."
        )
    if difference := sketch._difference(other):
        what, argument = difference
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: {what}. "
            f"Sketch both with the same {flag_for(argument)}."
        )


@dataclass
class Group:
    """Inputs that are summed: stored sketches, tables here, and tables that a cluster reads."""

    stored: list[Source] = field(default_factory=list)
    local: list[Source] = field(default_factory=list)
    remote: list[Source] = field(default_factory=list)


class Reader:
    """Reads groups of inputs into sketches of one design."""

    def __init__(self, options: TableOptions, cluster: "Cluster | None") -> None:
        self.options, self._cluster = options, cluster
        self.tally = Audit()

    def find(self, patterns: Sequence[str]) -> Group:
        """Sort inputs by how they are read."""
        group = Group()
        for pattern in patterns:
            if self._cluster and not _is_local(pattern):
                group.remote += self._cluster.call(find_sources, [str(Path(pattern).absolute())])
                continue
            sources = find_sources([pattern])
            stored = [source for source in sources if source.kind == "sketch"]
            if 0 < len(stored) < len(sources):
                warn(f"{pattern} holds both data and sketches ({stored[0].name}); all are summed")
            group.stored += stored
            group.local += [source for source in sources if source not in stored]
        return group

    def sketch(self, groups: Sequence[Group], design: DesignFlags) -> list[Sketch]:
        """Return each group's sum. Stored sketches come first, since they set the design."""
        first: tuple[Sketch, str] | None = None
        sums: list[Sketch | None] = []
        for group in groups:
            total = None
            for source in group.stored:
                sketch = load(source, Sketch)
                design.check(sketch, source.name)
                first = first or (sketch, source.name)
                require_same(*first, sketch, source.name)
                total = sketch if total is None else total + sketch
            sums.append(total)
        template = first[0] if first else design.build()
        sketches = [template.empty_like() if total is None else total for total in sums]
        sketches = [self._add(*pair) for pair in zip(sketches, groups, strict=True)]
        for message in self.tally.messages():
            warn(message)
        return sketches

    def _add(self, sketch: Sketch, group: Group) -> Sketch:
        with bytes_bar("Sketching", group.local) as moves:
            for source, move in zip(group.local, moves, strict=True):
                self.tally += add_table(sketch, source, self.options, on_progress=move)
        if self._cluster and group.remote:
            with progress("Sketching", _total_size(group.remote)) as advance:
                part, tallies = self._cluster.sketch(
                    group.remote, sketch.empty_like(), self.options, progress=advance
                )
            self.tally = sum(tallies, self.tally)
            sketch += part
        return sketch

    def reread(self, group: Group, task: SecondPass) -> Findings:
        """Make a second pass over a group's tables."""
        findings, label = task.nothing(), "Recounting" if task.counts else "Naming"
        if task.is_done(findings):
            return findings
        with bytes_bar(label, group.local) as moves:
            for source, move in zip(group.local, moves, strict=True):
                findings += replace(task, recovery=findings.recovery)(source, move)
                if task.is_done(findings):
                    return findings
        if self._cluster and group.remote:
            with progress(label, len(group.remote)) as advance:
                findings += self._cluster.fold(task, group.remote, operator.add, progress=advance)
        return findings


@contextlib.contextmanager
def open_reader(
    options: TableOptions, scheduler: str | None, patterns: Sequence[str]
) -> Iterator[Reader]:
    """Yield a reader for all of a command's inputs, connected to the cluster if there is one."""
    if patterns.count("-") > 1:
        raise InputError("standard input can be read only once, but - is given twice")
    if scheduler is None:
        yield Reader(options, None)
        return
    from sparsense.distributed.cluster import Cluster

    with Cluster(scheduler) as cluster:
        yield Reader(options, cluster)


def _is_local(pattern: str) -> bool:
    """Pipes and stored sketches are read here even when there is a cluster."""
    try:
        sources = find_sources([pattern])
    except (OSError, InputError):
        return pattern.endswith(".sps")
    return any(not source.rereadable or source.kind == "sketch" for source in sources)


def _total_size(sources: Sequence[Source]) -> int | None:
    sizes = [source.size for source in sources if source.size is not None]
    return sum(sizes) if len(sizes) == len(sources) else None


@contextlib.contextmanager
def bytes_bar(label: str, sources: Sequence[Source]) -> Iterator[list[Callable[[int], None]]]:
    """Show one bar, and yield for each source a function that takes its bytes read."""
    starts = [*itertools.accumulate((source.size or 0 for source in sources), initial=0)][:-1]
    with progress(label, _total_size(sources)) as advance:

        def move(start: int, done: int) -> None:
            advance(start + done)

        yield [functools.partial(move, start) for start in starts]
