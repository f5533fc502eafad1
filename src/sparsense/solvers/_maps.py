"""The solver's view of a matrix or operator: checked, scaled to about 1, and probed."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sparsense._typing import Array
from sparsense.errors import InputError
from sparsense.solvers._vectors import cast, dot, from_pairs, is_single, kind, norm, probe, to_pairs
from sparsense.solvers.sources import UserMatrix

_ORTHONORMAL = 1e-10  # How closely a probe must come back.
_ROUNDING = 1e-10  # An adjoint that is further off than this was computed in float32,
_NOT_ADJOINT = 1e-4  # and one that is further off than this is wrong.
_RANK = 1e-13
_FACTORED_COLUMNS = 300_000


class Map(ABC):
    """A map that is linear over the reals. Products keep the precision of their argument."""

    shape: tuple[int, int]
    complex_in: bool
    complex_out: bool
    cost: float  # A rough time for one product, in seconds. Only ratios of such times matter.
    column_energy: float  # The mean squared norm of a column.
    orthonormal_rows: bool
    fast_in_single: bool
    explicit = False  # Whether `columns` is cheap.

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return ``A x`` as a new array."""

    @abstractmethod
    def backward(self, u: Array) -> Array:
        """Return ``Aᴴu`` as a new array."""

    def columns(self, chosen: Array) -> Array:
        """Return the chosen columns of an explicit map as a real matrix, acting on pairs."""
        raise TypeError("only an explicit map has its columns at hand")

    @property
    def in_type(self) -> np.dtype[Any]:
        """The type of x, in double precision."""
        return kind(self.complex_in)

    @property
    def out_type(self) -> np.dtype[Any]:
        """The type of ``A x``, in double precision."""
        return kind(self.complex_out)

    @property
    def real_shape(self) -> tuple[int, int]:
        """The shape of `dense`."""
        return self.shape[0] << self.complex_out, self.shape[1] << self.complex_in

    def dense(self) -> Array:
        """Return the whole map as a real matrix, acting on pairs."""
        rows, columns = self.real_shape
        if self.explicit:
            return self.columns(np.arange(self.shape[1]))
        wide = rows < columns
        apply = self.backward if wide else self.forward
        is_complex = self.complex_out if wide else self.complex_in
        units = np.eye(min(rows, columns))
        images = np.stack([to_pairs(apply(from_pairs(unit, is_complex))) for unit in units])
        return images if wide else images.T

    @functools.cached_property
    def factors(self) -> tuple[Array, Array, Array]:
        """The singular value decomposition of `dense`, shared by all right-hand sides."""
        return decompose(self.dense())


class Scaled(Map):
    """A user's matrix or operator, divided by ``scale``."""

    def __init__(
        self, source: UserMatrix, *, complex_in: bool, complex_out: bool, scale: float | None = None
    ) -> None:
        self._source = source
        self.shape, self.complex_in, self.complex_out = source.shape, complex_in, complex_out
        self.explicit = isinstance(source.matrix, np.ndarray)
        self.cost = source.cost * (1 + complex_out)
        self.scale = 1.0
        x, u = probe(self.shape[1], complex_in, 1), probe(self.shape[0], complex_out, 2)
        with np.errstate(invalid="ignore", over="ignore"):
            image, back = self.forward(x), self.backward(u)
        if not (np.isfinite(image).all() and np.isfinite(back).all()):
            raise InputError(source.explain_non_finite())
        # BLAS's norm does not overflow on the way.
        gain = max(linalg.norm(image) / norm(x), linalg.norm(back) / norm(u))
        self.scale = scale or float(gain) or 1.0
        self._probes = x, image / self.scale, u, back / self.scale
        self.column_energy = (norm(self._probes[3]) / norm(u)) ** 2 * u.size / x.size
        self.coarse = source.matrix is None and self._check_adjoint() > _ROUNDING

    def forward(self, x: Array) -> Array:
        return self._finish(self._source.apply(x, adjoint=False), self.complex_out, is_single(x))

    def backward(self, u: Array) -> Array:
        return self._finish(self._source.apply(u, adjoint=True), self.complex_in, is_single(u))

    def _finish(self, image: Array, is_complex: bool, single: bool) -> Array:
        image = image if is_complex else image.real
        scaled: Array = np.multiply(image, 1 / self.scale, dtype=kind(is_complex, single))
        return scaled

    def columns(self, chosen: Array) -> Array:
        block: Array = self._source.matrix.take(chosen, axis=1) / self.scale
        if not self.complex_out:
            return block
        rows = block.T.astype(np.complex128)
        if self.complex_in:
            rows = np.stack([rows, 1j * rows], axis=1).reshape(-1, self.shape[0])
        return to_pairs(rows).T

    def _check_adjoint(self) -> float:
        """Return the error of the dot test, relative to the usual size of its two sides."""
        x, image, u, back = self._probes
        usual = norm(image) * norm(u) / u.size**0.5 + norm(x) * norm(back) / x.size**0.5
        left, right = dot(image, u), dot(x, back)
        error = abs(left - right) / (usual or 1.0)
        if error > _NOT_ADJOINT:
            name = self._source.name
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
        if self._source.promises("_orthonormal_rows") and self.complex_in == self.complex_out:
            return True
        _, _, u, back = self._probes
        return norm(self.forward(back) - u) <= _ORTHONORMAL * norm(u)

    @functools.cached_property
    def orthonormal_columns(self) -> bool:
        """Whether ``Aᴴ A = I``."""
        if self._source.promises("_orthonormal_columns"):
            return True
        x, image, _, _ = self._probes
        return norm(self.backward(image) - x) <= _ORTHONORMAL * norm(x)

    @functools.cached_property
    def fast_in_single(self) -> bool:  # type: ignore[override]
        """Whether products in float32 work. A user's operator need not accept that type."""
        if not 1e-15 < self.scale < 1e15:
            return False
        if self._source.matrix is not None or self._source.is_ours:
            return True
        x, image, u, back = self._probes
        try:
            errors = self.forward(cast(x, True)) - image, self.backward(cast(u, True)) - back
        except Exception:
            return False
        return norm(errors[0]) <= 1e-5 * norm(image) and norm(errors[1]) <= 1e-5 * norm(back)

    def gram_solver(self, shift: float) -> Any:
        """Return a function that applies ``(AᴴA + shift·I)⁻¹``, or None if none is fast."""
        source, energy = self._source, self.scale**2
        if source.is_ours and source.operator._gram_solve(self._probes[0], 1.0) is not None:
            return lambda x: energy * source.operator._gram_solve(x, shift * energy)
        rows, columns = self.shape
        # Differences between neighbours have two entries a row, and a factor that stays sparse.
        if not sparse.issparse(source.matrix) or source.is_complex or self.complex_in:
            return None
        if source.matrix.nnz > 3 * rows or columns > _FACTORED_COLUMNS:
            return None
        gram = (
            source.matrix.T @ source.matrix / energy + shift * sparse.eye_array(columns)
        ).tocsc()
        if _envelope(gram) > 4 * columns**1.5:
            return None
        factor = splu(gram, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return lambda x: factor.solve(cast(x)).astype(x.dtype)


def _envelope(gram: Any) -> int:
    """Count the entries between each column's first one and the diagonal: a bound on fill-in."""
    first = np.minimum.reduceat(gram.indices, gram.indptr[:-1])
    return int((np.arange(first.size) - first).sum())


class InBasis(Map):
    """``A Wᴴ`` for an orthonormal basis W: the same measurements, taken of coefficients."""

    def __init__(self, measure: Scaled, basis: Scaled) -> None:
        self._measure, self.basis = measure, basis
        self.shape = measure.shape
        self.complex_in, self.complex_out = basis.complex_out, measure.complex_out
        self.cost = measure.cost + basis.cost
        self.column_energy = measure.column_energy
        self.orthonormal_rows = measure.orthonormal_rows
        self.fast_in_single = measure.fast_in_single and basis.fast_in_single

    def forward(self, x: Array) -> Array:
        return self._measure.forward(self.basis.backward(x))

    def backward(self, u: Array) -> Array:
        return self.basis.forward(self._measure.backward(u))


def decompose(matrix: Array) -> tuple[Array, Array, Array]:
    """Return ``U, s, Vᵀ`` for a matrix of norm about 1, without what rounding alone leaves."""
    if matrix.shape[0] > matrix.shape[1]:
        right, values, left = decompose(matrix.T)
        return left.T, values, right.T
    if matrix.size:
        # Several times faster than an SVD, and as good when the matrix is well conditioned.
        squares, left = np.linalg.eigh(matrix @ matrix.T)
        if squares[0] > 1e-4 * max(squares[-1], 1.0):
            values = np.sqrt(squares)
            return left, values, (left / values).T @ matrix
    try:
        left, values, right = linalg.svd(matrix, full_matrices=False)
    except linalg.LinAlgError:
        left, values, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    kept = values > _RANK * values.max(initial=1.0)
    return left[:, kept], values[kept], right[kept]
