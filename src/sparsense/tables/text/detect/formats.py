"""Knows JSON and the usual logs by their first lines, and the names of their fields."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sparsense._limits import JSON_DEPTH
from sparsense.tables.query.columns import plain_name, split_suffix
from sparsense.tables.text.detect.delimiters import first_lines

JSON = "JSON"
ACCESS = "Common or Combined Log Format"
SYSLOG = "syslog"
LOGFMT = "logfmt"
W3C = "W3C log"
ZEEK = "Zeek log"

_JSON_SUFFIXES = (".jsonl", ".ndjson")
_MOST_ITEMS = 3
_ACCESS_NAMES = "client user time method path query status bytes referrer agent"
_ACCESS = r'\S.* \[\d[^][]*:\d\d[^][]*\] ".*" (\d{3}|-) (\d+|-)( |$)'
_SYSLOG = r"(<\d+>(1 )?)?([A-Z][a-z]{2} +\d\d? |\d{4}-\d\d-\d\dT)\d\d:\d\d:\d\d[-+.:\dZ]* \S+ "
_PAIR = r'(?:^|\s)([^\s="]+)=(?:"(?:[^"\\]|\\.)*"|\S*)'


class NamedForm(NamedTuple):
    """A format whose lines have named fields. It is ``certain`` if the very first line is one."""

    title: str
    names: list[str]
    certain: bool = True
    first_header: Sequence[str] = ()


def _lines(data: bytes, most: int) -> list[str]:
    lines = first_lines(data).removeprefix(b"\xef\xbb\xbf").splitlines()[:most]
    return [
        line.decode(errors="replace").strip() for line in lines if 0 < len(line.strip()) < 1 << 20
    ]


def is_folded_json(data: bytes) -> bool:
    """Say whether text starts a JSON list of objects, or an object over several lines."""
    start = data[:4096].removeprefix(b"\xef\xbb\xbf").lstrip()
    pattern = rb'\[\s*(\{\s*["}]|\]\s*$)|\{\s*[\r\n]\s*"'
    return start[:1] in (b"[", b"{") and bool(re.match(pattern, start))


def json_form(data: bytes, suffix: str, asked: Sequence[str], *, whole: bool) -> NamedForm | None:
    """Recognise JSON Lines. With ``whole`` a list is one value, and else its items are columns."""
    declared = suffix in _JSON_SUFFIXES or data[:99].lstrip(b"\xef\xbb\xbf \t\r\n")[:2] == b'{"'
    if not declared and b"{" not in data[:4096]:
        return None
    lines = _lines(data, 2000)
    objects = [names for line in lines if (names := json_names(line, whole=whole)) is not None]
    bases = [split_suffix(name)[0] for name in asked]
    if not objects or 2 * len(objects) < len(lines):
        return NamedForm(JSON, list(dict.fromkeys(bases))) if declared else None
    names = list(dict.fromkeys(name for names in objects for name in names))
    # A field may be rare, so the whole block has a say before it is called unknown.
    seen = {plain_name(part) for name in names for part in (name, *name.split("."))}
    rare = [name for name in bases if plain_name(name) not in seen and _occurs(name, data)]
    return NamedForm(JSON, names + list(dict.fromkeys(rare)))


def _occurs(name: str, data: bytes) -> bool:
    import json

    last = re.sub(r"(\.[0-9]+)+$", "", name).split(".")[-1]
    spellings = (json.dumps(last, ensure_ascii=escaped) for escaped in (True, False))
    return any(spelled.encode(errors="replace") in data for spelled in spellings)


def json_names(line: str, *, whole: bool) -> list[str] | None:
    """Return the dotted names of an object's fields, or None if the line is no object."""
    import json

    try:
        value = json.loads(line.strip("\ufeff \t,"), parse_int=str, strict=False)
    except (ValueError, RecursionError):
        return None
    return list(_leaves(value, "", 1, whole)) if isinstance(value, dict) else None


def _leaves(value: Any, prefix: str, depth: int, whole: bool) -> Iterator[str]:
    items = value.items() if isinstance(value, dict) else enumerate(value[:_MOST_ITEMS])
    for name, item in items:
        nested = isinstance(item, dict if whole else dict | list) and item
        if nested and depth < JSON_DEPTH and (whole or len(prefix) < 1000):
            yield from _leaves(item, f"{prefix}{name}.", depth + 1, whole)
        else:
            yield f"{prefix}{name}"


def header_in(line: str) -> list[str] | None:
    """Return the names in a W3C or Zeek log's line of fields."""
    if line[:8].lower() == "#fields:":
        return line[8:].split()
    return line.rstrip().split("\t")[1:] if line.startswith("#fields\t") else None


def directive_form(data: bytes) -> NamedForm | None:
    """Recognise a W3C or Zeek log. Its names are those of every header in the block."""
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not re.match(
        rb"(#[^\r\n]*\s+){0,40}#(?i:fields)[:\t]", data[:8192] if data[:1] == b"#" else b""
    ):
        return None
    lines = [
        line.decode(errors="replace") for line in re.findall(rb"#(?i:fields)[:\t][^\r\n]*", data)
    ]
    names = list(dict.fromkeys(name for line in lines for name in header_in(line) or ()))
    if len(names) == 1 and re.search("[,;|]", names[0]):
        return None
    return NamedForm(
        ZEEK if lines[0][7] == "\t" else W3C, names, first_header=header_in(lines[0]) or ()
    )


def log_form(data: bytes, asked: Sequence[str]) -> NamedForm | None:
    """Recognise a log that most of the first lines are in."""
    lines = [line[:4096] for line in _lines(data, 200)]
    pairs = [re.findall(_PAIR, line) if "=" in line else [] for line in lines]
    fields = list(dict.fromkeys(name for names in pairs for name in names))
    bases = dict.fromkeys(split_suffix(name)[0] for name in asked)
    fields += [
        name
        for name in bases
        if name not in fields and f" {name}=".encode(errors="replace") in data
    ]
    paired = [
        bool(names) and line.startswith(f"{names[0]}=")
        for line, names in zip(lines, pairs, strict=True)
    ]
    for title, names, fits in (
        (
            ACCESS,
            _ACCESS_NAMES.split(),
            ['] "' in line and re.match(_ACCESS, line) for line in lines],
        ),
        (
            SYSLOG,
            ["time", "host", "program", "message"],
            [re.match(_SYSLOG, line) for line in lines],
        ),
        (LOGFMT, fields, paired),
    ):
        if 2 * sum(map(bool, fits)) >= len(lines) > 0:
            return NamedForm(title, names, bool(fits[0]))
    return None
