"""Every example in the README, the docs and examples/ runs, and every link leads somewhere."""

import doctest
import importlib
import re
import runpy

import pytest

from tests.pages import BLOCK, ROOT, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need servers, which tests/distributed starts for them.
SERVED = {"dask.md", "monitoring.md", "watch-a-fleet.md"}
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.name not in SERVED and BLOCK.search(page.read_text(encoding="utf-8"))
]
WITH_DOCTESTS = [
    path for path in sorted((ROOT / "src").rglob("*.py")) if ">>> " in path.read_text("utf-8")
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
    failed, tried = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert tried
    assert not failed


def test_the_traffic_demo_finds_the_true_changes(capsys):
    runpy.run_path(str(ROOT / "examples" / "traffic.py"))["main"](rows=200_000)
    assert "10 of the 10 largest true changes" in capsys.readouterr().out
