"""Partition folders, such as ``day=2025-01-31/``, which give their files a column."""

import os
from urllib.parse import unquote

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partitions_in(path: str) -> dict[str, str | None]:
    """Return the columns and values that the folders above a file give it, outermost first."""
    found: dict[str, str | None] = {}
    for folder in path.replace(os.sep, "/").split("/")[:-1] if "=" in path else ():
        name, equals, value = folder.partition("=")
        if name and equals:
            found[unquote(name)] = None if value == _NULL else unquote(value)
    return found
