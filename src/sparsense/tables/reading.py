"""Reads any table as batches of keys and weights."""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, TypeVar

import numpy as np
import pyarrow as pa

from sparsense._typing import PathLike
from sparsense.sketches.linear import LinearSketch
from sparsense.tables._text import TextTable
from sparsense.tables.batches import Audit, Batch, KeyRule
from sparsense.tables.options import TableOptions
from sparsense.tables.sources import Content, Source

_MOST_HELD_BYTES = 48 << 20
_Table = TypeVar("_Table", bound=TextTable)


def read_batches(
    source: Source | PathLike,
    options: TableOptions,
    tally: Audit,
    *,
    key_type: str = "text",
    n: int | None = None,
    row_groups: range | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Iterator[Batch]:
    """Yield a file's keys and weights, and count its rows in ``tally``.

    ``row_groups`` picks a part of a Parquet file. ``on_progress`` gets the bytes read so far.
    """
    source = source if isinstance(source, Source) else Source(source)
    before = tally.rows + tally.missing + tally.bad
    for content in source.contents():
        for batch in _batches(content, options, KeyRule(key_type, n), tally, row_groups):
            if on_progress:
                on_progress(source.position)
            if len(batch.weights):
                yield batch
    if tally.rows + tally.missing + tally.bad == before and source.kind != "parquet":
        tally.note(f"{source.name} has no rows of data")


def _batches(
    content: Content, options: TableOptions, rule: KeyRule, tally: Audit, row_groups: range | None
) -> Iterator[Batch]:
    if content.kind == "parquet":
        from sparsense.tables._parquet import read_parquet

        return read_parquet(content, options, rule, tally, row_groups)
    table, file = open_text(TextTable, content, options, tally)
    return (table.batch(rows, rule) for rows in table.blocks(file))


def open_text(
    kind: type[_Table], content: Content, options: TableOptions, tally: Audit
) -> tuple[_Table, IO[bytes]]:
    """Return a reader for a text file or a workbook, and the stream to give it."""
    if content.kind != "workbook":
        return kind(content.name, content.suffix, options, tally), content.file
    from sparsense.tables._workbook import sheet_as_csv

    file = sheet_as_csv(content, options.sheet, tally.note)
    options = dataclasses.replace(options, delimiter=",", encoding="utf-8")
    return kind(content.name, ".csv", options, tally, typed=True), file


def sized_for(sketch: LinearSketch, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Join batches for a large sketch, whose table of names costs the same at every update."""
    held: list[Batch] = []
    rows = size = 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + len(batch.keys), size + batch.keys.nbytes
        if rows >= 2 * sketch._shape.capacity or size >= _MOST_HELD_BYTES:
            yield _joined(held)
            held, rows, size = [], 0, 0
    if held:
        yield _joined(held)


def _joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    keys, weights = zip(*batches, strict=True)
    return Batch(pa.concat_arrays(keys), np.concatenate(weights))


def overlap(batches: Iterator[Batch], use: Callable[[Batch], None]) -> None:
    """Use each batch on a second thread while the next is read. The order is always the file's."""
    with ThreadPoolExecutor(1) as pool:
        waiting: list[Future[None]] = []
        for batch in batches:
            waiting.append(pool.submit(use, batch))
            if len(waiting) > 2:
                waiting.pop(0).result()
        for future in waiting:
            future.result()


def add_table(
    sketch: LinearSketch,
    source: Source | PathLike,
    options: TableOptions,
    *,
    row_groups: range | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Audit:
    """Add a file's rows to a sketch. After an error the sketch holds only some of them."""
    tally = Audit()
    batches = read_batches(
        source,
        options,
        tally,
        key_type=sketch._shape.key_type,
        n=sketch.n,
        row_groups=row_groups,
        on_progress=on_progress,
    )
    overlap(sized_for(sketch, batches), lambda batch: sketch.update(*batch, threads=1))
    return tally
