"""What the readers of frames and Arrow streams share."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from sparsense.errors import InputError, SparsenseError
from sparsense.tables.typed.stored import TypedTable, leaves_of, plain_type


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn another library's errors into ours."""
    try:
        yield
    except (SparsenseError, MemoryError):
        raise
    except Exception as error:  # A lazy frame runs its query here, with errors of its own.
        raise InputError(f"cannot read {name}: {error}") from error


class FrameTable(TypedTable):
    """A table whose columns come whole, and whose structs are taken apart here."""

    def __init__(self, name: str, fields: Any) -> None:
        leaves = leaves_of(fields)
        self._places = [place for place, _ in leaves]
        self.name, self.names = name, [leaf.name for _, leaf in leaves]
        self.types = [plain_type(leaf.type) for _, leaf in leaves]

    def _read(self, wanted: list[int]) -> Iterator[list[Any]]:
        places = [self._places[index] for index in wanted]
        tops = sorted({place[0] for place in places})
        with explained(self.name):
            for columns in self._pieces(tops):
                yield [_leaf(columns[tops.index(place[0])], place[1:]) for place in places]

    @abstractmethod
    def _pieces(self, tops: list[int]) -> Iterator[list[Any]]:
        """Yield some of the frame's own columns, in which structs are still whole."""


def _leaf(column: Any, place: tuple[int, ...]) -> Any:
    for index in place:
        column = column.flatten()[index]
    return column
