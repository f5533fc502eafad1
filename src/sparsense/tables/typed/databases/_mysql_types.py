"""How each MySQL type is asked for, and turned from the server's text into an Arrow column."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pymysql.constants import FIELD_TYPE, FLAG

from sparsense.values.arrow import array_of, nulls_of, spelled_type, values_of
from sparsense.values.spelling import spell_numbers
from sparsense.values.texts import Texts

_BINARY_CHARSET = 63
_DECIMAL128_DIGITS = 38
_INTEGERS = (
    FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24, FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG,
    FIELD_TYPE.YEAR,
)  # fmt: skip


def _cast(texts: Any, kind: Any) -> Any:
    return texts.cast(kind)


class Transfer(NamedTuple):
    """A column's Arrow type, the conversion from text to it, and the SQL that asks for the text."""

    kind: Any
    convert: Callable[[Any, Any], Any] = _cast
    sql: str = "{0}"
    source_type: str = ""


def transfer_for(field: Any) -> Transfer:
    """Choose by PyMySQL's description of a result's column."""
    code = field.type_code
    if code in _INTEGERS:
        past_int64 = code == FIELD_TYPE.LONGLONG and field.flags & FLAG.UNSIGNED
        return Transfer(pa.uint64() if past_int64 else pa.int64())
    if code in (FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL):
        # A computed column can hold more digits than its description says.
        if field.org_name and field.length <= _DECIMAL128_DIGITS:
            return Transfer(pa.decimal128(_DECIMAL128_DIGITS, field.scale), _decimals)
        return Transfer(spelled_type("number"), _wide_decimals, source_type="numeric")
    if code in _BY_CODE:
        return _BY_CODE[code]
    return Transfer(pa.large_binary() if field.charsetnr == _BINARY_CHARSET else pa.large_string())


def is_long_text(field: Any) -> bool:
    """Say whether a result's column is a LONGTEXT."""
    return bool(field.length > 1 << 30 and field.charsetnr != _BINARY_CHARSET)


def _decimals(texts: Any, kind: Any) -> Any:
    try:
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return _wide_decimals(texts, spelled_type("number"))


def _wide_decimals(texts: Any, kind: Any) -> Any:
    return array_of(spell_numbers(Texts.from_arrow(texts)), nulls_of(texts), kind)


def _single_floats(texts: Any, kind: Any) -> Any:
    return texts.cast(pa.float64()).cast(kind)


def _dates(texts: Any, kind: Any) -> Any:
    """Convert dates and timestamps. A batch with one like 0000-00-00 or 2025-02-30 stays text."""
    in_utc = bool(getattr(kind, "tz", None))
    try:
        return texts.cast(pa.timestamp("us") if in_utc else kind).view(kind)
    except pa.ArrowInvalid:
        texts = _with_our_fractions(texts)
    if in_utc:  # A zero timestamp is no instant, and so has no zone.
        texts = pc.replace_substring_regex(texts, r"^([1-9].*)$", r"\1Z")
    return pa.ExtensionArray.from_storage(spelled_type("time"), texts)


def _times(texts: Any, kind: Any) -> Any:
    """Convert times of day. A batch with one like -01:00:00 or 838:59:59 stays text."""
    try:
        instants = pc.utf8_replace_slice(texts, 0, 0, "1970-01-01 ").cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        return pa.ExtensionArray.from_storage(spelled_type("time"), _with_our_fractions(texts))
    return array_of(values_of(instants, np.int64), nulls_of(texts), kind)


def _with_our_fractions(texts: Any) -> Any:
    """Give seconds 0, 3 or 6 places, as every typed time is spelled."""
    padded = pc.replace_substring_regex(texts, r"(\.\d+)$", r"\100000")
    six_places = pc.replace_substring_regex(padded, r"(\.\d{6})\d*$", r"\1")
    return pc.replace_substring_regex(six_places, r"\.000000$|(\.\d{3})000$", r"\1")


_BY_CODE = {
    # The server prints a FLOAT with only six digits, and rounds a DOUBLE(M, D). A product has all.
    FIELD_TYPE.FLOAT: Transfer(pa.float32(), _single_floats, "{0} * 1e0"),
    FIELD_TYPE.DOUBLE: Transfer(pa.float64(), sql="{0} * 1e0"),
    FIELD_TYPE.BIT: Transfer(pa.uint64(), sql="CAST({0} AS UNSIGNED)"),
    FIELD_TYPE.DATE: Transfer(pa.date32(), _dates),
    FIELD_TYPE.NEWDATE: Transfer(pa.date32(), _dates),
    FIELD_TYPE.DATETIME: Transfer(pa.timestamp("us"), _dates),
    FIELD_TYPE.TIMESTAMP: Transfer(pa.timestamp("us", "UTC"), _dates),
    FIELD_TYPE.TIME: Transfer(pa.time64("us"), _times),
    FIELD_TYPE.JSON: Transfer(pa.large_string(), source_type="json"),
    FIELD_TYPE.NULL: Transfer(pa.large_string()),
}
