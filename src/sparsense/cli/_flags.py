"""How flags are declared and grouped."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    pass

_Command = Callable[..., Any]


class Format(StrEnum):
    """How to print an answer."""

    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="JSON keeps every key unchanged.")]


def flags(**groups: _Command) -> Callable[[_Command], _Command]:
    """Replace parameters by groups of flags, which Typer cannot do by itself.

    Under ``@flags(table=table_flags)``, a command shows the parameters of `table_flags` in place of
    its own ``table``, and receives what that function returns.
    """
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def call(**given: Any) -> Any:
            for name, group in groups.items():
                given[name] = group(
                    **{flag: given.pop(flag) for flag in members[name] if flag in given}
                )
            return command(**given)

        spliced = [
            flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for flag in members.get(name, {name: own}).values()
        ]
        call.__signature__ = inspect.Signature(spliced)  # type: ignore[attr-defined]
        call.__annotations__ = {flag.name: flag.annotation for flag in spliced}
        return call

    return decorate


def option(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    """Declare a flag whose help text states its own default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **settings)
