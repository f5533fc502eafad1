"""Opens the stored sketches among a question's inputs, and sums them."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from sparsense.errors import IncompatibleError, InputError
from sparsense.questions.inputs import Side, disagreements
from sparsense.sketches.linear import (
    LinearSketch,
    mismatch,
    open_sketch,
    provenance_of,
)
from sparsense.sketches.sketch_file import LARGEST_FILE
from sparsense.tables.sources.source import Source

_Kind = TypeVar("_Kind", bound=LinearSketch)


def flag_for(argument: str) -> str:
    """Return the flag that sets one of a sketch's arguments."""
    return "-k" if argument == "k" else f"--{argument.replace('_', '-')}"


def load(source: Source, kind: type[_Kind]) -> _Kind:
    """Open a sketch from a file or a pipe."""
    if source.rereadable:
        return kind.load(source.path)
    with source.open() as file:
        data = bytearray()
        while len(data) <= LARGEST_FILE and (more := file.read(1 << 20)):
            data += more
    return open_sketch(bytes(data), source.name, kind)


def require_same(sketch: LinearSketch, name: str, other: LinearSketch, other_name: str) -> None:
    """Refuse two stored sketches that cannot be combined."""
    if type(sketch) is not type(other):
        kinds = f"{type(sketch).__name__} and {type(other).__name__}"
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: kinds differ ({kinds}). Give one kind."
        )
    if difference := mismatch(sketch, other):
        what, argument = difference
        eps = "'eps'" in what and "--eps"
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: {what}. "
            f"Sketch both with the same {eps or flag_for(argument)}."
        )


def sum_stored(sides: Sequence[Side], open_one: Callable[[Source], _Kind]) -> _Kind | None:
    """Return the stored sketches' sum, less those of the old side, or None if there are none."""
    total, first = None, ""
    for side in sides:
        for source in side.stored:
            sketch = open_one(source)
            if total is None:
                total, first = -sketch if side.name == "old" else sketch, source.name
            else:
                require_same(total, first, sketch, source.name)
                total = total - sketch if side.name == "old" else total + sketch
    return total


def load_any(source: Source) -> LinearSketch:
    """Open a sketch of any kind."""
    if source.kind != "sketch":
        raise InputError(f"{source.name} is not a sketch file. Make one with sparsense sketch.")
    return load(source, LinearSketch)


def merged(sources: list[Source], warn: Callable[[str], None]) -> LinearSketch:
    """Add stored sketches of any one kind."""
    total = sum_stored([Side(sources, [], [])], load_any)
    assert total is not None
    for message in disagreements(provenance_of(total)):
        warn(message)
    return total
