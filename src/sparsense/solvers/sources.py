"""Takes in whatever a user passes as a matrix: an array, a sparse matrix or an operator."""

import functools
import math
from typing import Any

import numpy as np
from scipy import sparse

from sparsense._linear import Operator, has_orthonormal_columns, has_orthonormal_rows, held_matrix
from sparsense._typing import Array, Bools
from sparsense.errors import InputError, InputTypeError
from sparsense.solvers._vectors import cast, each_row, is_single, length, probe

_Shapes = tuple[tuple[int, ...], tuple[int, ...]]  # Of the measurements, and of the signal.
_COPIED_ENTRIES = 1 << 22  # 32 MiB of float64.


def as_numbers(values: Any, name: str) -> Array:
    """Return an array of float64 or complex128, which may share the caller's memory."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them, or leave those measurements out.")
    try:
        array = np.asarray(values.toarray() if sparse.issparse(values) else values)
        if array.dtype.kind in "biufc" or (array.dtype.kind == "O" and values is not None):
            return cast(array)
    except (TypeError, ValueError):
        pass
    raise InputTypeError(f"{name} must be a rectangular array of numbers, not {values!r:.60}")


def describe_non_finite(array: Array, name: str) -> str | None:
    """Say where the first NaN or infinity stands, if there is one."""
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if not len(bad):
        return None
    return _non_finite(name, bad[0], np.atleast_1d(array)[tuple(bad[0])])


def _non_finite(name: str, place: Any, value: complex) -> str:
    what = "NaN" if np.isnan(value) else "infinite"
    return f"{name}[{', '.join(map(str, place))}] is {what}. Remove or replace such entries."


def _is_isometry(operator: Operator) -> bool:
    return has_orthonormal_rows(operator) or has_orthonormal_columns(operator)


def _pylops_shapes(operator: Any) -> _Shapes | None:
    """Return the shapes that a PyLops operator states, unless y could be taken for columns."""
    outputs, inputs = (tuple(getattr(operator, name, ())) for name in ("dimsd", "dims"))
    if len(outputs) < 2 or not inputs or outputs[0] == operator.shape[0]:
        return None
    return outputs, inputs


class _Shaped:
    """A SigPy operator, which maps arrays of one shape to arrays of another, on flat vectors."""

    def __init__(self, operator: Any) -> None:
        self._operator, self._adjoint = operator, operator.H
        self.shape = math.prod(operator.oshape), math.prod(operator.ishape)
        self._is_complex = False
        self._is_complex = np.iscomplexobj(self.matvec(np.zeros(self.shape[1])))

    def matvec(self, x: Array) -> Any:
        return self._apply(self._operator, x)

    def rmatvec(self, u: Array) -> Any:
        return self._apply(self._adjoint, u)

    def _apply(self, operator: Any, vector: Array) -> Any:
        # SigPy's Fourier transforms would round a real array to complex64.
        return operator((vector + 0j if self._is_complex else vector).reshape(operator.ishape))


class _SomeRows:
    """Some of the rows of an operator."""

    def __init__(self, whole: "UserMatrix", kept: Bools) -> None:
        self._whole, self._kept = whole, kept
        self.shape = int(kept.sum()), whole.shape[1]

    def matvec(self, x: Array) -> Array:
        return self._whole.apply(x, adjoint=False)[self._kept]

    def rmatvec(self, u: Array) -> Array:
        padded = np.zeros(self._kept.size, u.dtype)
        padded[self._kept] = u
        return self._whole.apply(padded, adjoint=True)


def _identify(given: Any, name: str) -> tuple[Any, Any, _Shapes | None]:
    """Return a matrix or an operator, with None for the other, and any shapes that it states."""
    if isinstance(given, Operator) and held_matrix(given) is not None:
        return held_matrix(given), None, None
    if sparse.issparse(given) and given.ndim == 2:
        layout = sparse.csc_array if given.format == "csc" else sparse.csr_array
        return layout(given, dtype=np.result_type(given.dtype, np.float64)), None, None
    if hasattr(given, "matvec") and hasattr(given, "shape"):
        return None, given, _pylops_shapes(given)
    if all(hasattr(given, part) for part in ("ishape", "oshape", "H")):
        return None, _Shaped(given), (tuple(given.oshape), tuple(given.ishape))
    if callable(given):
        raise InputTypeError(
            f"{name} is a function. Wrap it and its adjoint in a "
            "scipy.sparse.linalg.LinearOperator(shape, matvec, rmatvec)."
        )
    return as_numbers(given, name), None, None


class UserMatrix:
    """Products with a user's matrix or operator, which is never modified.

    Attributes
    ----------
    is_complex : bool
        Whether a real signal has complex measurements.
    real_only : bool
        True for an operator from real signals to complex measurements.
    real_samples : bool
        True for an operator from complex signals to real measurements.
    is_ours : bool
        True for an operator of this package, which states its own properties.
    cost : float
        A rough time for one product, in seconds.
    shapes : tuple or None
        The shapes of the measurements and of the signal, for an operator that states them.
    """

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        self.matrix, self.operator, self.shapes = _identify(given, name)
        shape = tuple((self.operator if self.matrix is None else self.matrix).shape)
        if len(shape) != 2 or min(shape) < 1:
            raise InputError(f"{name} must have rows and columns, but its shape is {shape}")
        self.shape = (int(shape[0]), int(shape[1]))
        self.is_sparse = sparse.issparse(self.matrix)
        self.is_ours = isinstance(self.operator, Operator)
        self.real_only = self.real_samples = False
        if self.matrix is not None or self.is_ours:
            self.is_complex = (given if self.is_ours else self.matrix).dtype.kind == "c"
            if self.is_ours and not (self.is_complex or _is_isometry(given)):
                self._probe_field()  # It may wrap an operator of the user's.
        else:
            self._probe_field()
        if isinstance(self.matrix, np.ndarray):
            if not self.matrix.flags.forc:
                self.matrix = np.ascontiguousarray(self.matrix)
            self.cost: float = 2e-10 * self.matrix.size
        else:
            self.cost = 1e-8 * sum(self.shape) if self.matrix is None else 1e-9 * self.matrix.nnz

    def _probe_field(self) -> None:
        """Operators often declare the wrong type, so look at what this one returns, each way."""
        image = self._call(probe(self.shape[1], False, 0), adjoint=False)
        self.is_complex = np.iscomplexobj(image)
        back = self._call(probe(self.shape[0], self.is_complex, 0), adjoint=True)
        self.real_only = self.is_complex and not np.iscomplexobj(back)
        self.real_samples = np.iscomplexobj(back) and not self.is_complex

    def apply(self, vector: Array, *, adjoint: bool) -> Array:
        """Return a product, which the caller must copy: an operator may reuse its buffer.

        A 2-D array stands for a vector in each row.
        """
        if self.real_samples:
            vector = vector.real if adjoint else vector + 0j
        elif np.iscomplexobj(vector) and not (self.is_complex or self.is_ours):
            imaginary = 1j * self.apply(vector.imag, adjoint=adjoint)
            return np.asarray(self.apply(vector.real, adjoint=adjoint) + imaginary)
        if self.matrix is None:
            return each_row(lambda row: self._call(row, adjoint=adjoint), vector)
        matrix = self._single if is_single(vector) else self.matrix
        columns = np.ascontiguousarray(vector).T
        product: Array = (matrix.T @ columns.conj()).conj() if adjoint else matrix @ columns
        return product.T

    def rows(self, kept: Bools) -> "UserMatrix":
        """Return the rows that the mask marks. Those of a matrix are copied."""
        if self.matrix is None:
            return UserMatrix(_SomeRows(self, kept), self.name)
        if self.is_sparse or self.matrix.flags.c_contiguous:
            return UserMatrix(self.matrix[kept], self.name)
        return UserMatrix(self.matrix.T.compress(kept, axis=1).T, self.name)  # Stored by columns.

    def copied_if_small(self) -> "UserMatrix":
        """Return an operator's entries as a matrix, if it is small and has such a form."""
        is_mixed = self.real_only or self.real_samples
        if self.matrix is not None or is_mixed or math.prod(self.shape) > _COPIED_ENTRIES:
            return self
        copy, x = UserMatrix(self.to_matrix(), self.name), probe(self.shape[1], self.is_complex, 1)
        image = self.apply(x, adjoint=False)
        # No complex matrix can stand for an operator that conjugates part of its argument.
        is_faithful = length(copy.apply(x, adjoint=False) - image) <= 1e-5 * length(image)
        return copy if is_faithful else self

    def to_matrix(self) -> Array:
        """Return the entries. An operator is read by rows or columns, whichever are fewer.

        With `real_samples`, the measurements are the real part of the matrix's product.
        """
        if self.matrix is not None:
            return as_numbers(self.matrix, self.name)
        m, n = self.shape
        by_rows = self.real_samples or (m < n and not self.real_only)
        size = m if by_rows else n
        units = (
            np.eye(1, size, at, complex if self.is_complex and by_rows else float)[0]
            for at in range(size)
        )
        images = cast(np.array([self.apply(unit, adjoint=by_rows).copy() for unit in units]))
        return images.conj() if by_rows else images.T

    @functools.cached_property
    def _single(self) -> Any:
        return cast(self.matrix, single=True)

    def _call(self, vector: Array, *, adjoint: bool) -> Array:
        method, size = ("rmatvec", self.shape[1]) if adjoint else ("matvec", self.shape[0])
        if adjoint and not hasattr(self.operator, method):
            raise self._no_adjoint()
        try:
            product = np.asarray(getattr(self.operator, method)(vector.copy()))
        except NotImplementedError as error:
            raise self._no_adjoint() from error
        except ValueError as error:
            raise InputError(
                f"{self.name}.{method} failed on a vector of length {vector.size}: {error}. "
                f"Check that it agrees with the shape {self.shape}."
            ) from error
        if product.size != size:
            raise InputError(
                f"{self.name}.{method} returned {product.size} numbers, "
                f"but the shape {self.shape} calls for {size}"
            )
        return product.reshape(size)

    def _no_adjoint(self) -> InputError:
        return InputTypeError(
            f"{self.name} lacks matvec or rmatvec. The solver needs both the operator and its "
            "adjoint: LinearOperator(shape, matvec, rmatvec)."
        )

    def explain_non_finite(self) -> str:
        """Say why a product was not finite."""
        if self.matrix is None:
            return f"{self.name} returned NaN or infinity for a finite vector. Check its entries."
        entries = sparse.coo_array(self.matrix)
        if (bad := np.flatnonzero(~np.isfinite(entries.data))).size:
            at = bad[0]
            return _non_finite(self.name, (entries.row[at], entries.col[at]), entries.data[at])
        return f"products with {self.name} overflow. Divide it by a constant."
