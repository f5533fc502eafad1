"""The graph of imports between source files, and an import-linter contract that it has no circle.

Cython files count, and so do imports inside functions or for type checking alone. A name that a
package's ``__init__`` passes on counts as an import of that ``__init__``.
"""

import graphlib
import re

from importlinter import Contract, ContractCheck, output

from tests.underscores import IMPORT, ROOT

DOCTEST = re.compile(r"^\s*>>> .*", re.MULTILINE)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_graph():
    sources = [path for path in ROOT.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]
    graph = {module_of(path): set() for path in sources}
    for path in sources:
        for package, names in IMPORT.findall(DOCTEST.sub("", path.read_text(encoding="utf-8"))):
            for name in re.findall(r"(\w+)(?: as \w+)?", names.partition("#")[0]):
                imported = f"{package}.{name}"
                graph[module_of(path)].add(imported if imported in graph else package)
    return graph


def circles(graph):
    """Yield circles of imports until, with one import of each removed, there is none."""
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            graph[circle[0]].remove(circle[1])
            yield circle
        else:
            return


class NoCircles(Contract):
    def check(self, graph, verbose):
        found = list(circles(import_graph()))
        return ContractCheck(kept=not found, metadata={"circles": found})

    def render_broken_contract(self, check):
        for circle in check.metadata["circles"]:
            output.print_error(" -> ".join(circle), bold=False)
