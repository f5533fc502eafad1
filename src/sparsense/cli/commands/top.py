"""``sparsense top``."""

from sparsense.cli._answer import AnswerFlags, answer, answer_flags
from sparsense.cli.flags.declare import flags
from sparsense.cli.flags.design import DesignFlags, design_flags
from sparsense.cli.flags.sketch import InputsArgument, cluster_flags
from sparsense.cli.flags.table import DatabaseFlags, database_flags, table_flags
from sparsense.tables.query.options import TableOptions


@flags(
    table=table_flags,
    asked=answer_flags,
    database=database_flags,
    design=design_flags,
    cluster=cluster_flags,
)
def top(
    inputs: InputsArgument,
    *,
    table: TableOptions,
    asked: AnswerFlags,
    database: DatabaseFlags,
    design: DesignFlags,
    cluster: str | None,
) -> None:
    """Show the keys with the largest totals, from data or sketches.

    \b
    Examples:
      sparsense top monday.csv --key user --weight bytes --limit 10
      sparsense top access.log.gz --key path --where 'status>=500'
      sparsense top monday.sps tuesday.sps --format json
    """  # noqa: D301
    answer(inputs, table, asked, design, database, cluster)
