"""The text formats whose lines have named fields, and how one is wrapped in another.

A Kubernetes log of nginx has two layers: each line is a CRI record, and its message is a line of an
access log. The table has the columns of both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

JSON = "JSON"
ACCESS = "Common or Combined Log Format"
LOG_FORMAT = "the given --log-format"
LOGFMT = "logfmt"
W3C = "W3C log"
ZEEK = "Zeek log"
# These have a message, which may be in one of the other formats.
SYSLOG = "syslog"
LEVELLED = "a log with times and levels"
TIMESTAMPED = "a log with times"
CRI = "a Kubernetes CRI log"
DOCKER = "a Docker JSON log"
COMPOSE = "a Docker Compose log"

ACCESS_NAMES = (
    *("client", "user", "time", "method", "path", "query", "status", "bytes", "referrer", "agent"),
    "vhost",
)
WRAPPER_NAMES = {
    SYSLOG: ("time", "host", "program", "message"),
    LEVELLED: ("time", "level", "program", "message"),
    TIMESTAMPED: ("time", "message"),
    CRI: ("time", "stream", "message"),
    COMPOSE: ("service", "message"),
}
# A wrapper's column has this before its name, if the format inside has taken the plain name.
_PREFIXES = {SYSLOG: "syslog", CRI: "cri", COMPOSE: "compose"}


@dataclass
class Layer:
    """One format, and the names of its fields. ``log_format`` is the user's, for `LOG_FORMAT`.

    ``variant`` is a closer name for the format than its title, if there is one. ``has_prefix`` says
    that an access log's lines start with something that could be taken for the client.
    """

    title: str
    names: list[str]
    log_format: str = ""
    variant: str = ""
    has_prefix: bool = False

    @property
    def message(self) -> int:
        """The field of a wrapper that holds the line inside it."""
        return self.names.index("log" if self.title == DOCKER else "message")


@dataclass
class NamedForm:
    """A table's format: its ``layers`` from the outside in, and their columns in that order.

    It is ``certain`` if the very first line is in it. ``unseen`` lists the names that were asked
    for but are not in the first lines, since JSON and logfmt fields may be rare.
    """

    layers: list[Layer]
    certain: bool = True
    first_header: Sequence[str] = ()
    unseen: Sequence[str] = ()
    names: list[str] = field(init=False)

    def __post_init__(self) -> None:
        # With one layer this is the same list, to which a first pass over JSON adds names.
        self.names = self.layers[0].names if len(self.layers) == 1 else _column_names(self.layers)

    @property
    def title(self) -> str:
        """The format in words, such as ``JSON inside syslog``."""
        return " inside ".join(layer.title for layer in reversed(self.layers))

    @property
    def variant(self) -> str:
        """The title, with the closest name for each layer."""
        return " inside ".join(layer.variant or layer.title for layer in reversed(self.layers))

    def place(self, column: int) -> tuple[int, int]:
        """Return the depth of a column's layer, and the column's index among that layer's names."""
        for depth, layer in enumerate(self.layers):
            if column < len(layer.names):
                return depth, column
            column -= len(layer.names)
        raise IndexError(column)

    def title_of(self, column: int) -> str | None:
        """Return the format that a column belongs to, or None if it is not a named field."""
        named = 0 <= column < len(self.names)
        return self.layers[self.place(column)[0]].title if named else None


def _column_names(layers: list[Layer]) -> list[str]:
    """Give a name that two layers have to one of them, and a longer name to the other."""
    names = list(layers[-1].names)
    for outer in reversed(layers[:-1]):
        own, kept = list(outer.names), _kept_names(outer, layers[-1])
        for at, name in enumerate(outer.names):
            if name in names and name in kept:
                names[names.index(name)] = f"{outer.names[outer.message]}.{name}"
            elif name in names:
                own[at] = f"{_PREFIXES.get(outer.title, 'outer')}.{name}"
        names = own + names
    return names


def _kept_names(wrapper: Layer, innermost: Layer) -> Sequence[str]:
    """Return the names that stay a wrapper's. Stored sketches and scripts depend on this choice."""
    if innermost.title == LOG_FORMAT:
        return ()
    if wrapper.title == DOCKER:
        return wrapper.names
    if innermost.title == ACCESS:
        return ()
    return wrapper.names if wrapper.title in (SYSLOG, LEVELLED) else ("time",)
