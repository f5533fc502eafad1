"""The ``sparsense`` command.

Start at `_app`, which finds the command in `commands`. `flags` has the groups of flags that
commands share, and the other modules here the steps that they share.
"""

from sparsense.cli._app import main

__all__ = ["main"]
