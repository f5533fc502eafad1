from collections.abc import Sequence

from sparsense._typing import Array, Bytes

NOT_JSON: int
TOO_DEEP: int
NOT_A_VALUE: int
NEW_FIELD: int
REPEATED_FIELD: int

def fields(
    text: Bytes, starts: Array, stops: Array, spare: int, names: Sequence[bytes], whole: bool
) -> tuple[Array, Array]: ...

class Unfolder:
    def __init__(self, envelope: bytes = b"") -> None: ...
    @property
    def complete(self) -> bool: ...
    def convert(self, data: bytes) -> tuple[bytes, bool]: ...
