"""A user's matrix or operator as a map: checked, scaled to about 1, and probed."""

import functools
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sparsense._linear import gram_solve, has_orthonormal_columns, has_orthonormal_rows
from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.solvers._maps import Map
from sparsense.solvers._vectors import (
    cast,
    dot,
    each_row,
    from_pairs,
    is_single,
    kind,
    magnitudes,
    norm,
    parts,
    probe,
    to_pairs,
)
from sparsense.solvers.sources import UserMatrix

_ORTHONORMAL = 1e-10  # How closely a probe must come back.
_ROUNDING = 1e-10  # An adjoint that is further off than this was computed in float32,
_NOT_ADJOINT = 1e-4  # and one that is further off than this is wrong.
_FACTORED_COLUMNS = 300_000  # Beyond it, factoring a sparse transform takes longer than it saves.
_WORTH_GATHERING = 1e-4  # Seconds for a whole product. Below it, picking columns saves nothing.
_GATHER_SLOWDOWN = 16  # How much slower picking a column out is than multiplying by it in place.


class ScaledMap(Map):
    """A user's matrix or operator, divided by ``scale`` and by any row and column units."""

    def __init__(
        self,
        source: UserMatrix,
        *,
        complex_in: bool,
        complex_out: bool,
        row_units: Array | None = None,
        column_units: Array | None = None,
        scale: float | None = None,
    ) -> None:
        self.source, self.row_units, self.column_units = source, row_units, column_units
        self._as_given = row_units is None and column_units is None
        self.shape, self.complex_in, self.complex_out = source.shape, complex_in, complex_out
        self.explicit = isinstance(source.matrix, np.ndarray)
        self.is_sparse = source.is_sparse
        self.cost = source.cost * parts(complex_out)
        self.scale = 1.0
        x, u = probe(self.shape[1], complex_in, 1), probe(self.shape[0], complex_out, 2)
        with np.errstate(invalid="ignore", over="ignore"):
            image, back = self.forward(x), self.backward(u)
        if not (np.isfinite(image).all() and np.isfinite(back).all()):
            raise InputError(source.explain_non_finite())
        # BLAS's norm does not overflow on the way.
        gain = max(linalg.norm(image) / norm(x), linalg.norm(back) / norm(u))
        self.scale = scale or float(gain) or 1.0
        # Random x and u with their products, from which the properties of the map are told.
        self.probes = x, image / self.scale, u, back / self.scale
        self.column_energy = (norm(self.probes[3]) / norm(u)) ** 2 * u.size / x.size
        # Whether it computes in float32.
        self.coarse = source.matrix is None and self._check_adjoint() > _ROUNDING

    def in_units(self, rows: Array | None, columns: Array | None) -> "ScaledMap":
        """Return the user's matrix with its rows and columns divided by these instead."""
        if rows is self.row_units and columns is self.column_units:
            return self
        return ScaledMap(
            self.source,
            complex_in=self.complex_in,
            complex_out=self.complex_out,
            row_units=rows,
            column_units=columns,
        )

    def on_complex(self, scale: float | None = None) -> "ScaledMap":
        """Return the map on complex vectors, with this scale or one that it finds."""
        return ScaledMap(
            self.source,
            complex_in=True,
            complex_out=True,
            row_units=self.row_units,
            column_units=self.column_units,
            scale=scale,
        )

    def forward(self, x: Array) -> Array:
        image = self.source.apply(_divide(x, self.column_units), adjoint=False)
        return _divide(self._finish(image, self.complex_out, is_single(x)), self.row_units)

    def backward(self, u: Array) -> Array:
        back = self.source.apply(_divide(u, self.row_units), adjoint=True)
        return _divide(self._finish(back, self.complex_in, is_single(u)), self.column_units)

    def _finish(self, image: Array, is_complex: bool, single: bool) -> Array:
        image = image if is_complex else image.real
        scaled: Array = np.multiply(
            image, 1 / self.scale, dtype=kind(is_complex, single), order="C"
        )
        return scaled

    def forward_sparse(self, x: Array) -> Array:
        by_columns = self.is_sparse and self.source.matrix.format == "csc"
        if (self.explicit or by_columns) and self.cost > _WORTH_GATHERING:
            used = np.flatnonzero(magnitudes(x) != 0)
            if used.size < self.shape[1] / _GATHER_SLOWDOWN:
                block = self.columns(used) if self.explicit else self.sparse_columns(used)
                return from_pairs((block @ to_pairs(x.take(used, -1)).T).T, self.complex_out)
        return self.forward(x)

    def sparse_columns(self, chosen: Array) -> Any:
        block = self.source.matrix[:, chosen].tocsc()  # A copy, so it may be changed.
        block.sum_duplicates()
        block.data /= self.scale
        if self.column_units is not None:
            block.data /= np.repeat(self.column_units[chosen], np.diff(block.indptr))
        if self.row_units is not None:
            block.data /= self.row_units[block.indices]
        if not self.complex_out:
            return block
        # What the real and the imaginary part of an entry do to a pair, or to a real number.
        width = parts(self.complex_in)
        keep, turn = np.eye(2)[:, :width], np.array([[0.0, -1.0], [1.0, 0.0]])[:, :width]
        return sparse.kron(block.real, keep, "csc") + sparse.kron(block.imag, turn, "csc")

    def columns(self, chosen: Array) -> Array:
        matrix = self.source.matrix
        # `take` is the faster on a matrix that is stored by rows, but would copy any other whole.
        block: Array = matrix.take(chosen, 1) if matrix.flags.c_contiguous else matrix[:, chosen]
        block /= self.scale
        if self.column_units is not None:
            block /= self.column_units[chosen]
        if self.row_units is not None:
            block /= self.row_units[:, None]
        if not self.complex_out:
            return block
        rows = block.T.astype(np.complex128)
        if self.complex_in:
            rows = np.stack([rows, 1j * rows], axis=1).reshape(-1, self.shape[0])
        return to_pairs(rows).T

    def _check_adjoint(self) -> float:
        """Return the error of the dot test, relative to the usual size of its two sides."""
        x, image, u, back = self.probes
        usual = norm(image) * norm(u) / u.size**0.5 + norm(x) * norm(back) / x.size**0.5
        left, right = dot(image, u), dot(x, back)
        error = abs(left - right) / (usual or 1.0)
        if error > _NOT_ADJOINT:
            name = self.source.name
            raise InputError(
                f"{name}.rmatvec is not the adjoint of {name}.matvec: for random x and u, "
                f"<matvec(x), u> = {left * self.scale:.6g} but <x, rmatvec(u)> = "
                f"{right * self.scale:.6g}. It must apply the conjugate transpose, not the "
                "inverse; check its scaling, such as norm='ortho' in an FFT."
            )
        return error

    @functools.cached_property
    def orthonormal_rows(self) -> bool:  # type: ignore[override]
        """Whether ``A Aᴴ = I``."""
        is_ours = self._as_given and self.source.is_ours and self.complex_in == self.complex_out
        if is_ours and has_orthonormal_rows(self.source.operator):
            return True
        _, _, u, back = self.probes
        return norm(self.forward(back) - u) <= _ORTHONORMAL * norm(u)

    @functools.cached_property
    def orthonormal_columns(self) -> bool:
        """Whether ``Aᴴ A = I``."""
        if self._as_given and self.source.is_ours and has_orthonormal_columns(self.source.operator):
            return True
        x, image, _, _ = self.probes
        return norm(self.backward(image) - x) <= _ORTHONORMAL * norm(x)

    @functools.cached_property
    def fast_in_single(self) -> bool:  # type: ignore[override]
        """Whether products in float32 work. A user's operator need not accept that type."""
        units = [each for each in (self.row_units, self.column_units) if each is not None]
        if not 1e-15 < self.scale < 1e15 or any(each.max() > 1e8 * each.min() for each in units):
            return False
        if self.source.matrix is not None or self.source.is_ours:
            return True
        x, image, u, back = self.probes
        try:
            errors = self.forward(cast(x, True)) - image, self.backward(cast(u, True)) - back
        except Exception:
            return False
        return norm(errors[0]) <= 1e-5 * norm(image) and norm(errors[1]) <= 1e-5 * norm(back)

    def gram_solver(self, shift: float) -> Any:
        """Return a function that applies ``(AᴴA + shift·I)⁻¹``, or None if none is fast."""
        source, energy = self.source, self.scale**2
        is_ours = self._as_given and source.is_ours
        if is_ours and gram_solve(source.operator, self.probes[0], 1.0) is not None:
            solve: Any = functools.partial(gram_solve, source.operator, shift=shift * energy)
            return lambda x: energy * each_row(solve, x)
        rows, columns = self.shape
        # Differences between neighbours have two entries a row, and a factor that stays sparse.
        if not sparse.issparse(source.matrix) or source.is_complex or self.complex_in:
            return None
        if source.matrix.nnz > 3 * rows or columns > _FACTORED_COLUMNS:
            return None
        matrix = source.matrix
        if self.row_units is not None:
            matrix = sparse.diags_array(1 / self.row_units) @ matrix
        if self.column_units is not None:
            matrix = matrix @ sparse.diags_array(1 / self.column_units)
        gram = (matrix.T @ matrix / energy + shift * sparse.eye_array(columns)).tocsc()
        if _envelope(gram) > 4 * columns**1.5:
            return None
        factor = splu(gram, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return lambda x: factor.solve(cast(x).T).T.astype(x.dtype)


def _divide(vector: Array, units: Array | None) -> Array:
    return vector if units is None else np.divide(vector, units, dtype=vector.dtype)


def _envelope(gram: Any) -> int:
    """Count the entries between each column's first one and the diagonal: a bound on fill-in."""
    first = np.minimum.reduceat(gram.indices, gram.indptr[:-1])
    return int((np.arange(first.size) - first).sum())


class InBasis(Map):
    """``A Wᴴ`` for an orthonormal basis W: the same measurements, taken of coefficients."""

    def __init__(self, measure: ScaledMap, basis: ScaledMap) -> None:
        self.measure, self.basis = measure, basis
        self.shape = measure.shape
        self.complex_in, self.complex_out = basis.complex_out, measure.complex_out
        self.cost = measure.cost + basis.cost
        self.column_energy = measure.column_energy
        self.orthonormal_rows = measure.orthonormal_rows
        self.fast_in_single = measure.fast_in_single and basis.fast_in_single

    def forward(self, x: Array) -> Array:
        return self.measure.forward(self.basis.backward(x))

    def backward(self, u: Array) -> Array:
        return self.basis.forward(self.measure.backward(u))
