"""The command that finds quantiles of a table's keys, by weight or by energy."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, TypeAlias

from sparsense._paths import check_output
from sparsense.cli._terminal import say
from sparsense.cli.flags.declare import Format, flags, option
from sparsense.cli.flags.sketch import InputsArgument, open_reader
from sparsense.cli.flags.table import table_flags
from sparsense.errors import IncompatibleError, InputError
from sparsense.tables.query.options import TableOptions

if TYPE_CHECKING:
    from sparsense.sketches import EnergySketch, QuantileSketch
    from sparsense.tables.sources.source import Source

    _Ordered: TypeAlias = EnergySketch | QuantileSketch


@dataclass(frozen=True)
class _Design:
    """The flags that shape the sketch. None stands for a flag that was not given."""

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

    def build(self) -> "_Ordered":
        from sparsense.sketches import EnergySketch, QuantileSketch

        n, eps = self.n or 2**32, 0.25 if self.eps is None else self.eps
        if self.energy:
            return EnergySketch(n, eps, self.seed or 0)
        if self.seed is not None:
            raise InputError("--seed applies only with --energy; the default has no randomness")
        return QuantileSketch(n, eps)

    def load(self, source: "Source") -> "_Ordered":
        """Open a stored sketch, and refuse a flag that contradicts it."""
        from sparsense.questions.stored import load
        from sparsense.sketches import EnergySketch, QuantileSketch
        from sparsense.sketches.linear import LinearSketch

        sketch = load(source, LinearSketch)
        if not isinstance(sketch, EnergySketch | QuantileSketch):
            raise InputError(f"{source.name} holds no quantiles. Read it with sparsense top.")
        stored = _Design(isinstance(sketch, EnergySketch), sketch.eps, sketch.n, sketch.seed)
        for name, given in vars(self).items():
            if given is not None and given != getattr(stored, name):
                raise IncompatibleError(
                    f"{source.name} is a stored {sketch!r}, so --{name} cannot apply. "
                    f"Leave --{name} out, or sketch the data again."
                )
        return sketch


@flags(table=table_flags, design=_Design)
def quantile(
    inputs: InputsArgument,
    *,
    table: TableOptions,
    shares: Annotated[
        list[float] | None,
        option("Q", "A share from 0 to 1. Repeat it for more. Default: 0.5.", "-q", "--quantile"),
    ] = None,
    design: _Design,
    output: Annotated[
        str | None, option("OUT.sps", "Also store the sketch, to add to others.", "-o", "--output")
    ] = None,
    form: Annotated[Format, option("table|csv|json", "Default: table.", "--format")] = Format.table,
) -> None:
    """Find quantiles of the weight along whole-number keys.

    \b
    Examples:
      sparsense quantile requests.csv --key milliseconds -q 0.5 -q 0.9 --n 65536
      sparsense quantile signal.csv --key sample --weight volts --energy
    """  # noqa: D301
    from sparsense.questions.stored import sum_stored
    from sparsense.report.verdict import note
    from sparsense.sketches import EnergySketch
    from sparsense.sketches.linear import provenance_of
    from sparsense.sketches.quantiles.ordered import shares as checked_shares

    asked = checked_shares(shares or [0.5]).tolist()
    if len(table.key) > 1:
        raise InputError("quantiles need one --key column, of whole numbers")
    if output == "-":
        raise InputError("the quantiles go to standard output. Give -o a file name.")
    with open_reader(table, None, inputs) as reader:
        side = reader.find(inputs)
        if output is not None:
            check_output(output, *(source.path for source in side.local))
        stored = sum_stored([side], design.load)
        sketch = reader.sketch([side], design.build() if stored is None else stored)
    caveats = provenance_of(sketch).caveats()
    if output is not None:
        sketch.save(output)
    rows = list(zip(asked, sketch.quantile(asked).tolist(), strict=True))
    of = "energy" if isinstance(sketch, EnergySketch) else "weight"
    if form is Format.json:
        entries = [{"quantile": share, "key": key} for share, key in rows]
        answer = {"of": of, "error": sketch.eps / 2, "entries": entries}
        print(json.dumps(answer | ({"caveats": caveats} if caveats else {})))
        return
    line = "{},{}" if form is Format.csv else "{:>8}  {}"
    print("\n".join(line.format(*row) for row in [("quantile", "key"), *rows]), flush=True)
    sure = "with high probability" if of == "energy" else "if no key's total is negative"
    say(f"Each share of the {of} is right to within {sketch.eps / 2:g}, {sure}.{note(caveats)}")
