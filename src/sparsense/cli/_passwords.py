"""Keeps passwords out of messages that quote an argument, as most usage errors do."""

import re
import sys
from pathlib import Path
from typing import Any

from typer.core import TyperGroup

from sparsense._escape import printable

# A URL with a login, or libpq's and ODBC's settings. Where the password ends cannot be known.
_WITH_PASSWORD = re.compile(
    r"(?P<scheme>[a-z][\w+.-]*:/+)(?:[^/]*:.*@|.*(?:password|pwd) *=).*"
    r"|(?P<setting>\b(?:password|pwd) *= *)[^\s(\[\\].*",
    re.IGNORECASE | re.DOTALL,
)


def without_passwords(message: str) -> str:
    """Shorten each argument that may hold a password, wherever a message quotes it."""
    # An argument that was taken for a file's name has lost a slash of its scheme to `pathlib`.
    for argument in (*sys.argv[1:], *(str(Path(argument)) for argument in sys.argv[1:])):
        if found := _WITH_PASSWORD.search(argument):
            for quoted in (found[0], repr(found[0])[1:-1], printable(found[0])):
                message = message.replace(quoted, f"{found['scheme'] or found['setting']}...")
    return message


class DiscreetGroup(TyperGroup):
    """Finds and runs a command, and takes passwords out of its usage errors."""

    def invoke(self, ctx: Any) -> Any:
        """Run the command that the arguments name."""
        try:
            return super().invoke(ctx)
        except Exception as error:  # The class of usage errors differs between versions of Typer.
            if isinstance(message := getattr(error, "message", None), str):
                error.message = without_passwords(message)  # type: ignore[attr-defined]
            raise
