"""Opens the stored sketches among a question's inputs, and sums them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sparsense.errors import IncompatibleError, InputError
from sparsense.questions.inputs import Side, disagreements
from sparsense.sketches.linear import LinearSketch, mismatch, open_sketch
from sparsense.sketches.opening import AnySketch, open_any, provenance_of
from sparsense.sketches.sketch_file import LARGEST_FILE, SKETCH_FILE
from sparsense.tables.sources.source import Source

_Kind = TypeVar("_Kind", bound=LinearSketch)
_Summed = TypeVar("_Summed", bound="AnySketch")


def flag_for(argument: str) -> str:
    """Return the flag that sets one of a sketch's arguments."""
    return "-k" if argument == "k" else f"--{argument.replace('_', '-')}"


def load(source: Source, kind: type[_Kind]) -> _Kind:
    """Open a sketch from a file or a pipe."""
    return open_sketch(_content(source), source.name, kind)


def _content(source: Source) -> bytes:
    if source.rereadable:
        return SKETCH_FILE.read(source.path)
    with source.open() as file:
        data = bytearray()
        while len(data) <= LARGEST_FILE and (more := file.read(1 << 20)):
            data += more
    return bytes(data)


def require_same(sketch: Any, name: str, other: Any, other_name: str) -> None:
    """Refuse two stored sketches that cannot be combined."""
    if type(sketch) is not type(other):
        kinds = f"{type(sketch).__name__} and {type(other).__name__}"
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: kinds differ ({kinds}). Give one kind."
        )
    if not isinstance(sketch, LinearSketch):
        if sketch.accuracy != other.accuracy:
            raise IncompatibleError(
                f"cannot combine {name} and {other_name}: accuracies differ "
                f"({sketch.accuracy:g} and {other.accuracy:g}). Make both with the same --accuracy."
            )
    elif difference := mismatch(sketch, other):
        what, argument = difference
        eps = "'eps'" in what and "--eps"
        raise IncompatibleError(
            f"cannot combine {name} and {other_name}: {what}. "
            f"Sketch both with the same {eps or flag_for(argument)}."
        )


def sum_stored(sides: Sequence[Side], open_one: Callable[[Source], _Summed]) -> _Summed | None:
    """Return the stored sketches' sum, less those of the old side, or None if there are none."""
    totals: dict[bool, Any] = {}  # By whether they are of the old side.
    first = ""
    for side in sides:
        is_old = side.name == "old"
        for source in side.stored:
            sketch = open_one(source)
            if totals:
                require_same(next(iter(totals.values())), first, sketch, source.name)
            first = first or source.name
            totals[is_old] = totals[is_old] + sketch if is_old in totals else sketch
    old, new = totals.get(True), totals.get(False)
    if old is None:
        return new
    return -old if new is None else new - old  # type: ignore[no-any-return]


def load_any(source: Source) -> AnySketch:
    """Open a sketch of any kind."""
    if source.kind != "sketch":
        raise InputError(f"{source.name} is not a sketch file. Make one with sparsense sketch.")
    return open_any(_content(source), source.name)


def merged(
    sources: list[Source], warn: Callable[[str], None], subtracted: Sequence[Source] = ()
) -> AnySketch:
    """Add stored sketches of any one kind, and take others away."""
    total = sum_stored([Side(sources, [], []), Side(list(subtracted), [], [], "old")], load_any)
    assert total is not None
    of_values = not isinstance(total, LinearSketch)
    for message in disagreements(provenance_of(total), of_values=of_values):
        warn(message)
    return total
