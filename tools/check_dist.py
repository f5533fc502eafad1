"""Installs the wheel and the sdist of dist/, and this clone's last commit, as users would.

Each goes into a new environment outside the checkout, and runs the README's examples there. The
wheel runs every guide too, with no compiler on PATH.
"""

import argparse
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.servers import MOSQUITTO, Mosquitto, reserved_port

ROOT = Path(__file__).resolve().parent.parent
KINDS = ("wheel", "sdist", "git")
COMPILERS = re.compile(r"(.*-)?(cc|c\+\+|c89|c99|cpp|gcc|g\+\+|clang|clang\+\+|ccache|ld|as)(-.*)?")
EXTRAS = "[db,mqtt,mri,nmr]"


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in [*pyenv.glob(f"versions/{version}.*/bin/python"), f"python{version}"]:
        if shutil.which(python):
            return shutil.which(python)
    sys.exit(f"Python {version} is neither on PATH nor in pyenv. Choose others with PYTHONS=.")


def built(pattern):
    return next((ROOT / "dist").glob(pattern), None)


def wheel_for(version, python, folder):
    """Return the wheel in dist/, or else make one for this Python from the sdist."""
    if wheel := built(f"*-cp{version.replace('.', '')}-*.whl"):
        return wheel
    subprocess.run([python, "-m", "venv", folder / "builder"], check=True)
    pip = [folder / "builder" / "bin" / "pip", "wheel", "--quiet", "--no-deps", "--no-cache-dir"]
    subprocess.run([*pip, "--wheel-dir", folder, built("*.tar.gz")], check=True)
    if sys.platform != "linux":
        return next(folder.glob("*.whl"))
    repair = [sys.executable, "-m", "auditwheel", "repair", "--wheel-dir", ROOT / "dist"]
    subprocess.run([*repair, *folder.glob("*.whl")], check=True)
    return wheel_for(version, python, folder)


def programs(folder, compilers):
    """Return a folder of links to the programs on PATH, but for those of our own environment."""
    folder.mkdir()
    for place in map(Path, os.get_exec_path()):
        for program in place.glob("*") if place.parent != Path(sys.prefix) else ():
            if compilers or not COMPILERS.fullmatch(program.name):
                with contextlib.suppress(FileExistsError):
                    (folder / program.name).symlink_to(program.absolute())
    return folder


def check(kind, version, folder):
    python = find_python(version)
    dropped = {"PYTHONPATH", "VIRTUAL_ENV", *["CC"] * (kind == "wheel")}
    variables = {name: value for name, value in os.environ.items() if name not in dropped}
    variables["PATH"] = str(programs(folder / "programs", compilers=kind != "wheel"))

    def run(*command):
        subprocess.run(command, cwd=folder, env=variables, check=True)

    if kind == "wheel":
        source = wheel_for(version, python, folder).as_uri()
    else:
        source = built("*.tar.gz").as_uri() if kind == "sdist" else f"git+{ROOT.as_uri()}"
    run(python, "-m", "venv", "user")
    python = folder / "user" / "bin" / "python"
    run(python, "-m", "pip", "install", "--quiet", source)
    pages = shutil.copy(ROOT / "tests" / "pages.py", folder)
    run(python, pages, ROOT / "README.md")
    if kind == "wheel":
        if MOSQUITTO is None:
            sys.exit("The guides need the Mosquitto broker: apt-get install mosquitto")
        run(python, "-m", "pip", "install", "--quiet", f"sparsense{EXTRAS} @ {source}")
        with reserved_port() as port, contextlib.ExitStack() as stack:
            broker = Mosquitto(folder, port)
            stack.callback(broker.kill)
            broker.start()
            variables["SPARSENSE_BROKER"] = broker.address
            run(python, pages, *sorted((ROOT / "docs" / "guides").glob("*.md")))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}")
    parser.add_argument("--pythons", nargs="+", default=["3.11", "3.13"])
    asked = parser.parse_args()
    if set(asked.kinds) - set(KINDS):
        parser.error(f"choose from {', '.join(KINDS)}")
    if not built("*.tar.gz"):
        sys.exit("dist/ has no sdist. Run `make dist` first.")
    verdicts = {}
    for version in asked.pythons:
        for kind in asked.kinds or KINDS:
            name = f"{kind} on Python {version}"
            print(f"== {name}", flush=True)
            verdicts[name] = "FAILED"
            with tempfile.TemporaryDirectory() as folder:
                try:
                    check(kind, version, Path(folder))
                    verdicts[name] = "passed"
                except subprocess.CalledProcessError as error:
                    print(error)
    print(*(f"{name}: {verdict}" for name, verdict in verdicts.items()), sep="\n")
    sys.exit("FAILED" in verdicts.values())


if __name__ == "__main__":
    main()
