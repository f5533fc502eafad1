"""How right `basis_pursuit` is, and the pictures of phase transitions and power laws.

Name the parts to run (optimum, transition, power_law, margin, picture), or none for all.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import print_table
from sparsense import basis_pursuit, diagnostics, operators
from sparsense.report.phase_plot import plot_phase
from tests.solvers import problems

IMAGES = Path(__file__).parent.parent / "docs" / "images"
FORMS = (
    *("", "nonnegative", "noisy", "complex", "complex noisy", "variation", "frame"),
    *("joint", "joint complex noisy weighted"),
)


def optimum(count=20):
    def rows():
        for form in FORMS:
            proved, errors = 0, []
            for ensemble in problems.ENSEMBLES:
                for seed in range(100, 100 + count):
                    A, y, options = problems.random_problem(seed, ensemble, form)
                    solution = basis_pursuit(A, y, **options)
                    proved += solution.status == "optimal"
                    found = problems.objective(solution.x, **options)
                    errors.append(abs(found / problems.reference(A, y, **options) - 1))
            yield form or "exact", len(errors), proved, f"{max(errors):.0e}"

    header = ("Form", "Problems", "Optimal", "Largest difference in the objective")
    print_table("Against HiGHS and CVXPY", header, rows())


def transition(n=1000, trials=50):
    def rows():
        for nonnegative in (False, True):
            for rate in (0.1, 0.25, 0.5, 0.75):
                diagram = diagnostics.phase_diagram(n, rate, trials=trials, nonnegative=nonnegative)
                theory = diagnostics.phase_transition(rate, nonnegative=nonnegative)
                signal = "non-negative" if nonnegative else "signed"
                yield signal, rate, f"{diagram.transition[0]:.3f}", f"{theory:.3f}"

    header = ("Signal", "m/n", "Measured k/m", "Donoho-Tanner")
    print_table(f"The 50% success point at n = {n}, from {trials} trials", header, rows())


def power_law(n=2048, trials=3):
    """Theorem 9 of Donoho (2006) bounds the error by a multiple of (m / log n)^(1/2 - 1/p)."""
    counts = np.array([32, 64, 128, 256, 512])
    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes, rng, rows = figure.subplots(), np.random.default_rng(0), []
    for p, colour in ((0.4, "#2a6fb0"), (0.6, "#d9622b"), (0.8, "#3a8a4f")):
        sizes = np.arange(1.0, n + 1) ** (-1 / p)
        errors = np.zeros((counts.size, trials))
        for row, trial in np.ndindex(errors.shape):
            x = rng.permutation(sizes) * rng.choice([-1, 1], n)
            A = operators.uniform_spherical(int(counts[row]), n, seed=trial)
            solution = basis_pursuit(A, A @ x)
            assert solution.status == "optimal"
            errors[row, trial] = np.linalg.norm(solution.x - x)
        errors, exponent = np.exp(np.log(errors).mean(axis=1)), 1 / 2 - 1 / p
        slopes = [
            np.polyfit(np.log(scale), np.log(errors), 1)[0]
            for scale in (counts, counts / np.log(n / counts))
        ]
        rows.append((p, f"{exponent:.2f}", *(f"{slope:.2f}" for slope in slopes)))
        axes.loglog(counts, errors, "o-", color=colour, label=f"p = {p}")
        rate = (counts / counts[0]) ** exponent
        axes.loglog(counts, rate * (errors / rate).max(), "--", color=colour, linewidth=1)
    axes.plot([], [], "--", color="black", linewidth=1, label="Theorem 9's rate")
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="measurements m", ylabel="Euclidean error")
    axes.set_title(f"Signals whose i-th largest entry is $i^{{-1/p}}$, n = {n}")
    axes.legend()
    figure.savefig(IMAGES / "power-law.png", dpi=100)
    header = ("p", "1/2 − 1/p", "Slope against m", "Slope against m / log(n/m)")
    print_table("Error on power-law signals", header, rows)


def margin(k=20, n=400, trials=200):
    x = 1.0 * (np.arange(n) < k)

    def rows():
        for success in (0.5, 0.9, 0.99):
            m = diagnostics.measurements_needed(k, n, success=success)
            matrices = (operators.gaussian(m, n, seed=seed) for seed in range(trials))
            found = sum(np.allclose(basis_pursuit(A, A @ x).x, x) for A in matrices)
            yield success, m, f"{found} of {trials}"

    print_table(f"measurements_needed({k}, {n})", ("Asked", "m", "Recovered"), rows())


def picture():
    diagram = diagnostics.phase_diagram(200, (np.arange(12) + 0.5) / 12)
    plot_phase(str(IMAGES / "phase.png"), diagram, "spherical matrices")


def main(names=()):
    for part in (optimum, transition, power_law, margin, picture):
        if part.__name__ in names or not names:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
