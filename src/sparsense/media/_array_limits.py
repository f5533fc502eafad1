"""How large an array a file may claim to hold. Checked before anything is allocated."""

import math
from collections.abc import Sequence

from sparsense.errors import DamagedError, LimitError

ARRAY_NUMBERS = 1 << 27  # 1 GiB as float64. A complex number counts twice.
SPARSE_SIDE = 1 << 24


def check_numbers(name: str, shape: Sequence[int], *, is_complex: bool = False) -> int:
    """Return the number of entries in a claimed shape, if they are few enough."""
    if min(shape, default=0) < 0:
        raise DamagedError(f"{name} is damaged: it claims the shape {tuple(shape)}")
    entries = math.prod(max(side, 1) for side in shape)  # A side of 0 must not hide a huge one.
    if entries * (2 if is_complex else 1) > ARRAY_NUMBERS:
        raise LimitError(
            f"{name} claims {' × '.join(f'{side:,}' for side in shape)} entries, past the limit of "
            f"{ARRAY_NUMBERS:,} numbers. Store it as a sparse matrix, or call the library."
        )
    return math.prod(shape)


def check_sparse_shape(name: str, shape: Sequence[int]) -> None:
    """Refuse a sparse matrix whose vectors alone would fill the memory."""
    if len(shape) != 2 or min(shape) < 0:
        raise DamagedError(f"{name} is damaged: it claims the shape {tuple(shape)}")
    if max(shape) > SPARSE_SIDE:
        raise LimitError(
            f"{name} claims {shape[0]:,} × {shape[1]:,} entries, past the limit of "
            f"{SPARSE_SIDE:,} rows or columns. Call the library instead."
        )
