"""Describes what a program can use: public callables' parameters, members, and commands' flags.

``python -m tests.interface`` prints it as JSON, which is how a release's golden file is made.
"""

import enum
import inspect
import json

import typer

import sparsense
from sparsense.cli import _app


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [
            one.name,
            one.kind.name,
            None if one.default is one.empty else repr(one.default).split(" at 0x")[0],
        ]
        for one in found
        if one.name != "self" and not one.name.startswith("_")
    ]


def python_interface():
    modules = filter(inspect.ismodule, (getattr(sparsense, name) for name in dir(sparsense)))
    found = {}
    for module in (sparsense, *modules):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(thing)
            if inspect.isclass(thing) and not issubclass(thing, BaseException):
                for member in (member for member in dir(thing) if member[0] != "_"):
                    found[f"{module.__name__}.{name}.{member}"] = parameters(getattr(thing, member))
    return found


def command_interface():
    app = _app.make_app() if hasattr(_app, "make_app") else _app.app
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        for one in command.params:
            default = one.default.value if isinstance(one.default, enum.Enum) else one.default
            if one.param_type_name == "option":
                for flag in (*one.opts, *one.secondary_opts):
                    found[f"{name} {flag}"] = [one.is_flag, one.multiple, one.required, default]
    return found


if __name__ == "__main__":
    rows = (
        f"{json.dumps(k)}: {json.dumps(v)}"
        for k, v in (python_interface() | command_interface()).items()
    )
    print("{\n" + ",\n".join(rows) + "\n}")
