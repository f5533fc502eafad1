"""The solve command: Basis Pursuit on a user's own matrix."""

import math
from typing import Annotated, Any

import typer

from sparsense._paths import check_output
from sparsense.cli._terminal import STOPPED_SHORT, progress, say
from sparsense.cli.flags.declare import flags, option
from sparsense.cli.flags.table import layout_flags
from sparsense.tables.query.options import TableOptions


def _parse_noise_norm(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor auto") from None


@flags(layout=layout_flags)
def solve(
    matrix: Annotated[str, typer.Argument(metavar="A", help="The m × n matrix.")],
    measurements: Annotated[
        str, typer.Argument(metavar="Y", help="The m measurements, or a column for each problem.")
    ],
    *,
    output: Annotated[str, option("X", "Where to write the answer.", "--output", "-o")],
    noise_norm: Annotated[
        Any,
        option(
            "S|auto",
            "A bound on the Euclidean norm of the noise, or auto to choose one. Default: 0.",
            parser=_parse_noise_norm,
        ),
    ] = 0.0,
    penalty: Annotated[
        float | None, option("LAMBDA", "Solve the Lasso with this λ, in place of a noise bound.")
    ] = None,
    nonnegative: Annotated[
        bool, option("", "The signal has no negative entry.", "--nonnegative")
    ] = False,
    joint: Annotated[bool, option("", "Find one support for all columns of Y.", "--joint")] = False,
    weights: Annotated[str | None, option("FILE", "A weight for each coefficient.")] = None,
    transform: Annotated[str | None, option("FILE", "A matrix W such that W x is sparse.")] = None,
    tol: Annotated[float, option("GAP", "The relative duality gap to reach.", "--tol")] = 1e-6,
    max_iterations: Annotated[int, option("N", "Stop after so many.", min=1)] = 20_000,
    dual: Annotated[str | None, option("FILE", "Where to write the proof, the vector u.")] = None,
    layout: TableOptions,
) -> None:
    """Find the x of least l1 norm that fits A x = Y, and prove it.

    With --penalty, minimise ½‖A x − Y‖² + λ‖x‖₁ instead.

    Files are .npy, .npz, .mat, Matrix Market (.mtx) or CSV. FILE:NAME picks a variable of a .npz
    or .mat file; by default, those named A and y are read. Exits with status 3 if there is no
    proof.

    \b
    Example:
      sparsense solve A.npy y.csv --noise-norm 0.05 -o x.csv
    """  # noqa: D301
    import numpy as np

    from sparsense.media.arrays import check_array_name, read_array, read_matrix, write_array
    from sparsense.solvers import basis_pursuit

    inputs = matrix, measurements, weights, transform
    check_output(output, *inputs)
    if dual is not None:
        check_output(dual, output, *inputs)
    A = read_matrix(matrix, layout)
    y = _as_vector(read_array(measurements, layout, "y"), A.shape)
    for name, may_be_complex in ((output, not nonnegative), (dual, True)):
        if name is not None:
            check_array_name(name, is_complex=may_be_complex and "c" in A.dtype.kind + y.dtype.kind)
    W = None if transform is None else read_matrix(transform, layout, "W")
    costs = None if weights is None else read_array(weights, layout, "weights")
    with progress("Solving", 1.0) as advance:

        def show(_iteration: int, gap: float) -> None:
            advance(math.log(max(gap, tol)) / math.log(tol))

        solution = basis_pursuit(
            A, y, noise_norm, W, nonnegative, costs, tol,
            penalty=penalty, joint=joint, max_iterations=max_iterations, callback=show,
        )  # fmt: skip
    if solution.status != "infeasible":
        write_array(output, solution.x)
    if dual is not None:
        write_array(dual, solution.dual, "u")
    print(f"status    {solution.status}")
    print(f"gap       {solution.gap:.2g}")
    print(f"residual  {solution.residual:.3g}")
    if noise_norm == "auto":
        bounds = ", ".join(f"{bound:.6g}" for bound in np.asarray(solution.noise_norm).flat)
        print(f"bound     {bounds} (chosen by --noise-norm auto)")
    if solution.status == "infeasible":
        say(f"{output} was not written. Give a larger --noise-norm, or --noise-norm auto.")
    if solution.status != "optimal":
        raise typer.Exit(STOPPED_SHORT)


def _as_vector(y: Any, shape: tuple[int, ...]) -> Any:
    """Most formats store a vector as one row or one column."""
    return y.ravel() if y.size in y.shape and (y.size,) == shape[:1] else y
