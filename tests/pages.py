"""Runs the examples of a Markdown page: its `python` and `sh` blocks, in order, in one folder."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def run_page(page, folder, **variables):
    """Run every example and return how many there were."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, **variables}
    namespace = {"__name__": "example"}
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    with contextlib.chdir(folder):
        for language, code in blocks:
            if language == "python":
                exec(compile(code, str(page), "exec"), namespace)
                continue
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code],
                env=environment,
                capture_output=True,
                text=True,
                timeout=300,
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"
    return len(blocks)
