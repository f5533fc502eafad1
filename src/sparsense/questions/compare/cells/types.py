"""What a column's type is, in the terms that matter to a comparison."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from sparsense.tables.table import Table


class TypeFamily(Enum):
    """Types whose cells are compared in the same way."""

    UNTYPED = auto()  # A column of a text file or a workbook, or one whose cells differ in type.
    NULL = auto()  # Nothing but nulls, which says nothing about the type.
    TEXT = auto()
    BINARY = auto()
    BOOLEAN = auto()
    INTEGER = auto()
    FRACTION = auto()  # Floats and decimals.
    TIME = auto()  # Timestamps and dates.
    INTERVAL = auto()
    JSON = auto()
    LIST = auto()
    PRINTED = auto()  # A database's own type, such as inet or ltree, which arrives as it prints.
    OTHER = auto()


class ColumnType(NamedTuple):
    """A column's family, its type's name for people, and `TypedTable.source_type`.

    ``items`` is the family of a list's innermost items.
    """

    family: TypeFamily
    name: str = ""
    source: str = ""
    items: TypeFamily | None = None


UNTYPED = ColumnType(TypeFamily.UNTYPED)
# Types that reach us as strings or bytes, by their names in their source.
_BY_SOURCE = {
    name: family
    for family, names in {
        TypeFamily.UNTYPED: ("mixed", "folder name"),
        TypeFamily.TEXT: ("text", "varchar", "bpchar", "char", "name", "citext"),
        TypeFamily.BOOLEAN: ("bool",),
        TypeFamily.FRACTION: ("numeric", "money", "decimal"),
        TypeFamily.INTERVAL: ("interval",),
        TypeFamily.JSON: ("json", "jsonb", "record"),
    }.items()
    for name in names
}
_PLAIN_NAMES = {
    "halffloat": "float16",
    "float": "float32",
    "double": "float64",
    "bool": "boolean",
    "date32[day]": "date",
    "extension<arrow.uuid>": "uuid",
}


def type_of(table: Table, column: int) -> ColumnType:
    """Return the type of one of a table's stored columns."""
    if not hasattr(table, "column_type"):
        return UNTYPED
    kind, source = table.column_type(column)
    if source.endswith("[]"):
        items = _BY_SOURCE.get(source.rstrip("[]"), TypeFamily.OTHER)
        return ColumnType(TypeFamily.LIST, "list", source, items)
    family = _BY_SOURCE.get(source) or _family_of(kind)
    if family is TypeFamily.LIST:
        while _family_of(kind) is TypeFamily.LIST:
            kind = kind.value_type
        return ColumnType(family, "list", source, _family_of(kind))
    if family is TypeFamily.TEXT and source and source not in _BY_SOURCE:
        return ColumnType(TypeFamily.PRINTED, source, source)
    return ColumnType(family, _name_of(kind, family, source), source)


def common_type(types: Sequence[ColumnType]) -> ColumnType:
    """Return the type of a column that several files of one side have."""
    first, *others = (
        dict.fromkeys(one for one in types if one.family is not TypeFamily.NULL) or types
    )
    if any((one.family, one.items) != (first.family, first.items) for one in others):
        return UNTYPED
    names = dict.fromkeys(one.name for one in (first, *others))
    source = first.source if all(one.source == first.source for one in others) else ""
    return first._replace(name=" or ".join(names), source=source)


def _family_of(kind: Any) -> TypeFamily:
    from pyarrow import types

    tests = {
        TypeFamily.NULL: (types.is_null,),
        TypeFamily.TEXT: (types.is_string, types.is_large_string, types.is_string_view),
        TypeFamily.BINARY: (types.is_binary, types.is_large_binary, types.is_fixed_size_binary),
        TypeFamily.BOOLEAN: (types.is_boolean,),
        TypeFamily.INTEGER: (types.is_integer,),
        TypeFamily.FRACTION: (types.is_floating, types.is_decimal),
        TypeFamily.TIME: (types.is_timestamp, types.is_date),
        TypeFamily.INTERVAL: (types.is_duration, types.is_interval),
        TypeFamily.JSON: (types.is_map, types.is_struct),
        TypeFamily.LIST: (lambda kind: types.is_nested(kind) and not types.is_union(kind),),
    }
    if types.is_dictionary(kind):
        return _family_of(kind.value_type)
    matching = (family for family in tests if any(test(kind) for test in tests[family]))
    return next(matching, TypeFamily.OTHER)


def _name_of(kind: Any, family: TypeFamily, source: str) -> str:
    """Name a type so that the ways of storing the same values have one name."""
    if family in (TypeFamily.UNTYPED, TypeFamily.NULL):
        return ""
    if family in (TypeFamily.TEXT, TypeFamily.BINARY, TypeFamily.INTERVAL, TypeFamily.JSON):
        return family.name.lower()
    if hasattr(kind, "tz"):
        return "timestamp with a zone" if kind.tz else "timestamp"
    if hasattr(kind, "precision"):
        return f"decimal({kind.precision}, {kind.scale})"
    if source in ("numeric", "money", "decimal"):
        return source
    return getattr(kind, "type_name", None) or _PLAIN_NAMES.get(str(kind), str(kind))
