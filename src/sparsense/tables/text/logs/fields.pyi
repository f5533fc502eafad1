from collections.abc import Sequence

from sparsense._typing import Array, Bytes

ACCESS: int
SYSLOG: int
LOGFMT: int
NOT_THIS_FORMAT: int

def fields(
    text: Bytes,
    starts: Array,
    stops: Array,
    spare: int,
    form: int,
    names: Sequence[bytes],
    wanted: Sequence[int],
) -> tuple[Array, Array]: ...
