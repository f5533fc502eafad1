"""Compiles ``--log-format``: an nginx ``log_format`` or Apache ``LogFormat`` string, or a name.

Apache's directives are first given nginx's names, so that a column has one name under both.
"""

import functools
import itertools
import re
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.text.forms import ACCESS_NAMES
from sparsense.tables.text.logs import template

_COMMON = '%h %l %u %t "%r" %>s %b'
_COMBINED = _COMMON + ' "%{Referer}i" "%{User-Agent}i"'
# AWS adds fields at the end over time. So those after the user agent are optional, and any that
# are newer than these go into the last.
_ALB = (
    "$type $time $elb $client:$client_port $target $request_processing_time "
    "$target_processing_time $response_processing_time $elb_status_code $target_status_code "
    '$received_bytes $sent_bytes "$request" "$user_agent" $ssl_cipher $ssl_protocol '
    '$target_group_arn "$trace_id" "$domain_name" "$chosen_cert_arn" $matched_rule_priority '
    '$request_creation_time "$actions_executed" "$redirect_url" "$error_reason" '
    '"$target_port_list" "$target_status_code_list" "$classification" "$classification_reason" '
    "$conn_trace_id $later_fields"
)
_ALB_REQUIRED = 15
_NAMED = {
    "alb": _ALB,
    "combined": _COMBINED,
    "common": _COMMON,
    "vhost_combined": "%v:%p " + _COMBINED,
}

_NGINX_VARIABLE = r"\$(?:\{(\w+)\}|(\w+))"
_APACHE_DIRECTIVE = r"%[<>]?(?:!?\d{3}(?:,\d{3})*)?(?:\{([^}]*)\})?[<>]?(\^t[io]|\^FB|[A-Za-z%])"
_APACHE_NAMES = {
    "a": "remote_addr",
    "A": "server_addr",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "D": "request_time_us",
    "f": "request_filename",
    "h": "remote_host",
    "H": "server_protocol",
    "I": "request_length",
    "k": "connection_requests",
    "l": "remote_ident",
    "L": "log_id",
    "m": "request_method",
    "O": "bytes_sent",
    "p": "server_port",
    "P": "pid",
    "q": "query_suffix",
    "r": "request",
    "R": "handler",
    "s": "status",
    "S": "bytes_transferred",
    "t": "time_local",
    "T": "request_time",
    "u": "remote_user",
    "U": "uri",
    "v": "server_name",
    "V": "host",
    "X": "connection_status",
    "^FB": "first_byte_time_us",
}
# What comes before the argument in the name of a directive such as %{User-Agent}i.
_APACHE_PREFIXES = {
    "i": "http_",
    "o": "sent_http_",
    "C": "cookie_",
    "^ti": "trailer_",
    "^to": "sent_trailer_",
    **dict.fromkeys("enx", ""),
}

# The first pattern that a variable's name matches gives its shape.
_SHAPES = (
    ("status|elb_status_code", template.STATUS),
    ("client|(realip_)?remote_addr|server_addr", template.ADDRESS),
    ("time|time_local|time_iso8601", template.TIME),
    ("query_suffix", template.QUERY_SUFFIX),
    (r"upstream_(\w+_time|status|bytes_\w+|response_length)", template.NUMBER_LIST),
    (r"upstream_addr|(http|proxy_add)_x_forwarded_for", template.WORD_LIST),
    (
        r"(body_)?bytes_sent|(sent|received)_bytes|msec|pid|connection(_requests)?|gzip_ratio"
        r"|request_(length|time(_[mu]s)?)|\w+_processing_time|(client|remote|server)_port",
        template.NUMBER,
    ),
    ("host|server_name|remote_host|remote_ident|scheme|request_method", template.WORD),
    (r"(sent_)?http_\w+|request(_body)?|remote_user|uri|msg|message|later_fields", template.TEXT),
)
# Each usual field is the first of these variables that the format has.
_USUAL = {
    "client": ("remote_addr", "remote_host"),
    "user": ("remote_user",),
    "time": ("time_local", "time_iso8601", "time_formatted", "msec"),
    "method": ("request_method",),
    "path": ("uri", "document_uri"),
    "query": ("args", "query_string", "query_suffix"),
    "status": ("elb_status_code",),
    "bytes": ("body_bytes_sent", "bytes_sent", "sent_bytes"),
    "referrer": ("http_referer", "http_referrer"),
    "agent": ("http_user_agent", "user_agent"),
    "vhost": ("host", "server_name", "http_host", "domain_name"),
}
# The byte that a variable starts with, which ends one that comes directly before it.
_FIRST_BYTES = {"request_uri": "/", "uri": "/", "document_uri": "/", "query_suffix": "?"}
_SPACES = {"time_local": 1, "request": 2}


class Variable(NamedTuple):
    """A variable's name, and the number of spaces that its value is known to have."""

    name: str
    spaces: int = 0


class Step(NamedTuple):
    """How the kernel reads a variable: see `template`. ``stop_byte`` ends it, unless it is 0."""

    shape: int
    gives: int
    spaces: int
    stop_byte: int


class LogFormat(NamedTuple):
    """A compiled format. ``fixed`` is the text before, between and after its ``steps``.

    ``fields`` gives each column's name and the kernel's number for it. ``words`` has, for each cell
    of a line that is cut at its spaces, the name of the variable that fills it, or else None.
    """

    fixed: list[bytes]
    steps: list[Step]
    required: int
    fields: dict[str, int]
    words: list[str | None]


@functools.lru_cache(16)
def compile_format(given: str) -> LogFormat:
    """Compile the flag's value, which may be a whole directive from the server's configuration."""
    text = _without_directive(given.strip())
    text = _NAMED.get(text.lower(), text)
    is_alb = text == _ALB
    fixed, variables = (
        _parse_nginx(text) if re.search(_NGINX_VARIABLE, text) else _parse_apache(text)
    )
    if not variables:
        raise InputError(
            f"--log-format {given!r} has no variable. Give an nginx log_format or Apache LogFormat "
            "string in single quotes, so that the shell keeps each $, or one of "
            f"{', '.join(_NAMED)}."
        )
    names = _distinct([variable.name for variable in variables])
    gives, fields = _usual_fields(names, with_host=is_alb)
    fields |= {name: template.FIRST_VARIABLE + at for at, name in enumerate(names)}
    steps = [
        Step(
            _shape(variable.name, ends_line=at == len(names) - 1 and not fixed[-1]),
            gives.get(names[at], template.NOTHING),
            variable.spaces,
            _stop_byte(variable, variables[at + 1]) if at + 1 < len(names) and not after else 0,
        )
        for at, (variable, after) in enumerate(zip(variables, fixed[1:], strict=True))
    ]
    encoded = [part.encode(errors="surrogateescape") for part in fixed]
    required = _ALB_REQUIRED if is_alb else len(steps)
    return LogFormat(encoded, steps, required, fields, _words(fixed, variables, names))


def _without_directive(text: str) -> str:
    """Return the format itself, without the keyword, name and quotes of a pasted directive."""
    if apache := re.fullmatch(r'(?is)LogFormat\s+"(.*)"(?:\s+[\w-]+)?', text):
        text = re.sub(r"\\\r?\n", "", apache[1])
    elif nginx := re.match(r"log_format\s+\S+\s+(?:escape=\w+\s+)?", text):
        text = text[nginx.end() :].rstrip("; \n")
        text = _unquoted(text) if text[:1] in ("'", '"') else text
    elif re.fullmatch(r"('[^']*'\s*)+;?", text):
        text = _unquoted(text)
    return re.sub(r"""\\(["'t\\])""", lambda found: found[1].replace("t", "\t"), text).strip()


def _unquoted(strings: str) -> str:
    parts = re.findall(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""", strings)
    return "".join(single + double for single, double in parts)


def _parse_nginx(text: str) -> tuple[list[str], list[Variable]]:
    text = re.sub(r"\$\{?is_args\}?\$(?:\{args\}|args\b|query_string\b)", "${query_suffix}", text)
    parts = re.split(_NGINX_VARIABLE, text)
    names = [
        (braced or bare).lower() for braced, bare in zip(parts[1::3], parts[2::3], strict=True)
    ]
    return parts[::3], [Variable(name, _SPACES.get(name, 0)) for name in names]


def _parse_apache(text: str) -> tuple[list[str], list[Variable]]:
    parts = re.split(_APACHE_DIRECTIVE, text)
    fixed, variables = [parts[0]], []
    for argument, letter, after in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if letter == "%":
            fixed[-1] += "%" + after
            continue
        if letter == "t" and argument is None:  # Apache writes the brackets itself.
            fixed[-1] += "["
            after = "]" + after
        variables.append(_apache_variable(letter, argument))
        fixed.append(after)
    return fixed, variables


def _apache_variable(letter: str, argument: str | None) -> Variable:
    if argument and letter in _APACHE_PREFIXES:
        return Variable(_APACHE_PREFIXES[letter] + re.sub(r"\W", "_", argument).lower())
    if argument and letter == "t":
        return Variable("time_formatted", argument.count(" "))
    if letter == "T" and argument in ("ms", "us"):
        return Variable(f"request_time_{argument}")
    if (letter, argument) == ("p", "remote"):
        return Variable("remote_port")
    if letter not in _APACHE_NAMES:
        raise InputError(
            f"--log-format: %{letter} is not one of Apache's directives. "
            "Write %{NAME}e in its place, for a column of any text."
        )
    name = _APACHE_NAMES[letter]
    return Variable(name, _SPACES.get(name, 0))


def _distinct(names: list[str]) -> list[str]:
    """Number a name that comes again: ``status``, ``status_2``."""
    counts = (names[: at + 1].count(name) for at, name in enumerate(names))
    return [name if n == 1 else f"{name}_{n}" for name, n in zip(names, counts, strict=True)]


def _shape(name: str, *, ends_line: bool) -> int:
    """An unknown variable at the end must be one word, or it would hide fields that follow it."""
    known = (shape for pattern, shape in _SHAPES if re.fullmatch(pattern, name))
    return next(known, template.WORD if ends_line and name != "time_formatted" else template.TEXT)


def _stop_byte(variable: Variable, following: Variable) -> int:
    if following.name not in _FIRST_BYTES:
        raise InputError(
            f"--log-format: nothing separates {variable.name} from {following.name}, so a line "
            "cannot be cut between them. Write one variable in place of the two."
        )
    return ord(_FIRST_BYTES[following.name])


def _usual_fields(names: list[str], *, with_host: bool) -> tuple[dict[str, int], dict[str, int]]:
    """Return what each variable gives besides itself, and the fields ``client``, ``path``, etc."""
    found = {}
    for usual, choices in _USUAL.items():
        if name := next((name for name in (usual, *choices) if name in names), None):
            found[usual] = template.FIRST_VARIABLE + names.index(name)
    gives, parts = {}, []
    if "request" in names:
        gives["request"] = template.REQUEST_WITH_HOST if with_host else template.REQUEST
        parts += ["method", "path", "query"]
    elif "request_uri" in names:
        gives["request_uri"] = template.TARGET
        parts += ["path", "query"]
    if "client" not in found and "http_x_forwarded_for" in names:
        gives["http_x_forwarded_for"] = template.FIRST_AS_CLIENT
        parts.append("client")
    found |= {part: ACCESS_NAMES.index(part) for part in parts}
    return gives, {usual: found[usual] for usual in _USUAL if usual in found}


def _words(fixed: list[str], variables: list[Variable], names: list[str]) -> list[str | None]:
    """Cut the format as a log is cut by number, with ``<N>`` in the place of variable N."""
    marks = [f"<{at}>" + " ?" * variable.spaces for at, variable in enumerate(variables)]
    line = "".join(itertools.chain.from_iterable(itertools.zip_longest(fixed, marks, fillvalue="")))
    words = re.findall(r'"[^"]*"(?!\S)|\[[^][]*\]\S*|\S+', line)
    alone = (re.fullmatch(r'"<(\d+)>(?: \?)*"|<(\d+)>', word) for word in words)
    indices = [int(found[1] or found[2]) if found else None for found in alone]
    return [
        None if at is None or (variables[at].spaces and word[0] != '"') else names[at]
        for at, word in zip(indices, words, strict=True)
    ]
