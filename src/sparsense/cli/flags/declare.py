"""How flags are declared and grouped."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any, TypeVar, get_args

import typer

_Command = Callable[..., Any]
_Group = TypeVar("_Group", bound=_Command)
# Typer cannot repeat a flag of two values, so they reach it as one. No argument can hold this.
PAIR = "\0"


class Format(StrEnum):
    """How to print an answer."""

    table = "table"
    csv = "csv"
    json = "json"


def under(heading: str) -> Callable[[_Group], _Group]:
    """List a group's flags under a heading of their own in ``--help``."""

    def decorate(group: _Group) -> _Group:
        own = dict.fromkeys(inspect.signature(group).parameters, heading)
        group.headings = own | getattr(group, "headings", {})  # type: ignore[attr-defined]
        return group

    return decorate


def with_help(
    group: _Command, texts: dict[str, str], headings: dict[str, str] | None = None
) -> _Command:
    """Return a group of flags as one command shows it: some with other help, or another heading."""
    changed = _redeclared(group, "help", texts)
    changed.headings = getattr(group, "headings", {}) | (headings or {})  # type: ignore[attr-defined]
    return changed


def unlisted(group: _Command) -> _Command:
    """Return a group of flags that a command still accepts, but leaves out of its ``--help``."""
    return _redeclared(group, "hidden", dict.fromkeys(inspect.signature(group).parameters, True))


def _redeclared(group: _Command, setting: str, values: Mapping[str, Any]) -> _Command:
    """Copy a group, and give some of its flags other values for one of Typer's settings."""

    @functools.wraps(group)
    def call(**given: Any) -> Any:
        return group(**given)

    parameters = dict(inspect.signature(group).parameters)
    for name, value in values.items():
        kind, declared = get_args(parameters[name].annotation)
        declared = copy.copy(declared)
        setattr(declared, setting, value)
        parameters[name] = parameters[name].replace(annotation=Annotated[kind, declared])
    call.__signature__ = inspect.Signature([*parameters.values()])  # type: ignore[attr-defined]
    return call


def join_pairs(arguments: Iterable[str]) -> Iterator[str]:
    """Join the two values of each ``--extract``."""
    arguments = iter(arguments)
    for argument in arguments:
        name, equals, first = argument.partition("=")
        if name == "--extract":
            values = [first, *islice(arguments, 1)] if equals else [*islice(arguments, 2)]
            argument = f"{name}={PAIR.join(values)}"
        yield argument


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
        headings = (getattr(group, "headings", {}).items() for group in groups.values())
        call.headings = dict(item for items in headings for item in items)  # type: ignore[attr-defined]
        return call

    return decorate


def option(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    """Declare a flag whose help text states its own default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **settings)


FormatOption = Annotated[
    Format, option("table|csv|json", "JSON keeps every key unchanged. Default: table.", "--format")
]
