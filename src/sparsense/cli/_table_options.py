"""Groups of flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsense.errors import IncompatibleError, InputError
from sparsense.files._tables.options import TableOptions

if TYPE_CHECKING:
    from sparsense.sketches import Sketch

_Command = Callable[..., Any]


class Format(StrEnum):
    """How to print an answer."""

    table = "table"
    csv = "csv"
    json = "json"


class KeyType(StrEnum):
    """What a sketch's keys are."""

    text = "text"
    int = "int"
    uint = "uint"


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


def layout_flags(
    delimiter: Annotated[
        str | None, option("CHAR", "Between cells: a character, tab or space. Default: detect.")
    ] = None,
    header: Annotated[
        bool | None,
        option(
            "", "Whether the first row names the columns. Default: detect.", "--header/--no-header"
        ),
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "Such as utf-8, utf-16 or cp1252. Default: detect.")
    ] = None,
    decimal: Annotated[
        str | None, option("point|comma", "The decimal mark. Default: detect.")
    ] = None,
    sheet: Annotated[
        str | None, option("NAME", "A workbook's sheet. Default: the largest.")
    ] = None,
    skip_lines: Annotated[int, option("N", "Ignore each file's first N lines.", min=0)] = 0,
) -> TableOptions:
    """How a file is written."""
    return TableOptions((), None, delimiter, header, encoding, decimal, sheet, skip_lines)


@flags(layout=layout_flags)
def table_flags(
    *,
    key: Annotated[
        list[str] | None,
        option(
            "COL",
            "The key column: a name, or a number from 1. Repeat it to join columns. "
            "Default: the whole line.",
        ),
    ] = None,
    weight: Annotated[str | None, option("COL", "The column to sum. Default: count rows.")] = None,
    skip_bad_rows: Annotated[
        bool,
        option("", "Count unreadable rows and go on, instead of stopping.", "--skip-bad-rows"),
    ] = False,
    layout: TableOptions,
) -> TableOptions:
    """Which columns to read, and how the file is written."""
    return replace(layout, key=tuple(key or ()), weight=weight, skip_bad_rows=skip_bad_rows)


@dataclass(frozen=True)
class Design:
    """The flags that shape a sketch. None stands for a flag that was not given."""

    k: int | None = None
    scheme: str | None = None
    seed: int | None = None
    key_type: str | None = None
    n: int | None = None

    def build(self) -> "Sketch":
        """Return an empty sketch."""
        from sparsense.sketches import Sketch

        if self.key_type == "text" and self.n is not None:
            raise InputError("--n limits whole-number keys. Leave out --n or --key-type text.")
        return Sketch(
            self.k or 100,
            keys=self.key_type
            or ("text" if self.n is None else "int" if self.n <= 1 << 63 else "uint"),
            n=self.n,
            scheme="peeling" if self.scheme is None else self.scheme,
            seed=self.seed or 0,
        )

    def check(self, sketch: "Sketch", name: str) -> None:
        """Refuse a flag that contradicts a stored sketch."""
        for argument, given in asdict(self).items():
            if given is not None and given != (stored := getattr(sketch, argument)):
                flag = flag_for(argument)
                made = f"without {flag}" if stored is None else f"with {flag} {stored}"
                raise IncompatibleError(
                    f"{name} was made {made}, so {flag} {given} cannot apply. "
                    f"Leave {flag} out, or sketch the data again."
                )


def flag_for(argument: str) -> str:
    """Return the flag that sets one of a sketch's arguments."""
    return "-k" if argument == "k" else f"--{argument.replace('_', '-')}"


def design_flags(
    k: Annotated[
        int | None, option("K", "How many keys to size the sketch for. Default: 100.", "-k", min=1)
    ] = None,
    scheme: Annotated[
        str | None,
        option("NAME", "peeling (the default), cormode-muthukrishnan, chaining, iwen or primes."),
    ] = None,
    seed: Annotated[
        int | None, option("N", "Sketches combine only with the same seed. Default: 0.", min=0)
    ] = None,
    key_type: Annotated[
        KeyType | None, option("text|int|uint", "Default: text, or int with --n.")
    ] = None,
    n: Annotated[
        int | None, option("N", "Keys are 0 to N-1, which shrinks the sketch.", "--n", min=1)
    ] = None,
) -> Design:
    """The shape of a sketch."""
    return Design(k, scheme, seed, key_type and key_type.value, n)
