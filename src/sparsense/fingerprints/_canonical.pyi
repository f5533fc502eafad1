from typing import Any

from sparsense._typing import Array, Bytes, Words
from sparsense.values.cells import Spans

def chain_hashes(
    text: Bytes, starts: Array, stops: Array, value_rule: Any, hashes: Words
) -> None: ...
def pack_keys(columns: list[Spans], rules: list[Any]) -> Words: ...
