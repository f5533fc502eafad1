"""Says which rows meet a condition."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsense._typing import Array, Bools
from sparsense.tables.query.block import Block, Tests
from sparsense.tables.query.conditions import Condition, Instant
from sparsense.tables.query.derived import instants
from sparsense.tables.query.weights import check_unsure
from sparsense.values import numbers, span_kernels, wide
from sparsense.values import times as _times
from sparsense.values.cells import Spans

_ORDERINGS: dict[str, Callable[[Array, int], Bools]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def narrow_by(block: Block, tests: Tests, flag: str) -> None:
    """Keep the rows that meet all of a flag's conditions."""
    for count, test in enumerate(tests, 1):
        block.narrow(holds(block, *test))
        block.audit.matches[_quote(flag, tests[:count])] = len(block)


def passes(block: Block, tests: Tests, flag: str) -> Bools:
    """Say which rows meet all of a flag's conditions."""
    passing = np.ones(len(block), np.bool_)
    for column, condition in tests:
        passing &= holds(block, column, condition)
    block.audit.matches[_quote(flag, tests)] = int(np.count_nonzero(passing))
    return passing


def _quote(flag: str, tests: Tests) -> str:
    return " ".join(f"--{flag.replace('_', '-')} '{condition}'" for _, condition in tests)


def holds(block: Block, column: int, condition: Condition) -> Bools:
    """Test one column. A cell that is not of an ordering's type does not match."""
    cells, operator = block.spans(column), condition.operator
    if operator in _ORDERINGS:
        timed = isinstance(condition.bound, Instant)
        signs = (_against_time if timed else _against_number)(block, column, condition.bound)
        return _ORDERINGS[operator](signs, 0)
    if "~" in operator:
        import pyarrow as pa
        import pyarrow.compute as pc

        found = pc.match_substring_regex(cells.texts().to_arrow(), condition.value)
        matching = np.from_dlpack(found.cast(pa.uint8())).astype(np.bool_)
    else:
        matching = span_kernels.equal(*cells, condition.value.encode("utf-8", "surrogateescape"))
    return ~matching if operator[0] == "!" else matching


def _against_number(block: Block, column: int, bound: Any) -> Array:
    """Return each cell's side of the bound, or NaN. Rounding keeps order, so only ties are hard."""
    cells, decimals = block.spans(column), block.decimals(column)
    values, kinds = decimals.floats(cells, block.wait)
    check_unsure(block, decimals, cells, kinds)
    with np.errstate(over="ignore"):
        signs = values - float(bound)
    ties = np.flatnonzero(signs == 0)
    # Numbers of up to 15 digits that are the same float are the same number.
    if len(ties) and max((cells.stops - cells.starts)[ties].max(), len(str(bound))) > 15:
        signs[ties] = _exact_signs(cells.take(ties), decimals.mark or ".", bound)
    return signs


def _exact_signs(cells: Spans, mark: str, bound: Any) -> Array | int:
    from fractions import Fraction

    exact = numbers.decimals(*cells, ord(mark), 0)[0]
    if exact is None:
        return 0
    scaled = Fraction(bound) * 10 ** exact[1]
    whole = math.floor(scaled)
    above = wide.floats(wide.add(wide.widen(exact[0]), wide.of(-whole)))
    return np.asarray(above - 0.5 * (whole != scaled))


def _against_time(block: Block, column: int, bound: Instant) -> Array:
    """A cell without a year is taken to be in the bound's, and a bound without in the cell's."""
    year = 2000 if bound.year is None else bound.year
    seconds, nanoseconds, kinds = instants(block, block.spans(column), year)
    if bound.year is None and (kinds == _times.TIME).any():
        times = seconds.astype("M8[s]")
        months = times.astype("M8[M]")
        moved = np.datetime64("2000-01") + months.astype(np.int64) % 12
        seconds = (moved + (times - months)).astype(np.int64)
    signs = 2.0 * (seconds - bound.seconds) + np.sign(nanoseconds - bound.nanoseconds)
    return np.where(kinds < _times.NOT_A_TIME, signs, np.nan)
