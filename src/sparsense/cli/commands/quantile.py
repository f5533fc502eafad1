"""``sparsense quantile``: percentiles of a value by group, or quantiles along whole-number keys."""

import dataclasses
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeAlias

from sparsense._paths import check_output
from sparsense.cli._terminal import say
from sparsense.cli.flags.declare import Format, flags, option, under, with_help
from sparsense.cli.flags.sketch import InputsArgument, cluster_flags, find_sides, open_reader
from sparsense.cli.flags.table import DatabaseFlags, database_flags, table_flags
from sparsense.errors import IncompatibleError, InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense._typing import Floats
    from sparsense.questions.inputs import Reader, Side
    from sparsense.sketches import EnergySketch, PercentileSketch, QuantileSketch

    _KeySketch: TypeAlias = EnergySketch | QuantileSketch

_DEFAULT_LIMIT = 100
_WITHOUT_VALUE = "Without --value: quantiles along whole-number keys"
_table_flags = with_help(
    table_flags,
    texts={
        "key": "The column that names the groups: a name, or a number from 1; also COL:hour "
        "(minute, day, month) or COL:/24. Repeat it to join columns. Default: one group. "
        "Without --value, it is the one column of whole numbers."
    },
    headings=dict.fromkeys(("weight", "minus", "negate_where"), _WITHOUT_VALUE),
)


class _Request(NamedTuple):
    """What both kinds of question are asked."""

    shares: "Floats"
    output: str | None
    form: Format


@dataclasses.dataclass(frozen=True)
class _ValueFlags:
    """The flags for percentiles of a value. None stands for a flag that was not given."""

    value: Annotated[
        str | None, option("COL", "The column whose percentiles to give, for each --key.")
    ] = None
    accuracy: Annotated[
        float | None, option("A", "The largest relative error. Default: 0.01, which is 1%.")
    ] = None
    limit: Annotated[
        int | None, option("N", "Show at most N groups; 0 shows all. Default: 100.", min=0)
    ] = None
    plot: Annotated[
        str | None, option("PNG", "Draw the largest groups' distributions; also .svg or .pdf.")
    ] = None


@under(_WITHOUT_VALUE)
@dataclasses.dataclass(frozen=True)
class _KeyFlags:
    """The flags that shape a sketch of keys. None stands for a flag that was not given."""

    energy: Annotated[
        bool | None,
        option("", "Rank by squared totals, which may be negative.", "--energy"),
    ] = None
    eps: Annotated[
        float | None, option("E", "Each share is right to within E/2. Default: 0.25.")
    ] = None
    n: Annotated[
        int | None, option("N", "Keys are 0 to N-1. Default: 2^32.", "--n", min=1, max=2**64)
    ] = None
    seed: Annotated[int | None, option("N", "For --energy. Default: 0.", min=0)] = None

    def build(self) -> "_KeySketch":
        """Return an empty sketch."""
        from sparsense.sketches import EnergySketch, QuantileSketch

        n, eps = self.n or 2**32, 0.25 if self.eps is None else self.eps
        if self.energy:
            return EnergySketch(n, eps, self.seed or 0)
        if self.seed is not None:
            raise InputError("--seed applies only with --energy; the default has no randomness")
        return QuantileSketch(n, eps)

    def checked(self, sketch: object, name: str) -> "_KeySketch":
        """Return a stored sketch, unless it is of another kind or a flag contradicts it."""
        from sparsense.sketches import EnergySketch, QuantileSketch

        if not isinstance(sketch, EnergySketch | QuantileSketch):
            raise InputError(f"{name} holds no quantiles. Read it with sparsense top.")
        stored = _KeyFlags(isinstance(sketch, EnergySketch), sketch.eps, sketch.n, sketch.seed)
        for flag, given in vars(self).items():
            if given is not None and given != getattr(stored, flag):
                raise _contradiction(name, sketch, flag)
        return sketch


@flags(
    of_value=_ValueFlags,
    table=_table_flags,
    of_keys=_KeyFlags,
    database=database_flags,
    cluster=cluster_flags,
)
def quantile(
    inputs: InputsArgument,
    *,
    of_value: _ValueFlags,
    shares: Annotated[
        list[float] | None,
        option("Q", "A share from 0 to 1. Repeat it for more. Default: 0.5.", "-q", "--quantile"),
    ] = None,
    table: TableOptions,
    output: Annotated[
        str | None, option("OUT.sps", "Also store the sketch, to add to others.", "-o", "--output")
    ] = None,
    form: Annotated[Format, option("table|csv|json", "Default: table.", "--format")] = Format.table,
    of_keys: _KeyFlags,
    database: DatabaseFlags,
    cluster: str | None,
) -> None:
    """Show percentiles of a value, for each group.

    Give --value for percentiles of a column such as a latency, within 1%. Each --key is a group,
    and without one all rows are one group. There may be a million groups.

    Without --value, the command finds where the weight lies along a --key of whole numbers. That
    is far less accurate, but allows weights and --energy.

    \b
    Examples:
      sparsense quantile requests.csv --value seconds --key path -q 0.5 -q 0.99
      sparsense quantile monday.sps tuesday.sps -q 0.99 --plot latency.png
      sparsense quantile signal.csv --key sample --weight volts --energy
    """  # noqa: D301
    from sparsense.questions.stored import load_any, sum_stored
    from sparsense.sketches import PercentileSketch
    from sparsense.sketches.quantiles.ordered import checked_shares

    request = _Request(checked_shares(shares or [0.5]), output, form)
    if output == "-":
        raise InputError("the quantiles go to standard output. Give -o a file name.")
    if of_value.plot is not None:
        from sparsense.report.figures import check_plot_name

        check_plot_name(of_value.plot)
    with open_reader(table, cluster, inputs) as reader:
        [side] = find_sides(reader, inputs, database)
        data = [source.path for source in (*side.local, *side.remote)]
        for path in (output, of_value.plot):
            if path is not None:
                check_output(path, *data, allow_s3=True)
        stored = sum_stored([side], load_any)
        if isinstance(stored, PercentileSketch):
            if of_value.accuracy not in (None, stored.accuracy):
                raise _contradiction(side.stored[0].name, stored, "accuracy")
        elif of_value.value is None:
            _refuse_given(vars(of_value), "applies only with --value COL")
            start = of_keys.checked(stored, side.stored[0].name) if side.stored else of_keys.build()
            _quantiles_of_keys(reader, side, start, request)
            return
        elif stored is not None:
            raise _contradiction(side.stored[0].name, stored, "value")
        else:
            stored = PercentileSketch(0.01 if of_value.accuracy is None else of_value.accuracy)
        _refuse_given(vars(of_keys), "does not apply to percentiles of a value")
        _percentiles_of_value(reader, side, stored, of_value, request)


def _percentiles_of_value(
    reader: "Reader", side: "Side", start: "PercentileSketch", asked: _ValueFlags, request: _Request
) -> None:
    from sparsense.questions.percentiles import answer, count_values
    from sparsense.report.percentiles import print_percentiles

    table = reader.options
    sums = {"weight": table.weight, "minus": table.minus, "negate-where": table.negate_where}
    _refuse_given(sums, "does not apply to percentiles of a value, in which each row counts once")
    reader.options = dataclasses.replace(table, weight=asked.value, of_values=True)
    sketch = count_values(reader, side, start)
    limit = _DEFAULT_LIMIT if asked.limit is None else asked.limit
    found = answer(sketch, request.shares, limit, reader.row_counts)
    if request.output is not None:
        sketch.save(request.output)
    if asked.plot is not None:
        from sparsense.report.percentile_plot import plot_percentiles

        plot_percentiles(asked.plot, found)
    print_percentiles(found, request.form)


def _quantiles_of_keys(
    reader: "Reader", side: "Side", start: "_KeySketch", request: _Request
) -> None:
    from sparsense.cli.flags.sketch import say_row_counts
    from sparsense.sketches import EnergySketch
    from sparsense.sketches.linear import provenance_of
    from sparsense.sketches.verdict import note

    if len(reader.options.key) > 1:
        raise InputError(
            "without --value, quantiles need one --key column, of whole numbers. "
            "For percentiles of a column in each group, give --value COL."
        )
    try:
        sketch = reader.sketch([side], start)
    except InputError as error:
        if "is not a whole number" not in str(error):
            raise
        raise type(error)(f"{error} For percentiles of any numbers, give --value COL.") from None
    caveats = (*provenance_of(sketch).caveats(), *reader.ignored)
    if request.output is not None:
        sketch.save(request.output)
    rows = list(zip(request.shares.tolist(), sketch.quantile(request.shares).tolist(), strict=True))
    of = "energy" if isinstance(sketch, EnergySketch) else "weight"
    if request.form is Format.json:
        entries = [{"quantile": share, "key": key} for share, key in rows]
        fields = {"of": of, "error": sketch.eps / 2, "entries": entries}
        if reader.row_counts:
            fields["read"] = reader.row_counts.to_json()
        if caveats:
            fields["caveats"] = caveats
        print(json.dumps(fields))
        return
    line = "{},{}" if request.form is Format.csv else "{:>8}  {}"
    print("\n".join(line.format(*row) for row in [("quantile", "key"), *rows]), flush=True)
    say_row_counts(reader)
    sure = "with high probability" if of == "energy" else "if no key's total is negative"
    say(f"Each share of the {of} is right to within {sketch.eps / 2:g}, {sure}.{note(caveats)}")


def _refuse_given(values: Mapping[str, object], why: str) -> None:
    """Refuse the first of some flags that was given."""
    for flag, given in values.items():
        if given not in (None, ()):
            raise InputError(f"--{flag} {why}")


def _contradiction(name: str, sketch: object, flag: str) -> IncompatibleError:
    return IncompatibleError(
        f"{name} is a stored {sketch!r}, so --{flag} cannot apply. "
        f"Leave --{flag} out, or sketch the data again."
    )
