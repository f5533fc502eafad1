"""Smooth interpolation of an image: the surface through the known pixels that bends least.

It minimises ``‖Δx‖² + tension·‖∇x‖²`` (Smith and Wessel, 1990). Without tension that is biharmonic
interpolation; with it, slopes level off inside a hole and do not overshoot.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from sparsense._typing import Array, Bools

_DIRECT = 2000  # So few unknowns are solved for at once.
_MOST_STEPS = 500


def _line_laplacian(side: int) -> Any:
    steps = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    return steps.T @ steps


def _line_refinement(side: int) -> Any:
    """Return the matrix that interpolates a line from its even places."""
    places = np.arange(side)
    columns = np.minimum(np.concatenate([places, places + 1]) // 2, (side - 1) // 2)
    return sparse.csr_array((np.full(2 * side, 0.5), (np.tile(places, 2), columns)))


def _multigrid(matrix: Any, unknown: Bools) -> Callable[[Array], Array]:
    """Return a rough inverse: Jacobi steps for fine detail, and half the grid for the rest."""
    if matrix.shape[0] <= _DIRECT:
        return linalg.splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
    step, coarse = 1.6 / abs(matrix).sum(axis=1), unknown[::2, ::2]
    if not coarse.any():
        return lambda residual: step * residual
    down, across = map(_line_refinement, unknown.shape)
    refine = sparse.kron(down, across, "csr")[unknown.ravel()][:, coarse.ravel()]
    deeper = _multigrid((refine.T @ (matrix @ refine)).tocsr(), coarse)

    def cycle(residual: Array) -> Array:
        x = step * residual
        x += refine @ deeper(refine.T @ (residual - matrix @ x))
        return np.asarray(x + step * (residual - matrix @ x))

    return cycle


def spline_fill(planes: Array, taken: Bools, tension: float, tol: float) -> tuple[Array, bool]:
    """Return the planes with their shared gaps filled anew, and whether the equations hold to tol.

    What the gaps hold is where the solver starts. The answer is cut to the known pixels' range.
    """
    filled, unknown = planes.reshape(len(planes), -1).copy(), ~taken.ravel()
    if not unknown.any():
        return planes, True
    laplacian = sparse.kronsum(*map(_line_laplacian, taken.shape[::-1]), "csr")
    near = laplacian[unknown]
    rows = near @ laplacian + tension * near
    del laplacian, near
    matrix = rows[:, unknown]
    inverse = linalg.LinearOperator(matrix.shape, _multigrid(matrix, ~taken), dtype=float)
    solved = True
    for plane in [*filled.real, *filled.imag] if filled.dtype.kind == "c" else filled:
        pull = rows @ (plane - plane.mean())
        change, failed = linalg.cg(matrix, pull, rtol=tol, maxiter=_MOST_STEPS, M=inverse)
        known = plane[~unknown]
        plane[unknown] = np.clip(plane[unknown] - change, known.min(), known.max())
        solved &= not failed
    return filled.reshape(planes.shape), solved
