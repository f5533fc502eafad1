"""Runs every speed benchmark, or those named, each in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

ORDER = (
    "sketch",
    "command",
    "typed",
    "log",
    "percentile",
    "compare",
    "explain",
    "store",
    "solver",
    "signal",
    "distributed",
)
OTHERS = ("solver_lasso", "instrument_mri", "instrument_trajectory")
# The races are on one thread unless they say otherwise, so no peer may start more for its algebra.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

for name in sys.argv[1:] or [*(f"{area}_speed" for area in ORDER), *OTHERS]:
    subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}"],
        cwd=Path(__file__).parent.parent,
        env={**os.environ, **ONE_THREAD},
        check=True,
    )
