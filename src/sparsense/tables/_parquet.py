"""Reads keys and weights from Parquet, so that they equal those of the same table as CSV."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparsense._typing import Array, Bools, Floats
from sparsense.errors import InputError
from sparsense.sketches.texts import Texts
from sparsense.tables._decimals import Decimals
from sparsense.tables.batches import Audit, Batch, KeyRule, Screen, make_batch, read_weights
from sparsense.tables.cells import texts_of
from sparsense.tables.columns import find_column, needs_key
from sparsense.tables.options import TableOptions
from sparsense.tables.sources import Content

_BATCH_ROWS = 1 << 17
_EMPTY = texts_of("").to_arrow()[0]


def read_parquet(
    content: Content, options: TableOptions, rule: KeyRule, tally: Audit, row_groups: range | None
) -> Iterator[Batch]:
    """Yield a file's batches, or those of some of its row groups."""
    name = content.name
    decimals = Decimals(options.decimal, "?", lambda message: tally.note(f"{name}: {message}"))
    try:
        for first, columns in _columns(content, options, tally, row_groups):
            screen = Screen(len(columns[0]), lambda row, at=first: f"{name}, row {at + row + 1}")  # type: ignore[misc]
            weight = columns.pop() if options.weight is not None else None
            keys = _keys(columns, rule, screen)
            weights = None if weight is None else _weights(weight, decimals, screen)
            screen.close(tally, skip_bad_rows=options.skip_bad_rows)
            yield make_batch(keys, weights, screen.good)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError):
            raise
        raise InputError(
            f"cannot read {name} as Parquet: {str(error).strip()[:200]}. "
            "If it is cut short or damaged, write it again."
        ) from None


def _columns(
    content: Content, options: TableOptions, tally: Audit, row_groups: range | None
) -> Iterator[tuple[int, list[Any]]]:
    """Yield the number of rows before each batch, and its key columns and weight column."""
    file = pq.ParquetFile(content.file, buffer_size=1 << 20, pre_buffer=False)
    stored = [leaf for field in file.schema_arrow for leaf in _leaves(field)]
    partitions = _partitions(content.name)
    names = [field.name for field in stored]
    names += [name for name in partitions if name not in names]
    if not options.key and (len(stored) != 1 or options.weight is not None):
        raise needs_key(content.name, names)
    found = [find_column(name, names, content.name, tally.note) for name in options.columns or "1"]
    for field in (stored[index] for index in found if index < len(stored)):
        if pa.types.is_nested(field.type):
            raise InputError(
                f"{content.name}: column {field.name!r} holds {field.type}, not single values. "
                "Choose another."
            )
    wanted = list(dict.fromkeys(names[index] for index in found if index < len(stored)))
    if any(names.count(name) > 1 for name in wanted):
        raise InputError(f"{content.name} has two columns of one name. Rename one of them.")
    groups = range(file.num_row_groups) if row_groups is None else row_groups
    first = sum(file.metadata.row_group(group).num_rows for group in range(groups.start))
    # Arrow holds on to what an iterator has read, so each row group gets its own.
    for group in groups:
        for batch in file.iter_batches(
            _BATCH_ROWS, [group], wanted or names[:1], use_threads=False
        ):
            table = pa.Table.from_batches([batch])
            while any(pa.types.is_struct(field.type) for field in table.schema):
                table = table.flatten()
            columns = [
                _plain(table[names[index]].chunk(0))
                if index < len(stored)
                else pa.repeat(texts_of(partitions[names[index]]).to_arrow()[0], len(batch))
                for index in found
            ]
            yield first, columns
            first += len(batch)


def _leaves(field: Any) -> list[Any]:
    if not pa.types.is_struct(field.type):
        return [field]
    return [leaf for child in field.flatten() for leaf in _leaves(child)]


def _partitions(path: str) -> dict[str, str]:
    """Return the columns that folders such as ``day=2025-01-31`` stand for."""
    found = (re.fullmatch("([^=]+)=(.*)", part) for part in PurePath(path).parts[:-1])
    return {
        unquote(part[1]): unquote(part[2]).replace("__HIVE_DEFAULT_PARTITION__", "")
        for part in found
        if part
    }


def _plain(column: Any) -> Any:
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _nulls(column: Any) -> Bools:
    return np.from_dlpack(column.is_null().cast(pa.uint8())).astype(np.bool_)


def _floats(column: Any) -> Floats:
    column = column.cast(pa.float64(), safe=False)
    return np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)


def _texts(column: Any) -> Texts:
    """Write a column as text, with nulls empty. Bytes pass unchecked."""
    kind = column.type
    if "binary" in str(kind):
        column = column.cast(pa.large_binary()).view(pa.large_string())
    column = column.cast(pa.large_string())
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        column = pc.replace_substring_regex(column, r"\.0+(\D|$)", r"\1")
    return Texts.from_arrow(pc.coalesce(column, _EMPTY) if column.null_count else column)


def _keys(columns: list[Any], rule: KeyRule, screen: Screen) -> Texts | Array:
    columns = [_whole(column, screen) for column in columns]
    only = columns[0]
    integers = len(columns) == 1 and pa.types.is_integer(only.type) and not only.null_count
    if integers and rule.key_type != "text":
        return rule.in_range(np.from_dlpack(only), screen)
    return rule.keys([_texts(column) for column in columns], screen)


def _whole(column: Any, screen: Screen) -> Any:
    """Turn floats back into the ids they were: pandas stores integers with gaps as floats."""
    if not pa.types.is_floating(column.type):
        return column
    values = _floats(column)
    screen.skip(_nulls(column) | np.isnan(values))
    exact_below = 2.0 ** (np.finfo(f"f{column.type.bit_width // 8}").nmant + 1)
    screen.refuse(
        (values != np.rint(values)) | (np.abs(values) >= exact_below),
        lambda row: f"the key {values[row]} is a float, which cannot name a key exactly",
    )
    return column.cast(pa.float64()).cast(pa.int64(), safe=False)


def _weights(column: Any, decimals: Decimals, screen: Screen) -> Floats:
    kind = column.type
    if pa.types.is_decimal(kind):
        column = column.cast(pa.string()).cast(pa.float64())  # The direct cast misrounds.
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)):
        return read_weights(_texts(column), decimals, screen)
    values = _floats(column)
    if column.null_count:
        screen.skip(_nulls(column))
    screen.refuse(~np.isfinite(values), lambda row: f"the weight {values[row]} is not finite")
    return values
