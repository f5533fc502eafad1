"""An import-linter contract: a name with a leading underscore is used by its own package alone.

A package includes those below it, so the modules at the root serve all. The contract reads the
sources, because the import graph has neither Cython modules nor attributes.
"""

import ast
import functools
import re
from pathlib import Path

from importlinter import Contract, ContractCheck, output

ROOT = Path(__file__).parent.parent / "src"
IMPORT = re.compile(r"^\s*from (sparsense[\w.]*) c?import (\([^)]*\)|.*)", re.MULTILINE)
# Named tuples, enums and SciPy's operators have these as part of their interface.
FOREIGN = {"_asdict", "_replace", "_fields", "_make", "_exit", "_repr_html_"}
# This module takes rows from PyMySQL's socket, and is the only one that may know its internals.
USES_A_LIBRARYS_INTERNALS = "_mysql_connection.py"


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def foreign_imports(path):
    here = path.relative_to(ROOT).parent.parts
    for module, names in IMPORT.findall(path.read_text(encoding="utf-8")):
        for name in re.findall(r"(\w+)(?: as \w+)?", names.partition("#")[0]):
            parts = (*module.split("."), name)
            for depth in (depth for depth, part in enumerate(parts) if is_private(part)):
                if here[:depth] != parts[:depth]:
                    yield ".".join(parts)


@functools.cache
def defined_in(folder):
    """Return the private attributes that a folder's classes define."""
    definition = r"(?:def |self\.|^\s+|cdef .* )(_\w+)(?=\(|:|,| =|$)"
    files = [*folder.glob("*.py*")] if folder.name == "sparsense" else [*folder.rglob("*.py*")]
    texts = (path.read_text(encoding="utf-8") for path in files if path.suffix in (".py", ".pyx"))
    return {name for text in texts for name in re.findall(definition, text, re.MULTILINE)}


def foreign_attributes(path, own):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
            yield f".{node.attr} on line {node.lineno}"


class Underscores(Contract):
    def check(self, graph, verbose):
        package, faults = ROOT / "sparsense", []
        shared = FOREIGN | defined_in(package)
        for path in sorted(package.rglob("*")):
            if path.suffix in (".py", ".pyx", ".pxd"):
                found = [*foreign_imports(path)]
                if path.suffix == ".py" and path.name != USES_A_LIBRARYS_INTERNALS:
                    folder = package.joinpath(*path.relative_to(package).parent.parts[:1])
                    found += foreign_attributes(path, shared | defined_in(folder))
                faults += [f"{path.relative_to(ROOT)} uses {name}" for name in found]
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault, bold=False)
