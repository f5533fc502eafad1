from sparsense._typing import Array, Bytes

def cut(
    text: Bytes, size: int, delimiter: int, quoted: bool, strict: bool, widest: int, final: bool
) -> tuple[Array, int, Array, Array, Array, Array, int] | None: ...
def pick(
    text: Bytes, places: Array, firsts: Array, index: int, delimiter: int, quoted: bool
) -> tuple[Array, Array]: ...
def copy_columns(
    text: Bytes, places: Array, width: int, columns: Array, delimiter: int, quoted: bool
) -> tuple[Bytes, Array]: ...
