"""Sketching Dask dataframes and arrays."""

import functools
import operator
from typing import Any, TypeVar

import numpy as np

from sparsense._extras import require_extra
from sparsense.errors import InputError, InputTypeError
from sparsense.sketches.linear import LinearSketch
from sparsense.sketches.opening import open_any
from sparsense.sketches.quantiles.percentile import PercentileSketch

_AnySketch = TypeVar("_AnySketch", bound=LinearSketch | PercentileSketch)
# How many results one task adds. More makes fewer tasks, but brings more sketches to one worker.
_FAN_IN = 8


def sketch_partitions(
    data: Any, sketch: _AnySketch, key: Any = None, weight: Any = None, *, value: Any = None
) -> _AnySketch:
    """Sketch each partition of a Dask collection where it lies, and add the sketches in a tree.

    The work runs on the current Dask client, or on Dask's default scheduler if there is none. Only
    sketches cross the network, and a task that Dask retries counts once.

    Parameters
    ----------
    data
        A Dask dataframe, or a Dask series or one-dimensional array of keys.
    sketch
        The design. It is not changed, and its contents count once in the result.
    key
        For a dataframe, the label of the keys' column.
    weight
        For a dataframe, the label of the weights' column. For a series or array, a series or array
        of the same length. By default each row weighs 1.
    value
        For a `PercentileSketch` and a dataframe, the label of the values' column. ``key`` is then
        optional. A series or array is itself the values.

    Returns
    -------
    Sketch
        ``sketch`` plus all the rows.
    """
    dask = require_extra("dask", "dask")
    if not isinstance(sketch, LinearSketch | PercentileSketch):
        raise InputTypeError(f"sketch must be a sketch, not {type(sketch).__name__}")
    if not (dask.is_dask_collection(data) and hasattr(data, "ndim")):
        raise InputTypeError(
            f"data must be a Dask dataframe, series or array, not {type(data).__name__}. "
            "For data in memory, use Sketch.update."
        )
    columns = _named_columns(sketch, key, weight, value)
    template = sketch.empty_like().to_bytes()
    if data.ndim == 2 and hasattr(data, "columns"):
        parts = _sketch_frame(dask, template, data, columns)
    elif key is not None or value is not None:
        raise InputError(
            "key and value name a dataframe's columns. A series or array is itself the keys, or "
            "for percentiles the values."
        )
    elif hasattr(data, "chunks"):
        parts = _sketch_array(dask, template, data, weight)
    elif weight is None:
        parts = _sketch_frame(dask, template, data.to_frame("key"), {"key": "key"})
    elif hasattr(weight, "to_frame") and dask.is_dask_collection(weight):
        frame = data.to_frame("key").assign(weight=weight)
        parts = _sketch_frame(dask, template, frame, {"key": "key", "weight": "weight"})
    else:
        raise InputTypeError("the weights of a Dask series must be a Dask series too")
    return sketch + tree(dask, parts, operator.add).compute()  # type: ignore[no-any-return]


def _named_columns(sketch: Any, key: Any, weight: Any, value: Any) -> dict[str, Any]:
    """Return the labels of the columns that the sketch's ``update`` takes, in its order."""
    if isinstance(sketch, PercentileSketch):
        if weight is not None:
            raise InputError("a PercentileSketch takes value, not weight: each row counts once")
        return {"value": value} if key is None else {"value": value, "key": key}
    if value is not None:
        raise InputError("value applies to a PercentileSketch. Give this sketch a weight.")
    return {"key": key} if weight is None else {"key": key, "weight": weight}


def tree(dask: Any, parts: list[Any], combine: Any) -> Any:
    """Combine delayed results in order, a few at a time.

    The tree's shape depends only on the number of parts, so fractional weights round the same way
    on any cluster.
    """
    merge = dask.delayed(_merge)
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [merge(combine, *parts[start : start + _FAN_IN]) for start in starts]
    return parts[0]


def _merge(combine: Any, *results: Any) -> Any:
    return functools.reduce(combine, results)


def _sketch_frame(dask: Any, template: bytes, frame: Any, named: dict[str, Any]) -> list[Any]:
    """Return a delayed sketch of each partition. ``template`` is an empty sketch's bytes."""
    columns, labels = list(frame.columns), list(named.values())
    for argument, label in named.items():
        if dask.is_dask_collection(label) or columns.count(label) != 1:
            raise InputError(
                f"{argument} must name one column of the dataframe, not {label!r:.80}. "
                f"The columns are {', '.join(map(repr, columns))}."
            )
    # Mapping before leaving the dataframe lets Dask fuse reading with sketching, so that it never
    # moves a partition to another worker.
    sketches = frame[list(dict.fromkeys(labels))].map_partitions(
        _sketch_rows, template, labels, meta=(None, object), enforce_metadata=False
    )
    return [dask.delayed(operator.getitem)(part, 0) for part in sketches.to_delayed()]


def _sketch_array(dask: Any, template: bytes, keys: Any, weights: Any) -> list[Any]:
    if keys.ndim != 1:
        raise InputError(f"keys must be one-dimensional, not of shape {keys.shape}")
    columns = [keys]
    if weights is not None:
        weights = require_extra("dask.array", "dask").asanyarray(weights)
        # After a filter, Dask gives an array's length as NaN. Only the chunks can be counted.
        unknown = weights.ndim == 1 and np.isnan([keys.size, weights.size]).any()
        fits = weights.numblocks == keys.numblocks if unknown else weights.shape == keys.shape
        if not fits:
            raise InputError(
                f"keys and weights differ in shape ({keys.shape} and {weights.shape}). Give one "
                "weight for each key, after compute_chunk_sizes() if a length is unknown."
            )
        columns.append(weights if unknown else weights.rechunk(keys.chunks))
    sketches = require_extra("dask.array", "dask").map_blocks(
        functools.partial(_sketch_columns, template),
        *columns,
        chunks=(1,),
        meta=np.empty(0, object),
    )
    return [dask.delayed(operator.getitem)(part, 0) for part in sketches.to_delayed()]


def _sketch_rows(rows: Any, template: bytes, labels: list[Any]) -> Any:
    import pandas as pd

    return pd.Series(_sketch_columns(template, *(rows[label] for label in labels)))


def _sketch_columns(template: bytes, *columns: Any) -> Any:
    """Return a fresh sketch in an array of one. Nothing shared changes, so a retry is harmless."""
    sketch = open_any(template)
    if isinstance(sketch, LinearSketch):
        sketch.update(*columns, threads=1)
    else:
        sketch.update(*columns)
    holder = np.empty(1, object)
    holder[0] = sketch
    return holder
