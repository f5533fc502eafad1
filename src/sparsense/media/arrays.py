"""Matrices and vectors in and out: .npy, .npz, .mat, Matrix Market and text tables.

``FILE:NAME`` picks a variable of a .npz or .mat file. Pickles are never loaded.
"""

import bz2
import contextlib
import functools
import gzip
import io
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread, mmwrite, savemat

from sparsense._atomic import atomic_write
from sparsense._npy import read_header
from sparsense._paths import split_variable
from sparsense._typing import Array, PathLike
from sparsense.errors import DamagedError, InputError, LimitError, SparsenseError
from sparsense.media._array_limits import ARRAY_NUMBERS, check_numbers, check_sparse_shape
from sparsense.media._matlab import matlab_variables
from sparsense.tables.query.options import TableOptions

_MARKET = (".mtx", ".mm")
_TEXT = (".csv", ".tsv", ".txt")
_WRITTEN = (".npy", ".npz", ".mat", *_MARKET, *_TEXT)
_OPENERS: dict[str, Callable[[Any], Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_MARKET_BYTES = 1 << 29


def read_array(
    path: PathLike, options: TableOptions | None = None, default_name: str = "x"
) -> Array:
    """Return the numbers in a file as a dense array, with the shape and type that they have."""
    found = read_matrix(path, options, default_name)
    if sparse.issparse(found):
        check_numbers(os.fspath(path), found.shape, is_complex=found.dtype.kind == "c")
        found = found.toarray()
    return np.asarray(found)


def read_matrix(
    path: PathLike, options: TableOptions | None = None, default_name: str = "A"
) -> Any:
    """Return an array or a sparse matrix. Of several variables, it reads ``default_name``."""
    name, variable = split_variable(os.fspath(path))
    suffixes = [suffix.lower() for suffix in Path(name).suffixes[-2:]] or [""]
    if suffixes[-1] in (".pkl", ".pickle"):
        raise InputError(f"{name} is a pickle, which could run code. Save it with numpy.save.")
    is_market = suffixes[-1] in _MARKET or (suffixes[-1] in _OPENERS and suffixes[0] in _MARKET)
    if not is_market and suffixes[-1] not in (".npy", ".npz", ".mat"):
        return _read_table(name, options)
    with Path(name).open("rb") as file, _as_damage(name):
        if is_market:
            found = _read_market(_OPENERS.get(suffixes[-1], lambda plain: plain)(file), name)
        elif suffixes[-1] == ".mat":
            found = _choose(matlab_variables(file, name), name, variable, default_name)
        elif file.peek(2)[:2] == b"PK":
            found = _choose(
                _npz_variables(zipfile.ZipFile(file), name), name, variable, default_name
            )
        else:
            found = _read_npy(file, name, Path(name).stat().st_size)
        if sparse.issparse(found):
            check_sparse_shape(name, found.shape)
            if hasattr(found, "check_format"):  # SciPy's kernels trust the indices.
                found.check_format(full_check=True)
                if (np.diff(found.indptr) < 0).any():
                    raise ValueError("its index pointers are out of order")
    if found.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {found.dtype} values, not numbers")
    return found


@contextlib.contextmanager
def _as_damage(name: str) -> Iterator[None]:
    """Turn whatever a library's parser raises on a bad file into a `DamagedError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (SparsenseError, MemoryError):
        raise
    except Exception as error:
        raise DamagedError(
            f"{name} is damaged, or not what its name says ({error!s:.120}). Save it again."
        ) from error


def _choose(
    variables: Mapping[str, Callable[[], Any]], name: str, wanted: str | None, default_name: str
) -> Any:
    """Load the variable that was asked for, or else the default one, or else the only one."""
    if not variables:
        raise InputError(f"{name} holds no numeric array")
    if wanted is None:
        matching = [label for label in variables if label.lower() == default_name.lower()]
        labels = [default_name] if default_name in variables else matching or [*variables]
        wanted = labels[0] if len(labels) == 1 else None
    if wanted is None or wanted not in variables:
        cause = "several arrays" if wanted is None else f"no numeric array named {wanted}"
        listed = ", ".join([*variables][:20])
        raise InputError(f"{name} holds {cause}. Write {name}:NAME with one of: {listed}.")
    return variables[wanted]()


def _read_npy(file: IO[bytes], name: str, length: int) -> Array:
    header = read_header(file)
    dtype = header.dtype
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which could run code. Save an array of numbers, "
            "or a sparse matrix with scipy.sparse.save_npz."
        )
    if dtype.itemsize > 32:
        raise InputError(f"{name} holds {dtype} values, not numbers")
    count = check_numbers(name, header.shape, is_complex=dtype.itemsize > 8)
    if header.file_bytes > length:
        raise DamagedError(f"{name} is cut short of its {count:,} entries. Save or copy it again.")
    file.seek(0)
    return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _npz_variables(archive: zipfile.ZipFile, name: str) -> dict[str, Callable[[], Any]]:
    def load(entry: zipfile.ZipInfo) -> Array:
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("NumPy never uses its compression method")
        with archive.open(entry) as member:
            return _read_npy(member, name, entry.file_size)

    members = {
        entry.filename.removesuffix(".npy"): functools.partial(load, entry)
        for entry in archive.infolist()
        if entry.filename.endswith(".npy")
    }
    if not {"format", "shape", "data"} <= members.keys():
        return dict(members)

    def load_sparse() -> Any:
        check_sparse_shape(name, members["shape"]().tolist())
        if sum(entry.file_size for entry in archive.infolist()) > 12 * ARRAY_NUMBERS:
            raise LimitError(f"{name} holds more than {ARRAY_NUMBERS:,} numbers. Call the library.")
        for member in members.values():
            member()  # Checks the sizes that SciPy is about to trust.
        assert archive.fp is not None
        archive.fp.seek(0)
        return sparse.load_npz(archive.fp)

    return {"sparse": load_sparse}


def _read_market(file: IO[bytes], name: str) -> Any:
    buffer = io.BytesIO()
    while chunk := file.read(1 << 20):
        buffer.write(chunk)
        if buffer.tell() > _MARKET_BYTES:
            raise LimitError(f"{name} is over 512 MiB of text. Save it as .npy or .npz.")
    buffer.write(b"\n")  # SciPy's reader runs past the end of a last line that lacks one.
    text = buffer.getvalue().removeprefix(b"\xef\xbb\xbf")
    if b"\0" in text:
        raise ValueError("it is not plain text")
    rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(text))
    check_sparse_shape(name, (rows, columns))
    check_numbers(name, (entries,), is_complex=field == "complex")
    if not (rows and columns) or (symmetry != "general" and rows != columns):
        raise ValueError(f"it claims a {symmetry} matrix of {rows} × {columns}")
    if entries > len(text) * (2 if layout == "array" else 1):
        raise ValueError(f"it is too short for {entries:,} entries")
    if b"," in text[text.rfind(b"\n%") + 1 :].partition(b"\n")[2]:
        raise ValueError("it has commas, and numbers need a decimal point")
    return mmread(io.BytesIO(text), spmatrix=False)


def _read_table(name: str, options: TableOptions | None) -> Array:
    from sparsense.media._numbers import read_numbers

    values = read_numbers(name, options, gaps=False).values
    if len(empty := np.argwhere(np.isnan(values))):
        row, column = empty[0] + 1
        raise InputError(
            f"{name} has no number in row {row}, column {column} of its data. Fill it in."
        )
    return values


def check_array_name(path: PathLike, *, is_complex: bool = False) -> str:
    """Return the suffix of an output, if it can be written. Call this before any long work."""
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    if suffix not in _WRITTEN:
        raise InputError(f"cannot tell how to write {name}. End its name in {', '.join(_WRITTEN)}.")
    if is_complex and suffix in _TEXT:
        raise InputError(f"{name} cannot hold complex numbers. Write .npy, .mat or .mtx instead.")
    return suffix


def write_array(path: PathLike, array: Array, variable: str = "x") -> None:
    """Write an array in the format that the name asks for. In a table, a vector is a column."""
    suffix = check_array_name(path, is_complex=np.iscomplexobj(array))
    if suffix in _TEXT:
        from sparsense.media._numbers import NumberTable, write_numbers

        write_numbers(path, NumberTable(array.reshape(len(array), -1)))
        return
    with atomic_write(path) as file:
        if suffix == ".npy":
            np.save(file, array, allow_pickle=False)
        elif suffix == ".npz":
            named: dict[str, Any] = {variable: array}
            np.savez(file, **named)
        elif suffix == ".mat":
            savemat(file, {variable: array}, oned_as="column")
        else:
            mmwrite(file, array.reshape(len(array), -1), symmetry="general")
