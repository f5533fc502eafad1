"""A command's ``--help``: its flags in groups, the everyday ones first.

It is laid out here because each version of Typer marks types and arguments in its own way.
"""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from sparsense.cli._terminal import warn

_EVERYDAY = "Options"


class GroupedHelp(TyperCommand):
    """Takes its headings from the command's function, where `flags` leaves them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn of each flag that is given twice, though only its last value counts."""
        given: Counter[Any] = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for flag, count in given.items():
            takes_one_value = flag.param_type_name == "option" and not flag.multiple
            if count > 1 and takes_one_value and (flag.secondary_opts or not flag.is_flag):
                warn(f"{max(flag.opts, key=len)} is given {count} times, and only the last counts")
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return what follows the command's name."""
        arguments = (one for one in self.params if one.param_type_name == "argument")
        return ["[OPTIONS]", *map(_spelled, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, then each group of flags."""
        headings = getattr(self.callback, "headings", {})
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], _EVERYDAY: []}
        for one in self.get_params(ctx):
            if not getattr(one, "hidden", False):
                is_argument = one.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(one.name, _EVERYDAY)
                text = getattr(one, "help", "") or ""
                if one.required and not is_argument:
                    text += " Required."
                groups.setdefault(heading, []).append((_spelled(one), text))
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _spelled(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    names = ", ".join(sorted(parameter.opts, key=len))
    if parameter.is_flag:
        return " / ".join([names, *parameter.secondary_opts])
    return f"{names} {parameter.metavar or parameter.name.upper()}"
