"""Every example in the README, the docs and examples/ runs, and every link leads somewhere."""

import doctest
import inspect
import re
import runpy

import pytest

import sparsense
from sparsense.sketches import _sketch
from tests.pages import BLOCK, ROOT, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need servers, which tests/distributed starts for them.
SERVED = {"dask.md", "monitoring.md"}
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.name not in SERVED and BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    assert run_page(page, tmp_path) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_docstring_example():
    assert doctest.testmod(_sketch) == (0, 3)


def test_the_traffic_demo_finds_the_true_changes(capsys):
    runpy.run_path(str(ROOT / "examples" / "traffic.py"))["main"](rows=200_000)
    assert "10 of the 10 largest true changes" in capsys.readouterr().out


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [
        sparsense,
        *filter(inspect.ismodule, (getattr(sparsense, n) for n in dir(sparsense))),
    ]
    names = {name: getattr(module, name) for module in modules for name in module.__all__}
    held = ("Sketch", "EnergySketch", "QuantileSketch", "Recovery", "Solution", "Measurements")
    members = {
        m for name in (*held, "Site", "Coordinator") for m in dir(names[name]) if m[0] != "_"
    }
    assert [name for name in {*names, *members} if not re.search(f"`{name}[`(]", page)] == []
