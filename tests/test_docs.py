"""Every example in the README, the docs and examples/ runs, and every link leads somewhere."""

import doctest
import importlib
import re
import runpy

import pytest

from tests.pages import BLOCK, ROOT, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need servers, which tests/distributed starts for them.
SERVED = {"dask.md", "watch-a-fleet.md"}
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.name not in SERVED and BLOCK.search(page.read_text(encoding="utf-8"))
]
WITH_DOCTESTS = [
    path
    for path in sorted((ROOT / "src").rglob("*.py*"))
    if path.suffix in (".py", ".pyx") and ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    assert run_page(page, tmp_path) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("path", WITH_DOCTESTS, ids=lambda path: path.name)
def test_docstring_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
    module = importlib.import_module(name.removesuffix(".__init__"))
    # Public classes give their public home as their module, so doctest would pass them over.
    things = [module, *(thing for thing in vars(module).values() if defined_in(path, thing))]
    runner, finder = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), doctest.DocTestFinder()
    found = (
        finder.find(thing, module=thing is module and module, globs=vars(module))
        for thing in things
    )
    for test in {test.docstring: test for tests in found for test in tests}.values():
        runner.run(test)
    assert (runner.failures, runner.tries) == (0, path.read_text("utf-8").count(">>> "))


def defined_in(path, thing):
    return isinstance(thing, type) and f"class {thing.__name__}" in path.read_text("utf-8")


def test_the_traffic_demo_finds_the_true_changes(capsys):
    runpy.run_path(str(ROOT / "examples" / "traffic.py"))["main"](rows=200_000)
    assert "10 of the 10 largest true changes" in capsys.readouterr().out
