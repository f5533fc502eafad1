"""MkDocs hooks: fill in the references, and bring in the pages that stand outside docs/."""

import re
import sys
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

from tools import reference  # noqa: E402

GENERATED = {"api.md": reference.api, "commands.md": reference.commands}
OUTSIDE = {"CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files, config):
    for name, place in OUTSIDE.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, place, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    for name, place in {**OUTSIDE, "README.md": "index.md"}.items():
        markdown = re.sub(rf"\]\(((?:\.\./)*?)(?:\.\./)?{name}", rf"](\1{place}", markdown)
    if write := GENERATED.get(page.file.src_uri):
        markdown = markdown[: markdown.rindex("`make docs` puts")] + write()
    return markdown
