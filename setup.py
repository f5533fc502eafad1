"""Compiles every ``.pyx`` file under src/. The rest of the package is in pyproject.toml."""

import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Fused multiply-add and fast-math would change stored bits from one machine to the next.
FLAGS = ["/fp:strict"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
# These come last, so they override Python's flags and ours. `make fuzz` sets them.
FLAGS += shlex.split(os.environ.get("SPARSENSE_CFLAGS", ""))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
# Cython's code for memoryviews is compiled and loaded once, in this module, for all kernels.
SHARED = Path("src/sparsense/_memoryviews.c")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
ADVICE = """
sparsense compiles its kernels when it is installed from source, but {cause}.
Install a C compiler and Python's headers, and try again:

  Debian, Ubuntu:  sudo apt-get install gcc libc6-dev python{version}-dev
  Fedora, RHEL:    sudo dnf install gcc python{version}-devel
  Alpine:          apk add gcc musl-dev python3-dev
  macOS:           xcode-select --install

Set CC to choose another compiler. A wheel needs none.
"""


def missing_tool() -> str | None:
    """Say why C cannot be compiled here, if it cannot."""
    if sys.platform == "win32":
        return None  # setuptools finds Visual C++, or says where to get it.
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    command = [*shlex.split(compiler), "-fsyntax-only", "-x", "c", "-"]
    try:
        done = subprocess.run(command, input="#include <stdlib.h>", capture_output=True, text=True)
    except OSError:
        return f"the C compiler '{compiler}' was not found"
    if done.returncode:
        return f"the C compiler '{compiler}' does not work:\n{done.stderr.strip()}"
    header = Path(sysconfig.get_path("include"), "Python.h")
    return None if header.exists() else f"{header} is missing"


def module_name(source: Path) -> str:
    """Return the name by which a source under src/ is imported."""
    return ".".join(source.with_suffix("").parts[1:])


def remove_orphans(folder: Path) -> None:
    """Delete what earlier builds made from sources that are gone, or it would load and ship."""
    for built in folder.glob("sparsense/**/*.*"):
        source = Path("src", built.relative_to(folder))
        if built.suffix in (".so", ".pyd"):
            source = source.with_name(source.name.partition(".")[0] + ".pyx")
        if built.is_file() and not source.exists() and source.with_suffix(".c") != SHARED:
            built.unlink()


class BuildKernels(build_ext):
    """Translates and compiles on every core, and only what changed."""

    def run(self) -> None:
        """Build, straight into src/ for an editable install, so that pip and make share work."""
        if self.inplace:
            self.build_lib = "src"
        remove_orphans(Path(self.build_lib))
        self.translate()
        self.parallel = CORES
        super().run()

    def translate(self) -> None:
        """Replace each ``.pyx`` source by its C."""
        translated = cythonize(
            self.extensions,
            compiler_directives=DIRECTIVES,
            include_path=["src"],
            shared_utility_qualified_name=module_name(SHARED),
            nthreads=CORES,
            force=self.force,
            quiet=True,
        )
        sources = {module.name: Path(module.sources[0]) for module in translated}
        headers = sorted(Path("src").rglob("*.h"))
        for module in self.extensions:
            code = sources[module.name].read_text("utf-8")
            module.sources = [sources[module.name].as_posix()]
            # Cython does not follow a header that is found through the include path.
            module.depends = [path.as_posix() for path in headers if f'{path.name}"' in code]
        # With the largest first, the cores finish together.
        self.extensions.sort(key=lambda module: -sources[module.name].stat().st_size)

    def build_extensions(self) -> None:
        """Leave the path of this machine's Python out of the modules, which do not link to it."""
        if linker := getattr(self.compiler, "linker_so", None):
            linker[:] = [word for word in linker if not word.startswith("-Wl,-rpath,")]
        super().build_extensions()

    def copy_extensions_to_source(self) -> None:
        """Do nothing: they were built there."""


if __name__ == "__main__":
    if cause := missing_tool():
        sys.exit(ADVICE.format(cause=cause, version=sysconfig.get_python_version()))
    setup(
        cmdclass={"build_ext": BuildKernels},
        ext_modules=[
            Extension(
                module_name(path), [path.as_posix()], include_dirs=["src"], extra_compile_args=FLAGS
            )
            for path in [SHARED, *sorted(Path("src").rglob("*.pyx"))]
        ],
    )
