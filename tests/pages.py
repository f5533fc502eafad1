"""Runs a Markdown page's `python` and `sh` blocks, in order, in one folder.

A `text` block right after one is what it must print, on both streams. There `...` stands for any
text, as in a doctest. As a script, it runs the pages that are named.
"""

import contextlib
import doctest
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.DOTALL | re.MULTILINE
)


def run_python(code, page, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, str(page), "exec"), namespace)
    return printed.getvalue()


def run_shell(code, variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", code],
        env={**os.environ, "PATH": path, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}"
    return done.stdout


def run_page(page, folder, **variables):
    """Run every example, check what it prints, and return how many there were."""
    namespace = {"__name__": "example"}
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    with contextlib.chdir(folder):
        for language, code, shown in blocks:
            printed = (
                run_shell(code, variables)
                if language == "sh"
                else run_python(code, page, namespace)
            )
            same = not shown or doctest.OutputChecker().check_output(shown, printed, flags)
            assert same, f"{code}\nprints\n{printed}\nbut the page shows\n{shown}"
    return len(blocks)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {run_page(Path(name).resolve(), scratch)} examples ran")
