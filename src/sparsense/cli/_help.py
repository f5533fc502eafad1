"""A command's ``--help``: its flags in groups, the everyday ones first.

It is laid out here because each version of Typer marks types and arguments in its own way.
"""

from typing import Any

from typer.core import TyperCommand

_EVERYDAY = "Options"


class GroupedHelp(TyperCommand):
    """Takes its headings from the command's function, where `flags` leaves them."""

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
                text = (getattr(one, "help", "") or "") + " Required." * (
                    one.required and not is_argument
                )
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
