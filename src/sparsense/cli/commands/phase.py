"""The phase command: measures how many non-zeros Basis Pursuit recovers."""

from enum import StrEnum
from typing import Annotated

from sparsense._paths import check_output
from sparsense.cli._terminal import progress
from sparsense.cli.flags.declare import option


class _Ensemble(StrEnum):
    """Each name is that of a function in `sparsense.operators`."""

    uniform_spherical = "spherical"
    gaussian = "gaussian"
    rademacher = "rademacher"
    partial_dct = "dct"
    scrambled_hadamard = "hadamard"


def phase(
    *,
    output: Annotated[str, option("PNG", "The picture: .png, .svg or .pdf.", "--output", "-o")],
    n: Annotated[int, option("N", "The length of the signals.", "--n", min=4, max=10_000)] = 200,
    steps: Annotated[int, option("N", "How many values of m/n to try.", min=1, max=1000)] = 12,
    trials: Annotated[int, option("N", "Matrices for each value.", min=1, max=10_000)] = 10,
    ensemble: Annotated[
        _Ensemble, option("KIND", f"The kind of matrix: {', '.join(_Ensemble)}.")
    ] = _Ensemble.uniform_spherical,
    nonnegative: Annotated[
        bool, option("", "The signal has no negative entry.", "--nonnegative")
    ] = False,
    seed: Annotated[int, option("N", "Picks the matrices and signals.")] = 0,
) -> None:
    """Plot how many non-zeros Basis Pursuit can recover.

    \b
    Example:
      sparsense phase --n 200 --ensemble dct -o phase.png
    """  # noqa: D301
    from sparsense import operators
    from sparsense.diagnostics import phase_diagram, phase_transition
    from sparsense.report.figures import check_plot_name
    from sparsense.report.phase_plot import plot_phase

    check_plot_name(output)
    check_output(output)
    steps = min(steps, n // 2)
    with progress("Solving", steps * trials) as advance:
        diagram = phase_diagram(
            n,
            [(step + 0.5) / steps for step in range(steps)],
            trials=trials,
            operator=getattr(operators, ensemble.name),
            nonnegative=nonnegative,
            seed=seed,
            callback=advance,
        )
    plot_phase(output, diagram, f"{ensemble.value} matrices")
    print("  m/n  k/m measured  k/m in theory")
    for m, measured in zip(diagram.m, diagram.transition, strict=True):
        theory = phase_transition(m / n, nonnegative=nonnegative)
        print(f"{m / n:5.3f}  {measured:12.3f}  {theory:13.3f}")
