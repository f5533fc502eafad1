"""The number whose change is explained, and how a table's rows give it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsense._typing import Bools, Floats
from sparsense.errors import InputError
from sparsense.questions.explain.search.cells import MeasureKind
from sparsense.tables.query.block import Block
from sparsense.tables.query.conditions import Condition
from sparsense.tables.query.options import TableOptions
from sparsense.tables.query.weights import read_amounts
from sparsense.tables.table import Table


@dataclass(frozen=True)
class Measure:
    """The flags that choose the measure, beyond the `TableOptions` that describe a sum."""

    mean: str | None = None
    rate: tuple[str, ...] = ()
    per: str | None = None

    def kind(self, options: TableOptions) -> MeasureKind:
        """Return the kind of measure, or say which flags do not go together."""
        is_sum = options.weight is not None or bool(options.minus)
        given = {"--weight": is_sum, "--mean": self.mean is not None, "--rate": bool(self.rate)}
        chosen = [flag for flag, is_given in given.items() if is_given]
        if self.mean is not None and options.weight is None and not self.rate:
            chosen = ["--mean"]  # A mean may be of a difference, with --minus.
        if len(chosen) > 1:
            raise InputError(f"{' and '.join(chosen)} each choose the measure. Give only one.")
        if self.per is not None and chosen != ["--weight"]:
            raise InputError("--per divides one sum by another. Give it with --weight, and alone.")
        if self.rate and options.negate_where:
            raise InputError("--negate-where changes the sign of a weight, and --rate has none.")
        if self.per is not None:
            return MeasureKind.RATIO
        if self.mean is not None:
            return MeasureKind.MEAN
        if self.rate:
            return MeasureKind.RATE
        return MeasureKind.SUM if is_sum or options.negate_where else MeasureKind.ROWS

    def conditions(self, options: TableOptions) -> list[Condition]:
        """Return the conditions of a rate."""
        return [Condition.parse(text, "--rate", options.dates, options.zone) for text in self.rate]

    def columns(self, options: TableOptions) -> tuple[str, ...]:
        """Return the columns that these flags name."""
        named = (self.mean, self.per, *(test.column for test in self.conditions(options)))
        return tuple(column for column in named if column is not None)

    def condition_as_typed(self, options: TableOptions) -> str:
        """Return the flags of the rate's conditions, or of those that change a weight's sign."""
        flag = "--rate" if self.rate else "--negate-where"
        return " ".join(f"{flag} '{text}'" for text in self.rate or options.negate_where)

    def describe(self, options: TableOptions) -> str:
        """Return the measure in words, such as "mean of latency"."""
        kind = self.kind(options)
        if kind is MeasureKind.RATE:
            return f"share of rows with {' and '.join(map(str, self.conditions(options)))}"
        amount = self.mean or options.weight or ("0" if options.minus else "rows")
        amount += "".join(f" minus {column}" for column in options.minus)
        if options.negate_where:
            amount += f" (negated where {' and '.join(options.negate_where)})"
        if kind is MeasureKind.RATIO:
            return f"{amount} per {self.per}"
        return "number of rows" if kind is MeasureKind.ROWS else f"{kind.value} of {amount}"


class RowValues(NamedTuple):
    """Each row's amount and base, where None stands for 1.

    ``places`` is the number of decimals that they were written with, or None for floats.
    """

    amount: Floats | None
    base: Floats | None = None
    places: int | None = 0


class BoundMeasure:
    """A measure with its columns found in one table."""

    def __init__(self, measure: Measure, table: Table) -> None:
        options = table.options
        summed = measure.mean or options.weight
        self.plus = [] if summed is None else [table.find(summed)]
        self.minus = [table.find(column) for column in options.minus]
        self._per = [] if measure.per is None else [table.find(measure.per)]
        self._rate = [(table.find(test.column), test) for test in measure.conditions(options)]
        self._negate = table.tests["negate_where"]
        tested = [column for column, _ in (*self._rate, *self._negate)]
        self.columns = self.plus + self.minus + self._per + tested

    def test(self, block: Block) -> Bools | None:
        """Say which rows count for a rate, or change their sign. Undecided rows leave the block."""
        if not (self._rate or self._negate):
            return None
        from sparsense.tables.query.filters import decided

        tests = {"rate": self._rate} if self._rate else {"negate_where": self._negate}
        return decided(block, tests)[0]

    def read(self, block: Block, tested: Bools | None) -> RowValues:
        """Return the rows' values, given their `test`. Skip the rows that have no number at all."""
        if self._rate:
            assert tested is not None
            return RowValues(tested.astype(np.float64))
        summed = self.plus + self.minus
        read = {column: read_amounts(block, column) for column in summed + self._per}
        missing = [rows for _, rows in read.values() if rows is not None]
        if read and len(missing) == len(read):
            block.screen.skip(np.all(missing, axis=0), "absent")
        if self._per:
            _note_half_missing(block, [read[column][1] for column in self.plus + self._per])

        amount = None
        if summed:
            amount = read[self.plus[0]][0].floats() if self.plus else np.zeros(len(block))
            for column in self.minus:
                amount = amount - read[column][0].floats()
        if tested is not None:
            amount = np.where(tested, -1.0, 1.0) * (1 if amount is None else amount)
        base = read[self._per[0]][0].floats() if self._per else None
        if base is not None:
            block.screen.refuse(base < 0, lambda row: f"the --per value {base[row]:g} is negative")
        if any(amounts.are_floats for amounts, _ in read.values()):
            return RowValues(amount, base, None)
        return RowValues(amount, base, max((one.places for one, _ in read.values()), default=0))


def _note_half_missing(block: Block, missing: list[Bools | None]) -> None:
    """A row with only one of a ratio's two numbers pulls the ratio up or down."""
    counts = sum(rows.astype(np.int8) for rows in missing if rows is not None)
    lone = np.flatnonzero(np.asarray(counts) == 1)
    if len(lone) and len(missing) == 2:
        block.audit.note_once(
            f"{block.place(int(lone[0]))}: only one of --weight and --per has a number, "
            "and the other counts as 0",
            guess="some rows lack one of the ratio's two numbers, which counts as 0",
        )
