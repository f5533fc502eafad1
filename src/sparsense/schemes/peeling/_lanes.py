"""Vector instructions over a run of counters, where bit b of a word is the sign of counter b.

LLVM does not vectorise a loop over a word's bits well. But it can read the word as a vector of
booleans, and lowers that to the best instructions of whichever processor it finds. Each sum below
has a fixed order, so results are the same on every machine.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsense._jit import pointer_to

FLOAT_LANES = 16
BYTE_LANES = 64


def _run(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> tuple[Any, Any]:
    """Return a vector pointer to the lanes at ``array[start]``, and the vector's type."""
    lanes = BYTE_LANES if array_type.dtype == types.int8 else FLOAT_LANES
    vector = ir.VectorType(context.get_value_type(array_type.dtype), lanes)
    return pointer_to(context, builder, array_type, array, start, vector, lanes), vector


def _signed(builder: Any, word: Any, values: Any) -> Any:
    """Keep each lane whose bit is 1, and negate the others."""
    count = values.type.count
    bits = word if count == word.type.width else builder.trunc(word, ir.IntType(count))
    mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), count))
    whole = isinstance(values.type.element, ir.IntType)
    negated = builder.sub(values.type(None), values) if whole else builder.fneg(values)
    return builder.select(mask, values, negated)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _total(builder: Any, vector: Any) -> Any:
    """Sum the lanes by halving."""
    while (half := vector.type.count // 2) >= 1:
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _add_signed(_typing: Any, array: Any, start: Any, word: Any, weight: Any) -> Any:
    """Add ``±weight`` to 16 float64 or 64 int8 counters."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pointer, vector = _run(context, builder, array, args[0], args[1])
        first = builder.insert_element(vector(None), args[3], ir.IntType(32)(0))
        terms = _signed(builder, args[2], _shuffle(builder, first, [0] * vector.count))
        add = builder.add if array.dtype == types.int8 else builder.fadd
        builder.store(add(builder.load(pointer, align=1), terms), pointer, align=1)

    return types.void(array, types.int64, types.uint64, array.dtype), emit


def _sum_signed(_typing: Any, array: Any, start: Any, word: Any) -> Any:
    """Sum 16 float64 counters, each times its sign."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointer, _ = _run(context, builder, array, args[0], args[1])
        return _total(builder, _signed(builder, args[2], builder.load(pointer, align=1)))

    return types.float64(array, types.int64, types.uint64), emit


def _sum_squares(_typing: Any, array: Any, start: Any) -> Any:
    """Sum the squares of 16 float64 counters."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        values = builder.load(_run(context, builder, array, *args)[0], align=1)
        return _total(builder, builder.fmul(values, values))

    return types.float64(array, types.int64), emit


def _read_signs(_typing: Any, array: Any, start: Any) -> Any:
    """Return the word whose bits say which of 16 float64 counters are positive."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointer, vector = _run(context, builder, array, *args)
        positive = builder.fcmp_ordered(">", builder.load(pointer, align=1), vector(None))
        return builder.zext(builder.bitcast(positive, ir.IntType(FLOAT_LANES)), ir.IntType(64))

    return types.uint64(array, types.int64), emit


add_signed: Callable[..., None] = intrinsic(_add_signed)
sum_signed: Callable[..., float] = intrinsic(_sum_signed)
sum_squares: Callable[..., float] = intrinsic(_sum_squares)
read_signs: Callable[..., Any] = intrinsic(_read_signs)
