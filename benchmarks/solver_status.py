"""Whether `basis_pursuit` ever gives a false status on badly scaled problems.

Rows and columns are scaled over twelve decades, and the judge works to 120 digits. Every other
problem has a penalty. Give a number to run fewer than 10,000 problems, and a second for the first
seed. The exit status is 1 if any status is false.
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import print_table
from tests.solvers import scaled

FIRST_SEED = 2_000_000  # Lower seeds are in the tests, or guided the checks.
COLUMNS = ("optimal", "infeasible", "stopped", "false")


def run(seed):
    case = scaled.make(seed, penalised=seed % 2 == 1)
    solution = scaled.solve(case)
    if fault := scaled.fault(case, solution):
        print(f"seed {seed} is {solution.status}, but {fault}", flush=True)
    misfit = "with a penalty" if "penalty" in case.options else "exact or bounded"
    return (case.field, case.shape, case.form, misfit, "all"), "false" if fault else solution.status


def main(count=10_000, first=FIRST_SEED):
    counts = defaultdict(Counter)
    with ProcessPoolExecutor() as pool:
        for kinds, outcome in pool.map(run, range(first, first + count), chunksize=50):
            for kind in kinds:
                counts[kind][outcome] += 1
    misfits = "exact or bounded", "with a penalty"
    kinds = dict.fromkeys((*scaled.FIELDS, *scaled.SHAPES, *scaled.FORMS, *misfits, "all"))
    rows = ((kind, *(counts[kind][column] for column in COLUMNS)) for kind in kinds)
    print_table(f"Statuses of {count:,} badly scaled problems", ("Problems", *COLUMNS), rows)
    return counts["all"]["false"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
