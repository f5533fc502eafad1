"""Writes the API reference from the public docstrings, and the command reference from the help."""

import contextlib
import functools
import inspect
import io
import re

import sparsense
from sparsense.cli._app import COMMANDS, make_app

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
# Sections that list names, each with an indented text.
LISTS = {"Attributes", "Other Parameters", "Parameters", "Raises", "Returns", "Warns", "Yields"}
ITEM = re.compile(r"^(\S.*)\n((?:(?: {4}.*)?\n)*? {4}.*\n)(?!\n* {4})", re.MULTILINE)
CODE = re.compile(r"(^```.*?^```|``.+?``|`[^`]+`)", re.MULTILINE | re.DOTALL)
WIDTH = 88


def public_modules():
    found = (getattr(sparsense, name) for name in dir(sparsense))
    return [sparsense, *filter(inspect.ismodule, found)]


def members(kind):
    """Return a class's public methods and properties by name, inherited ones included."""
    found = {}
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] == "sparsense":
            for name, member in vars(base).items():
                computed = isinstance(member, property | functools.cached_property)
                if not name.startswith("_") and (computed or inspect.isroutine(member)):
                    found.setdefault(name, getattr(kind, name))
    return dict(sorted(found.items()))


@functools.cache
def public_things():
    """Return every public module, function, class and member by its path, in the page's order."""
    things = {}
    for module in public_modules():
        things[module.__name__] = module
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            thing = things[path] = getattr(module, name)
            if inspect.isclass(thing):
                things |= {f"{path}.{name}": member for name, member in members(thing).items()}
    return things


def call(name, thing):
    """Return how a function or class is called. Annotations name private types, so are left out."""
    signature = inspect.signature(thing)
    given = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    shown = [one for one in given if one.name != "self"]
    text = name + str(signature.replace(parameters=shown, return_annotation=signature.empty))
    text = re.sub(r"<function (\w+) at \w+>", r"\1", text)
    if len(text) <= WIDTH:
        return text
    arguments = re.split(r", (?![^()]*\))", text[len(name) + 1 : -1])
    return f"{name}(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def is_called(thing):
    """Tell a function, or a class that users make, from a property, error or result."""
    if not inspect.isclass(thing):
        return inspect.isroutine(thing) and not isinstance(thing, functools.cached_property)
    if issubclass(thing, BaseException) or inspect.isabstract(thing):
        return False
    names = inspect.signature(thing).parameters
    return not any(name.startswith("_") for name in names) and "Parameters" in thing.__doc__


def linked(text, path):
    """Link each `name` that is public, and keep Markdown from reading the mathematics."""
    scopes = [path.rsplit(".", up)[0] for up in range(path.count(".") + 1)]
    scopes += [module.__name__ for module in public_modules()]
    pieces = CODE.split(text)
    for at, piece in enumerate(pieces):
        if at % 2 == 0:
            pieces[at] = re.sub(r"[*_\[]", r"\\\g<0>", piece).replace("<", "&lt;")
        elif not piece.startswith("``"):
            paths = (f"{scope}.{piece[1:-1]}".removeprefix(".") for scope in [*scopes, ""])
            if target := next((one for one in paths if one in public_things()), None):
                pieces[at] = f"[{piece}](#{target})"
    return "".join(pieces)


def markdown(docstring, path):
    """Convert a docstring in NumPy's style."""
    text = re.sub(r"^>>> .*\n(?:.+\n)*", r"```pycon\n\g<0>```\n", docstring + "\n", flags=re.M)
    summary, *sections = SECTION.split(text.replace("::\n", ":\n"))
    parts = [linked(summary, path)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            tick = "`" if title in ("Raises", "Warns") else "``"  # Only the first kind links.
            body = ITEM.sub(rf"{tick}\1{tick}\n:\2\n", body).replace("\n:    ", "\n:   ")
        parts += [f"**{title}**\n", linked(body, path)]
    return "\n".join(parts)


def entry(path, thing):
    owner, _, name = path.rpartition(".")
    if inspect.ismodule(thing):
        level, title = 2, path
    elif inspect.isclass(public_things()[owner]):
        level, title = 4, f"{owner.rpartition('.')[2]}.{name}"
    else:
        level, title = 3, name
    parts = [f"{'#' * level} `{title}` {{ #{path} }}\n"]
    if is_called(thing):
        on_class = inspect.ismethod(thing)
        parts.append(f"```py\n{call(title if on_class else name, thing)}\n```\n")
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        bases = " and ".join(f"`{base.__name__}`" for base in thing.__bases__)
        parts.append(linked(f"A subclass of {bases}.\n", path))
    if thing is not sparsense:
        parts.append(markdown(inspect.getdoc(thing) or "", path))
    if inspect.ismodule(thing):
        parts.append(overview(thing))
    elif inspect.isclass(thing) and (names := members(thing)):
        parts.append(
            "**Members**\n\n" + linked(", ".join(f"`{one}`" for one in names), path) + "\n"
        )
    return "\n".join(parts)


def overview(module):
    rows = ["| Name | Purpose |\n|---|---|\n"]
    for name in module.__all__:
        purpose = inspect.getdoc(getattr(module, name)).partition("\n")[0]
        rows.append(linked(f"| `{name}` | {purpose} |\n", module.__name__))
    return "".join(rows)


def api():
    return "\n".join(entry(path, thing) for path, thing in public_things().items())


def help_of(name):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        how = {"prog_name": "sparsense", "standalone_mode": False, "terminal_width": WIDTH}
        make_app([name])([name, "--help"], **how)
    return printed.getvalue()


def commands():
    texts = {name: help_of(name) for name in COMMANDS}
    parts = ["| Command | Purpose |\n|---|---|"]
    for name, text in texts.items():
        purpose = " ".join(text.split("\n\n")[1].split())
        parts.append(f"| [`{name}`](#{name}) | {linked(purpose, 'sparsense')} |")
    parts += [f"\n## `{name}`\n\n```text\n{text}```" for name, text in texts.items()]
    return "\n".join(parts)
