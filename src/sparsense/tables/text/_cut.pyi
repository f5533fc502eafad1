from collections.abc import Sequence
from typing import Any

def cut(
    parts: Sequence[Any], delimiter: int, quotes: int, widest: int, final: bool
) -> tuple[Any, Any, int, int]: ...
