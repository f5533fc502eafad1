"""The ``sparsense`` command."""

from sparsense.cli._app import main

__all__ = ["main"]
