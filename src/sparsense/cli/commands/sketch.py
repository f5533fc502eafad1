"""``sparsense sketch``."""

from sparsense.cli._storing import MaxSizeOption, parse_size, save_within
from sparsense.cli.flags.declare import flags
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.cli.flags.sketch import (
    InputsArgument,
    OutputOption,
    check_stored_output,
    cluster_flags,
    find_sides,
    open_reader,
    say_row_counts,
)
from sparsense.cli.flags.table import DatabaseFlags, database_flags, table_flags
from sparsense.tables.query.options import TableOptions


@flags(table=table_flags, design=design_flags, database=database_flags, cluster=cluster_flags)
def sketch(
    inputs: InputsArgument,
    *,
    output: OutputOption,
    max_size: MaxSizeOption = None,
    design: DesignFlags,
    table: TableOptions,
    database: DatabaseFlags,
    cluster: str | None,
) -> None:
    """Summarise tables or logs in a small sketch file.

    \b
    Examples:
      sparsense sketch monday.csv --key user --weight bytes -o monday.sps
      sparsense sketch access.log --key path --max-size 8KiB -o paths.sps
    """  # noqa: D301
    from sparsense.questions.stored import sum_stored

    max_bytes = parse_size(max_size)
    check_stored_output(output)
    with open_reader(table, cluster, inputs) as reader:
        [side] = find_sides(reader, inputs, database)
        check_stored_output(output, *(source.path for source in (*side.local, *side.remote)))
        stored = sum_stored([side], design.load)
        total = reader.sketch([side], design.build() if stored is None else stored)
    say_row_counts(reader)
    save_within(total, output, max_bytes)
