from collections.abc import Sequence

from sparsense._typing import Array, Bytes

TEXT: int
WORD: int
NUMBER: int
STATUS: int
ADDRESS: int
TIME: int
WORD_LIST: int
NUMBER_LIST: int
QUERY_SUFFIX: int

NOTHING: int
FIRST_AS_CLIENT: int
REQUEST: int
REQUEST_WITH_HOST: int
TARGET: int

FIRST_VARIABLE: int
NOT_THIS_FORMAT: int

def fields(
    text: Bytes,
    starts: Array,
    stops: Array,
    spare: int,
    fixed: Sequence[bytes],
    steps: Sequence[tuple[int, int, int, int]],
    required: int,
    wanted: Sequence[int],
) -> tuple[Array, Array]: ...
