"""Reads polars frames."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sparsense.tables.typed.frames import FrameTable
from sparsense.tables.typed.stored import BATCH_ROWS


class PolarsTable(FrameTable):
    """A frame, a lazy frame or a series. A lazy query runs anew at each pass."""

    def __init__(self, name: str, frame: Any) -> None:
        import polars as pl

        frame = frame.to_frame() if isinstance(frame, pl.Series) else frame
        schema = frame.collect_schema()
        casts = {name: _portable(kind) for name, kind in schema.items() if "128" in str(kind)}
        self._frame = frame.cast(casts) if casts else frame
        empty = pl.DataFrame(schema=self._frame.collect_schema())
        super().__init__(name, pa.RecordBatchReader.from_stream(empty).schema)

    def _pieces(self, outer: list[int]) -> Iterator[list[Any]]:
        import polars as pl

        chosen = self._frame.select(pl.nth(outer))
        if isinstance(chosen, pl.DataFrame):
            frames = chosen.iter_slices(BATCH_ROWS)
        elif hasattr(chosen, "collect_batches"):
            frames = chosen.collect_batches(chunk_size=BATCH_ROWS)
        else:
            frames = chosen.collect().iter_slices(BATCH_ROWS)
        for frame in frames:
            for batch in pa.RecordBatchReader.from_stream(frame):
                yield batch.columns


def _portable(kind: Any) -> Any:
    """Return a polars type with text for its 128-bit integers, which Arrow lacks."""
    import polars as pl

    if isinstance(kind, pl.Struct):
        return pl.Struct({field.name: _portable(field.dtype) for field in kind.fields})
    if isinstance(kind, pl.List | pl.Array):
        return pl.List(_portable(kind.inner))
    return pl.String if str(kind) in ("Int128", "UInt128") else kind
