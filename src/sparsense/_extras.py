"""Importing the optional dependencies."""

import importlib
from typing import Any

from sparsense.errors import MissingExtraError


def require_extra(module: str, extra: str) -> Any:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the {extra} extra ({error}). "
            f'Run pip install ".[{extra}]" in a clone of sparsense.'
        ) from None
