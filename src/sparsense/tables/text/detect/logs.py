"""Recognises logs by their first lines, and the wrappers that containers and syslog put on them."""

import re
from collections.abc import Sequence

from sparsense.tables.query.columns import absent_from
from sparsense.tables.text import forms
from sparsense.tables.text._delimited import WHOLE_LINE, split_delimited
from sparsense.tables.text.detect import json_files
from sparsense.tables.text.detect.delimiters import sample_lines
from sparsense.tables.text.forms import Layer, NamedForm

SAMPLE_LINES = 200
JOURNAL_MARKER = r"-- .* --"
_COLOURS = r"(?:\x1b\[[0-9;]*[A-Za-z])*"
# What Compose itself writes between its services' lines.
COMPOSE_NOTICE = (
    _COLOURS
    + (
        r"(?:Attaching to(?: [\w.-]+,?)*|[\w.-]+ exited with code \d+(?: \(restarting\))?"
        r"|Gracefully [Ss]topping\.\.\..*|Aborting on container exit\.\.\.|\[\+\] \w+ \d+/\d+"
        r"|(?:\W )?(?:Container|Network|Volume) \S+ +[A-Z][a-z]+(?: +[\d.]+s)?"
        r"|(?:Creating|Recreating|Starting|Stopping|Killing) [\w.-]+ +\.\.\.(?: done)?|)"
    )
    + _COLOURS
)
# Only this much of a line is matched, which bounds the time that the patterns below can take.
_LINE_CHARS = 4096
# Docker splits lines at 16 KiB. This many shorter records, none with a line end, are not pieces.
_DOCKER_PIECE_BYTES, _DOCKER_WHOLE_RECORDS = 16_000, 8

_AFTER_TIME = r' \[\d[^][]*:\d\d[^][]*\] ".*" (?:\d{3}|-) (?:\d+|-)(?: (?P<tail>.*)|$)'
_ACCESS = r"\S.*" + _AFTER_TIME
_HOST_AND_PORT = r"[^\s:]+:\d+ [^-]"
_HOST_BEFORE_ADDRESS = r'(?![\d.]+ |-)[^\s:,"]+ "?(?:[\d.]{7,}|[\da-f]*:[\da-f:.]+)\b'
_PACKED_ADDRESSES = r'"|\S+,\S'
_NOT_A_REFERRER = r'"(?:[\d.]+|[\d.]{7,},.*?|[\w.-]+/\d[^"]*)"'
_PAIR = r'(?:^|\s)([^\s="]+)=(?:"(?:[^"\\]|\\.)*"|\S*)'
_ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[-+.,:\dZ]*"
_TAG = r"(?:\S+:(?: |$)|\S+ \S+\]: )?"
_LEVEL = r"(?i:\[?(?:trace|debug|info|notice|warn|warning|error|severe|critical|fatal)\]?:?)"
# Each matches what comes before a wrapper's message.
_PREFIXES = {
    forms.CRI: _ISO_TIME + r" std(?:out|err) [FP](?::\S*)?(?: +|$)",
    forms.COMPOSE: rf"{_COLOURS}[\w.-]+ +\|(?:{_COLOURS} +{_COLOURS}|{_COLOURS}$)",
    forms.TIMESTAMPED: _ISO_TIME + r"(?: +|$)",
    forms.LEVELLED: rf"{_ISO_TIME} +{_LEVEL}(?: +|$){_TAG}",
    forms.SYSLOG: (
        r"<\d+>1 \S+ \S+ \S+ \S+ \S+ (?:-|(?:\[(?:[^]\\]|\\.)*\])+)(?: +|$)"
        r"|(?:<\d+>(?:1 )?)?(?:[A-Z][a-z]{2} +\d\d? |\d{4}-\d\d-\d\dT)\d\d:\d\d:\d\d[-+.:\dZ]* \S+ "
        + _TAG
    ),
}


def _most(fits: Sequence[object]) -> bool:
    return 2 * sum(map(bool, fits)) >= len(fits) > 0


def _most_start_with(pattern: str, lines: list[str]) -> bool:
    return _most(list(map(re.compile(pattern).match, lines)))


def container_runtime(data: bytes) -> int | None:
    """Return the runtime whose way of splitting long lines applies, for `split_lines`."""
    if b"std" not in data[: 1 << 17]:
        return None
    lines = sample_lines(data, SAMPLE_LINES)
    is_cri = _most_start_with(_PREFIXES[forms.CRI], lines)
    docker = [line for line in lines if line.startswith('{"log":') and '"stream"' in line]
    if not (is_cri or (docker and 2 * len(docker) >= len(lines) and _docker_splits(docker))):
        return None
    from sparsense.tables.text.logs import split_lines

    return split_lines.CRI if is_cri else split_lines.DOCKER


def _docker_splits(lines: list[str]) -> bool:
    """Some tools write Docker's fields without the line end. Those records are not pieces."""
    if any(
        re.search(r'\\n", ?"stream"', line) or len(line) > _DOCKER_PIECE_BYTES for line in lines
    ):
        return True
    return len(lines) < _DOCKER_WHOLE_RECORDS and all('","stream":"' in line for line in lines)


def with_lines_joined(data: bytes, runtime: int, *, final: bool) -> bytes:
    """Return the first lines with their pieces joined, up to one whose last piece is missing."""
    rows, used, _ = split_delimited(data, WHOLE_LINE, final=final, runtime=runtime)
    return rows.text[:used].tobytes()


def header_in(line: str) -> list[str] | None:
    """Return the names in a W3C or Zeek log's line of fields."""
    if line[:8].lower() == "#fields:":
        return line[8:].split()
    return line.rstrip().split("\t")[1:] if line.startswith("#fields\t") else None


def directive_form(data: bytes) -> NamedForm | None:
    """Recognise a W3C or Zeek log. Its names are those of every header in the block."""
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    if data[:1] != b"#" or not re.match(rb"(#[^\r\n]*\s+){0,40}#(?i:fields)[:\t]", data[:8192]):
        return None
    lines = [
        line.decode(errors="replace") for line in re.findall(rb"#(?i:fields)[:\t][^\r\n]*", data)
    ]
    names = list(dict.fromkeys(name for line in lines for name in header_in(line) or ()))
    if len(names) == 1 and re.search("[,;|]", names[0]):
        return None
    title = forms.ZEEK if lines[0][7] == "\t" else forms.W3C
    return NamedForm([Layer(title, names)], first_header=header_in(lines[0]) or ())


def log_lines(data: bytes) -> list[str]:
    """Return the first lines of a log, without what journalctl and Compose put between them."""
    lines = sample_lines(data, SAMPLE_LINES)
    if any(map(re.compile(_PREFIXES[forms.COMPOSE]).match, lines)):
        own = [line for line in lines if not re.fullmatch(COMPOSE_NOTICE, line)]
        if _most_start_with(_PREFIXES[forms.COMPOSE], own):
            return own
    return [line for line in lines if not re.fullmatch(JOURNAL_MARKER, line)]


def log_form(data: bytes, asked: Sequence[str]) -> NamedForm | None:
    """Recognise a log that most of the first lines are in. ``asked`` are the names wanted of it."""
    lines = log_lines(data)
    wrappers, messages = unwrap(lines)
    if not wrappers:
        found = _bare_layer(lines)
        return NamedForm([found[0]], certain=found[1]) if found else None
    inner = _inner_layer(wrappers, messages, asked)
    if not inner and wrappers[0].title == forms.TIMESTAMPED and _is_untagged_syslog(lines, asked):
        wrappers = [_wrapper_layer(forms.SYSLOG)]
    first_fits = bool(re.match(_PREFIXES[wrappers[0].title], lines[0]))
    form = NamedForm([*wrappers, inner] if inner else wrappers, certain=first_fits)
    may_be_header = wrappers[0].title == forms.COMPOSE or not first_fits
    if (
        may_be_header
        and asked
        and not absent_from(re.split(r"[\s|]+", lines[0], maxsplit=99), asked)
    ):
        return None
    if could_be_table(wrappers[0], lines) and not (inner and inner.title != forms.LOGFMT):
        return form if asked and not absent_from(form.names, asked) else None
    return form


def _is_untagged_syslog(lines: list[str], asked: Sequence[str]) -> bool:
    """Say whether the word after each line's ISO time is a host, though no program follows it.

    It is if the user asks for one. Otherwise the time must have an offset, as rsyslog writes it
    and containers do not, and the word must repeat or look like a machine's name.
    """
    if not _most_start_with(_PREFIXES[forms.SYSLOG], lines):
        return False
    if absent_from(("host", "program"), asked) != list(asked):
        return True
    found = map(re.compile(r"\S+[-+]\d\d:?\d\d ([\w.-]+) ").match, lines)
    words = [start[1] for start in found if start]
    like_names = _most([re.search(r"\w[\d.-]", word) for word in words])
    return 2 * len(words) > len(lines) and (like_names or len(set(words)) == 1)


def could_be_table(outermost: Layer, lines: list[str]) -> bool:
    """``a | b`` and ``2025-06-02 10:00:00 b`` may be rows of a table, to be read by number."""
    if outermost.title not in (forms.COMPOSE, forms.TIMESTAMPED, forms.LEVELLED):
        return False
    return not _most_start_with(_PREFIXES[forms.SYSLOG], lines)


def is_docker(names: Sequence[str]) -> bool:
    """Say whether JSON with these fields is a Docker log."""
    return {"log", "stream", "time"} <= set(names)


def docker_form(outer: NamedForm, data: bytes, asked: Sequence[str]) -> NamedForm:
    """Add the format of the messages to JSON Lines, if those are Docker's."""
    if not is_docker(outer.names):
        return outer
    wrappers = [Layer(forms.DOCKER, outer.names)]
    inner = _inner_layer(wrappers, docker_messages(data), asked)
    return NamedForm([*wrappers, inner]) if inner else outer


def docker_messages(data: bytes) -> list[str]:
    """Return the messages in the first lines of a Docker log."""
    import json

    messages = []
    for line in sample_lines(data, SAMPLE_LINES):
        try:
            message = json.loads(line, parse_int=str, strict=False)["log"].strip()
        except (ValueError, RecursionError, LookupError, TypeError, AttributeError):
            continue
        if message:
            messages.append(message)
    return messages


def unwrap(lines: list[str]) -> tuple[list[Layer], list[str]]:
    """Return the wrappers that most lines have, from the outside in, and the messages in them."""
    wrappers = []
    if (title := _wrapper(lines)) is not None:
        wrappers.append(_wrapper_layer(title))
        lines = messages_in(lines, title)
    if title == forms.COMPOSE and _most_start_with(_ISO_TIME + "(?<=Z) ", lines):
        wrappers.append(_wrapper_layer(forms.TIMESTAMPED))
        lines = messages_in(lines, forms.TIMESTAMPED)
    return wrappers, lines


def _wrapper_layer(title: str) -> Layer:
    return Layer(title, list(forms.WRAPPER_NAMES[title]))


def messages_in(lines: list[str], wrapper: str) -> list[str]:
    """Return the messages of those lines that have this wrapper, unless they are empty."""
    found = (re.match(_PREFIXES[wrapper], line) for line in lines)
    return [message for prefix in found if prefix and (message := prefix.string[prefix.end() :])]


def _wrapper(lines: list[str]) -> str | None:
    fits = {title for title, prefix in _PREFIXES.items() if _most_start_with(prefix, lines)}
    for title in (forms.CRI, forms.COMPOSE, forms.LEVELLED):
        if title in fits:
            return title
    if forms.TIMESTAMPED not in fits:
        return forms.SYSLOG if forms.SYSLOG in fits else None
    # After an ISO time, syslog has a host and then a program, but other logs have their message.
    rests = messages_in(lines, forms.TIMESTAMPED)
    tagged = [re.match(r"[\w.:-]+ (?:\S+:(?: |$)|\S+ \S+\]: )", rest) for rest in rests]
    return forms.SYSLOG if forms.SYSLOG in fits and _most(tagged) else forms.TIMESTAMPED


def _access_lines(lines: list[str]) -> list[re.Match[str] | None]:
    return [re.match(_ACCESS, line[:_LINE_CHARS]) if '] "' in line else None for line in lines]


def _access_layer(lines: list[str]) -> Layer:
    fitting = [line for line in lines if '] "' in line]
    has_hosts = _most_start_with(f"{_HOST_AND_PORT}|{_HOST_BEFORE_ADDRESS}", fitting)
    names = list(forms.ACCESS_NAMES if has_hosts else forms.ACCESS_NAMES[:-1])
    is_common = _most([line.count('"') < 6 for line in fitting])
    variant = "Common Log Format" if is_common else "Combined Log Format"
    has_prefix = any(map(re.compile(f"{_HOST_BEFORE_ADDRESS}|{_PACKED_ADDRESSES}").match, fitting))
    return Layer(forms.ACCESS, names, variant=variant, has_prefix=has_prefix)


def _logfmt_layer(lines: list[str]) -> tuple[Layer, list[bool]]:
    """Return the names in lines of ``name=value`` pairs, and which lines start with a pair."""
    pairs = [re.findall(_PAIR, line[:_LINE_CHARS]) if "=" in line else [] for line in lines]
    fits = [
        bool(names) and line.startswith(f"{names[0]}=")
        for line, names in zip(lines, pairs, strict=True)
    ]
    return Layer(forms.LOGFMT, list(dict.fromkeys(name for line in pairs for name in line))), fits


def _bare_layer(lines: list[str]) -> tuple[Layer, bool] | None:
    """Return the format of lines with no wrapper, and whether the first is in it."""
    if _most(access := _access_lines(lines)):
        return _access_layer(lines), bool(access[0])
    layer, fits = _logfmt_layer(lines)
    return (layer, fits[0]) if _most(fits) else None


def _inner_layer(wrappers: list[Layer], messages: list[str], asked: Sequence[str]) -> Layer | None:
    """Return the format of the messages.

    Containers mix formats, and begin with lines about starting up. So a format that has the names
    asked for is taken however few lines are in it, and otherwise the one that most lines are in.
    """
    names, objects = json_files.names_in([m for m in messages if m[0] == "{"], whole=False)
    logfmt, pairs = _logfmt_layer(messages)
    counts = [
        (_access_layer(messages), sum(map(bool, _access_lines(messages)))),
        (Layer(forms.JSON, json_files.only_leaves(names)), objects),
        (logfmt, sum(pairs)),
    ]
    counts.sort(key=lambda counted: -counted[1])
    if needed := absent_from([name for layer in wrappers for name in layer.names], asked):
        for layer, count in counts:
            if count and not absent_from(NamedForm([*wrappers, layer]).names, needed):
                return layer
    layer, count = counts[0]
    if 2 * count >= len(messages) > 0:
        return layer
    in_container = wrappers[0].title in (forms.CRI, forms.DOCKER)
    if needed and in_container and not absent_from(forms.ACCESS_NAMES[:-1], needed):
        return _access_layer([])
    return None


def misplaced_referrer(data: bytes) -> str | None:
    """Return an example if most of the referrers are really addresses, numbers or user agents."""
    tails = [found["tail"] or "" for found in _access_lines(log_lines(data)) if found]
    given = [tail for tail in tails if re.match(r'"[^-"]', tail)]
    others = [found[0] for tail in given if (found := re.match(_NOT_A_REFERRER, tail))]
    return others[0] if 2 * len(others) > len(given) else None
