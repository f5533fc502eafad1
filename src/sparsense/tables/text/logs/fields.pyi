from collections.abc import Sequence

from sparsense._typing import Array, Bytes

ACCESS: int
VHOST_ACCESS: int
SYSLOG: int
LOGFMT: int
CRI: int
COMPOSE: int
TIMESTAMPED: int
NOT_THIS_FORMAT: int
DOUBTFUL: int

def fields(
    text: Bytes,
    starts: Array,
    stops: Array,
    spare: int,
    form: int,
    names: Sequence[bytes],
    wanted: Sequence[int],
    checked: Sequence[int] = (),
) -> tuple[Array, Array]: ...
