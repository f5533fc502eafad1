"""Compiles every ``.pyx`` file under src/. The rest of the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-add and fast-math would change stored bits from one machine to the next.
FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
# Cython's code for memoryviews is compiled and loaded once, in this module, for all kernels.
SHARED = "sparsense._memoryviews"


def extension(name: str, source: str) -> Extension:
    """Describe one compiled module."""
    return Extension(name, [source], include_dirs=["src"], extra_compile_args=FLAGS)


kernels = [
    extension(".".join(path.with_suffix("").parts[1:]), path.as_posix())
    for path in sorted(Path("src").rglob("*.pyx"))
]
setup(
    ext_modules=cythonize(
        [extension(SHARED, "src/sparsense/_memoryviews.c"), *kernels],
        compiler_directives=DIRECTIVES,
        include_path=["src"],
        shared_utility_qualified_name=SHARED,
        quiet=True,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
