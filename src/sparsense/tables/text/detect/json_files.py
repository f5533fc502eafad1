"""Recognises JSON Lines and other JSON that holds a list of objects, and names the fields."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from sparsense._limits import JSON_DEPTH
from sparsense.tables.query.columns import as_position, plain_name, split_suffix
from sparsense.tables.text.detect.delimiters import sample_lines
from sparsense.tables.text.forms import JSON, Layer, NamedForm

_SUFFIXES = (".jsonl", ".ndjson")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
# How many lines and list items give their names. Others are found if they are asked for, so these
# only trade the time to start against what `info` shows.
_MOST_LINES = 2000
_MOST_ITEMS = 3
# Longer names are not taken apart, as the memory for their prefixes grows with the square.
_NAME_CHARS = 1000


def is_folded_json(data: bytes) -> bool:
    """Say whether text starts a JSON list of objects, or an object over several lines."""
    start = data[:4096].removeprefix(_BYTE_ORDER_MARK).lstrip()
    pattern = rb'\[\s*(\{\s*["}]|\]\s*$)|\{\s*[\r\n]\s*"'
    return start[:1] in (b"[", b"{") and bool(re.match(pattern, start))


def find_envelope(data: bytes, asked: Sequence[str], *, glance: bool) -> str | None:
    """Return the field that holds the rows, if the text is like ``{"Records": [{...}, ...]}``.

    It does if a name that was asked for is in its items, and none is in the object around them.
    Failing that, it does if the text is one object, and the list is its only field or is long.
    With no names asked for, only a ``glance`` may take the list for the table.
    """
    data = data.removeprefix(_BYTE_ORDER_MARK)
    if data[:4096].lstrip()[:1] != b"{" or not re.search(rb'"\s*:\s*\[\s*[{\]]', data[: 1 << 16]):
        return None
    fields, is_alone = _first_object(data.decode(errors="replace"))
    lists = {
        name: {plain_name(field) for item in items[:_MOST_LINES] for field in item}
        for name, items in fields.items()
        if isinstance(items, list) and all(isinstance(item, dict) for item in items[:_MOST_LINES])
    }
    bases = _bases(asked)
    roots = {plain_name(part) for name in bases for part in (name, name.split(".")[0])}
    if roots & set(map(plain_name, fields)):
        return None
    holding = [name for name, inner in lists.items() if roots & inner]
    if not holding and is_alone and (bases or glance):
        holding = [name for name in lists if len(fields) == 1 or len(fields[name]) > _MOST_ITEMS]
    return holding[0] if len(holding) == 1 else None


def _first_object(text: str) -> tuple[dict[str, Any], bool]:
    """Return the first object's fields, and whether it is the only object.

    If the text ends within it, return the fields so far, and the first item of a list that is cut.
    """
    import json

    decoder, fields = json.JSONDecoder(parse_int=str, strict=False), {}
    at = text.index("{") + 1
    while key := re.compile(r'[\s,]*"([^"\\]*)"\s*:\s*').match(text, at):
        try:
            fields[key[1]], at = decoder.raw_decode(text, key.end())
        except (ValueError, RecursionError):
            try:
                item = re.compile(r"\[\s*").match(text, key.end())
                fields[key[1]] = [decoder.raw_decode(text, item.end())[0]] if item else None
            except (ValueError, RecursionError):
                return {}, False
            return fields, True
    return fields, text[at:].strip() == "}"


def json_form(data: bytes, suffix: str, asked: Sequence[str], *, whole: bool) -> NamedForm | None:
    """Recognise JSON Lines. With ``whole`` a list is one value, and else its items are columns."""
    declared = suffix in _SUFFIXES or data[:99].lstrip(b"\xef\xbb\xbf \t\r\n")[:2] == b'{"'
    if not declared and b"{" not in data[:4096]:
        return None
    lines = sample_lines(data, _MOST_LINES)
    names, objects = names_in(lines, whole=whole)
    if not objects or 2 * objects < len(lines):
        bases = [split_suffix(name)[0] for name in asked]
        return NamedForm([Layer(JSON, list(dict.fromkeys(bases)))]) if declared else None
    return NamedForm([Layer(JSON, names)])


def names_in(lines: Sequence[str], *, whole: bool) -> tuple[list[str], int]:
    """Return the names of the fields in some lines, and how many of those are JSON objects."""
    objects = [list(_leaves(fields, "", 1, whole)) for fields in _objects_in(lines)]
    return list(dict.fromkeys(name for names in objects for name in names)), len(objects)


def only_leaves(names: Sequence[str]) -> list[str]:
    """Drop each name that has fields below it in some other line, where it is no single value."""
    parents = _parents(names)
    return [name for name in names if name not in parents]


def _parents(names: Sequence[str]) -> set[str]:
    return {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name[:_NAME_CHARS])}


def _bases(asked: Sequence[str]) -> list[str]:
    """Return the names among some columns, without suffixes such as ``:hour``."""
    bases = dict.fromkeys(split_suffix(name)[0] for name in asked)
    return [name for name in bases if as_position(name) is None]


def unseen_fields(names: Sequence[str], asked: Sequence[str]) -> list[str]:
    """Return the names that were asked for and are not among these, but may come in later lines."""
    known = set(map(plain_name, (*names, *_parents(names))))
    return [
        name
        for name in _bases([name for name in asked if plain_name(name) not in known])
        if plain_name(name) not in known
    ]


def has_key(name: str, data: bytes) -> bool:
    """Say whether the last part of a dotted name is anywhere in some JSON."""
    import json

    last = re.sub(r"(\.[0-9]+)+$", "", name).split(".")[-1]
    spellings = (json.dumps(last, ensure_ascii=escaped) for escaped in (True, False))
    return any(spelled.encode(errors="replace") in data for spelled in spellings)


def _objects_in(lines: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Decode those of the lines that are JSON objects."""
    import json

    # Making a decoder, or failing in one, costs more than decoding a short line.
    decoder = json.JSONDecoder(parse_int=str, strict=False)
    for line in lines:
        if (text := line.strip("\ufeff \t,")).lstrip().startswith("{"):
            try:
                yield decoder.decode(text)
            except (ValueError, RecursionError):
                continue


def _leaves(value: Any, prefix: str, depth: int, whole: bool) -> Iterator[str]:
    items = value.items() if isinstance(value, dict) else enumerate(value[:_MOST_ITEMS])
    for name, item in items:
        nested = isinstance(item, dict if whole else dict | list) and item
        if nested and depth < JSON_DEPTH and (whole or len(prefix) < _NAME_CHARS):
            yield from _leaves(item, f"{prefix}{name}.", depth + 1, whole)
        else:
            yield f"{prefix}{name}"
