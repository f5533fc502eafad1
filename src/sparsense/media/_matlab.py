"""Numeric variables in MATLAB files.

SciPy does the reading, but it trusts the sizes and type codes in a file, so the elements of the one
variable that is wanted are unpacked and checked here first.
"""

import functools
import io
import struct
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from scipy.io import loadmat, matlab, whosmat

from sparsense.errors import DamagedError, InputError
from sparsense.media._array_limits import ARRAY_NUMBERS, check_numbers, check_sparse_shape

_HEADER = 128  # Bytes.
_PEEK = 4096  # Holds a variable's flags, shape and name.
# The format's codes for the types of elements, then for the classes of arrays, then for a flag.
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_SPARSE, _NUMERIC = 5, range(5, 16)
_COMPLEX = 0x800


def matlab_variables(file: BinaryIO, name: str) -> dict[str, Callable[[], Any]]:
    """Return a function that loads each numeric variable."""
    header = file.read(_HEADER)
    if header.startswith(b"#"):
        raise InputError(f"{name} is in Octave's text format. Save it with save -v7.")
    version = matlab.matfile_version(io.BytesIO(header))[0]
    if version == 2:
        raise InputError(f"{name} is a MATLAB 7.3 file, which is HDF5. Save it with save -v7.")
    if version == 0:
        return _version_4(file, name)
    order = "<" if header[126:] == b"IM" else ">"
    variables: dict[str, Callable[[], Any]] = {}
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        start = file.tell()
        stored = tag + file.read(min(size, _PEEK))
        head = zlib.decompressobj().decompress(stored[8:], _PEEK) if kind == _COMPRESSED else stored
        (_, flags), _, (_, label) = _elements(head, order, 3)
        if struct.unpack(f"{order}I", flags[:4])[0] & 0xFF in _NUMERIC and label:
            load = functools.partial(_load, file, name, header, order, head, kind, start, size)
            variables[bytes(label).decode("latin-1")] = load
        file.seek(start + size)
    return variables


def _elements(matrix: bytes, order: str, count: int) -> list[tuple[int, memoryview]]:
    """Return the type and content of a variable's first elements."""
    view, at, elements = memoryview(matrix), 8, []
    for _ in range(count):
        kind, size = struct.unpack_from(f"{order}II", view, at)
        if kind >> 16:  # A small element shares eight bytes with its tag.
            elements.append((kind & 0xFFFF, view[at + 4 : at + 4 + min(kind >> 16, 4)]))
            at += 8
        else:
            elements.append((kind, view[at + 8 : at + 8 + size]))
            at += 8 + size + -size % 8
            if len(elements[-1][1]) < size:
                raise EOFError("an element is cut short")
    return elements


def _load(
    file: BinaryIO, name: str, header: bytes, order: str, head: bytes, kind: int, at: int, size: int
) -> Any:
    """Check and load the variable whose ``size`` bytes start at ``at``.

    ``head`` is its beginning, already unpacked, and ``order`` is the byte order for `struct`.
    """
    (_, flags), (_, sides), (_, label) = _elements(head, order, 3)
    code, stored = struct.unpack(f"{order}II", flags)
    shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
    is_sparse, is_complex = code & 0xFF == _SPARSE, bool(code & _COMPLEX)
    if is_sparse:
        check_sparse_shape(name, shape)
        most = check_numbers(name, (stored,), is_complex=is_complex) + shape[1]
    else:
        most = check_numbers(name, shape, is_complex=is_complex)
    inner, length = struct.unpack_from(f"{order}II", head)
    # A number takes at most 8 bytes, twice if complex, and 4 more for its index if sparse.
    if inner != _MATRIX or max(length, size) > _PEEK + min(21 * most, 13 * ARRAY_NUMBERS):
        raise DamagedError(f"{name} is damaged: a variable is larger than its shape allows")
    file.seek(at)
    data = file.read(size)
    data = (
        zlib.decompressobj().decompress(data, 8 + length)
        if kind == _COMPRESSED
        else head[:8] + data
    )
    # Flags, shape and name are followed by any indices and pointers, then the real and any
    # imaginary parts.
    count = (6 if is_sparse else 4) + (1 if is_complex else 0)
    numbers = _elements(data, order, count)[3:]
    if any(number not in _NUMBER_TYPES for number, _ in numbers):
        raise DamagedError(f"{name} is damaged: a variable holds an unknown type of number")
    return loadmat(io.BytesIO(header + data), spmatrix=False)[bytes(label).decode("latin-1")]


def _version_4(file: BinaryIO, name: str) -> dict[str, Callable[[], Any]]:
    """These files are not compressed, and SciPy reads them in Python."""
    length = file.seek(0, io.SEEK_END)
    check_numbers(name, (length // 8,))
    file.seek(0)
    content = io.BytesIO(file.read())  # Reading past its end allocates nothing.

    def load(label: str) -> Any:
        return loadmat(content, variable_names=[label], spmatrix=False)[label]

    found = [label for label, _, kind in whosmat(content) if kind != "char"]
    return {label: functools.partial(load, label) for label in found}
