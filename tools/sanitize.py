"""Runs the tests and the fuzz targets on a copy built with ASan and UBSan, in build/fuzz/.

It needs clang and the `fuzz` extra. Corpora are kept from one run to the next.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import atheris

from tests.fuzz import TARGETS

ROOT = Path(__file__).parent.parent
HOME = ROOT / "build" / "fuzz"
IGNORED = Path("tools/sanitize-ignored.txt")
FLAGS = [
    "-O1 -gline-tables-only -fno-omit-frame-pointer",
    "-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all",
    "-fno-wrapv",  # Python's own flags would make signed overflow legal.
    "-fno-sanitize=function",  # Python's C API casts function pointers.
    f"-fsanitize-ignorelist={IGNORED}",
]
# Python frees little at exit, and the whole stack of each of its allocations is slow to record.
ASAN = "detect_leaks=0:malloc_context_size=2:allocator_may_return_null=1"
REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error:")


def build():
    if not shutil.which("clang"):
        sys.exit("The fuzzers need clang. On Debian or Ubuntu: apt-get install clang")
    settings, stamp = " ".join(FLAGS) + IGNORED.read_text(), HOME / "lib" / "settings"
    if not stamp.exists() or stamp.read_text() != settings:
        shutil.rmtree(HOME / "lib", ignore_errors=True)
        stamp.parent.mkdir(parents=True)
        stamp.write_text(settings)
    how = {"CC": "clang", "LDSHARED": "clang -shared", "SPARSENSE_CFLAGS": " ".join(FLAGS)}
    command = [sys.executable, "setup.py", "--quiet", "build", "--build-base", HOME]
    subprocess.run([*command, "--build-lib", HOME / "lib"], env=os.environ | how, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", HOME / "lib"], check=True)


def sanitized(reports):
    """Return the variables under which Python and its children run the copy."""
    return os.environ | {
        "PYTHONPATH": str(HOME / "lib"),
        "LD_PRELOAD": str(Path(atheris.path(), "asan_with_fuzzer.so")),
        # A report goes to a file, since a test may expect its child to fail, or ignore it.
        "ASAN_OPTIONS": f"{ASAN}:log_path={reports}",
        "UBSAN_OPTIONS": f"print_stacktrace=1:log_path={reports}",
        # Pools carve up large blocks, inside which ASan sees no bounds.
        "PYTHONMALLOC": "malloc",
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "OPENBLAS_NUM_THREADS": "1",
    }


def run(name, *steps):
    """Run Python with each step's arguments and variables. Return whether all was clean."""
    folder = HOME / "logs" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with (folder / "output").open("wb") as log:
        how = {"stdout": log, "stderr": log}
        base = sanitized(folder / "report")
        failed = any(
            subprocess.run([sys.executable, *arguments], env=base | variables, **how).returncode
            for arguments, variables in steps
        )
    output = re.sub("INFO: .*\n", "", (folder / "output").read_text(errors="replace"))
    texts = (path.read_text(errors="replace") for path in folder.glob("report.*"))
    reports = [text[:3000] for text in texts if REPORT.search(text)]
    if failed or reports:
        print(f"{name}: FAILED, see {folder}", *reports, output[-3000:], sep="\n", flush=True)
        return False
    summary = re.findall(r"^#\d+\s+DONE.*|^\d+ passed.*", output, re.MULTILINE)
    print(f"{name}: clean.", *summary[0].split(), flush=True)
    return True


def fuzz(name, seconds):
    """Fuzz the widest kernels, then give all that was found to the narrower ones."""
    command = ["-m", "tests.fuzz", name, HOME / "corpus" / name]
    # atheris never frees the result of comparing two arrays.
    command += [f"-artifact_prefix={HOME}/{name}-", "-rss_limit_mb=8000", "-timeout=120"]
    replays = [([*command, "-runs=0"], {"SPARSENSE_PORTABLE": cap}) for cap in ("avx2", "1")]
    return run(name, ([*command, f"-max_total_time={seconds}"], {}), *replays)


def main():
    every = ["tests", *TARGETS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"any of {', '.join(every)}, or an input to replay")
    parser.add_argument("--skip", nargs="*", default=[], choices=every)
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    asked = parser.parse_args()
    names = [name for name in asked.only or every if name not in asked.skip]
    saved = {name: Path(name).name.partition("-")[0] for name in names if name not in every}
    if unknown := [
        name for name in saved if saved[name] not in TARGETS or not Path(name).is_file()
    ]:
        parser.error(f"no target {unknown[0]}. Choose from {', '.join(every)}.")
    os.chdir(ROOT)
    build()
    clean = [run(saved[path], (["-m", "tests.fuzz", saved[path], path], {})) for path in saved]
    if "tests" in names:
        clean.append(run("tests", (["-m", "pytest", "-q", "-n", "2", "--dist", "loadfile"], {})))
    with ThreadPoolExecutor(2) as pool:
        targets = [name for name in names if name in TARGETS]
        clean += pool.map(lambda name: fuzz(name, asked.seconds), targets)
    sys.exit(not all(clean))


if __name__ == "__main__":
    main()
