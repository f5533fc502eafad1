"""Parses the conditions of ``--where`` and its relatives, before any row is read."""

import functools
import re
from typing import TYPE_CHECKING, NamedTuple

from sparsense.errors import InputError
from sparsense.tables.query.patterns import check_pattern

if TYPE_CHECKING:
    from decimal import Decimal

_COMPARISON = r"(?s)\s*(.+?)\s*(!=|<=|>=|!~|==|=|<|>|~)\s*(.*?)\s*"
_MEMBERSHIP = r"(?si)\s*(.+?)\s+(not\s+in|in)(?:\s+|(?=\())(.+?)\s*"
_ITEM = r"""(?s)\s*(?:'([^']*)'|"([^"]*)"|([^,]*?))\s*,"""
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
_ORDERINGS = ("<", "<=", ">", ">=")


class Instant(NamedTuple):
    """A time in UTC. ``year`` is None if it was written without one, and then it is in 2000."""

    seconds: int
    nanoseconds: int
    year: int | None


class Condition(NamedTuple):
    """``COL OP VALUE``.

    In an ordering, ``bound`` is VALUE as a number or a time. For ``=``, ``!=``, ``in`` and
    ``not in``, ``texts`` are the values to look for. The last two may also have ``networks``.
    """

    column: str
    operator: str
    value: str
    bound: "Decimal | Instant | None" = None
    texts: tuple[str, ...] = ()
    networks: tuple[str, ...] = ()

    def __str__(self) -> str:
        operator = f" {self.operator} " if self.operator.endswith("in") else self.operator
        return f"{self.column}{operator}{self.value}"

    @property
    def is_negated(self) -> bool:
        """Whether it holds where the cell does not match."""
        return self.operator in ("!=", "!~", "not in")

    @staticmethod
    @functools.cache
    def parse(text: str, flag: str, dates: str | None, zone: str | None = None) -> "Condition":
        """Read one condition, or say how to write it. Any other operator goes before ``in``."""
        parts = re.fullmatch(_COMPARISON, text)
        if not parts and (parts := re.fullmatch(_MEMBERSHIP, text)):
            return _membership(parts[1], " ".join(parts[2].lower().split()), parts[3])
        if not parts or parts[1][0] in "!=<>~":
            raise InputError(
                f"{flag} takes COL OP VALUE, not {text!r}. OP is =, !=, <, <=, >, >=, ~, !~, in or "
                f"not in, as in {flag} 'status>=500'. Keep the quotes, or the shell takes < and > "
                "as its own."
            )
        column, operator, value = parts[1], parts[2].replace("==", "="), parts[3]
        if operator == "<" and value.startswith(">"):
            raise InputError(f"{flag} {text!r}: write <> as !=")
        if operator in _ORDERINGS:
            bound = as_number(value)
            if bound is None:
                return Condition(column, operator, value, _as_instant(value, flag, dates, zone))
            return Condition(column, operator, value, bound)
        if "~" in operator:
            check_pattern(value, f"{flag} {text!r}", f"{flag} 'path~^/api/'")
            return Condition(column, operator, value)
        return Condition(column, operator, value, texts=(value,))

    def likely_mistake(self) -> str:
        """Say what was probably meant by an ``=``, ``!=`` or ``in`` that looks wrong, or ""."""
        if not self.texts:
            return ""
        if re.search(r"(?i)\s(and|or|&&|\|\|)\s.*([=<>~]|\sin\s)", self.value):
            return "Repeat the flag for conditions that must all hold, or write 'COL in A,B'"
        if self.operator.endswith("in"):
            return self._mistake_in_list()
        operator = "not in" if self.is_negated else "in"
        if self.value[:1] in ("<", ">", "~") and not self.is_negated:
            meant = self.value[0] if self.value[0] == "~" else f"{self.value[0]}="
            return f"If ={self.value[0]} is the operator, write it as {meant}"
        if re.fullmatch(r"\d{3}(\s*[,|]\s*\d{3})+", self.value):
            return f"For any of several values, write '{self.column} {operator} A,B'"
        if re.fullmatch(r"""(?s)'.*'|".*\"""", self.value):
            return (
                f"The quotes are part of the value; leave them out: {self._with(self.value[1:-1])}"
            )
        if is_network(self.value) and ":/" not in self.column:
            return f"For the addresses in a network, write '{self.column} {operator} {self.value}'"
        return ""

    def _mistake_in_list(self) -> str:
        for text in self.texts:
            if re.fullmatch(r"[\d./]+((\s+|\s*[|;]\s*)[\d./]+)+", text):
                return "Put commas between the items"
            if re.fullmatch(r"\d+\.\.\d+|\d{3}-\d{3}|\dxx", text):
                return "For a range, give two flags with >= and <="
            if re.fullmatch(r"\d+(\.\d+)+/[\d.]+|\d+(\.\d+)*(\.\*)+", text):
                return f"{text!r} is no network. Write one like 10.0.0.0/8"
        return ""

    def _with(self, value: str) -> str:
        return f"'{self._replace(value=value)}'"


def as_number(text: str) -> "Decimal | None":
    """Return a value that is written as a plain number, or None."""
    if not re.fullmatch(_NUMBER, text):
        return None
    from decimal import Decimal

    return Decimal(text)


def is_network(text: str) -> bool:
    """Say whether a value is a network, such as ``10.0.0.0/8`` or ``2001:db8::/32``."""
    if not re.fullmatch(r"[0-9a-fA-F.:]+/[0-9]{1,3}", text):
        return False
    import ipaddress

    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        return False
    return True


def _membership(column: str, operator: str, value: str) -> Condition:
    """Read a list such as ``500,502`` or ``('a', 'b')``. A quoted item is always text."""
    listed = value[1:-1] if value[0] + value[-1] in ("()", "[]") else value
    texts, networks = [], []
    items = re.findall(_ITEM, f"{listed},")
    for single, double, bare in items:
        if is_network(bare):
            networks.append(bare)
        else:
            texts.append(single or double or bare)
    if networks:  # Then an address is one too, so that it matches with a port or in any spelling.
        singles = (f"{bare}/{128 if ':' in bare else 32}" for *_, bare in items)
        networks += filter(is_network, singles)
    return Condition(column, operator, value, None, tuple(texts), tuple(networks))


def _as_instant(value: str, flag: str, dates: str | None, zone: str | None) -> Instant:
    from sparsense.values.cells import Spans
    from sparsense.values.dates import times
    from sparsense.values.dates.instants import read_instants, two_ways, unknown_zone
    from sparsense.values.texts import Texts

    cells = Spans.of(Texts.from_list([value.encode(errors="replace").decode()]))
    found = read_instants(cells, dates, zone)
    kind = found.kinds[0]
    if kind == times.TWO_WAYS:
        raise InputError(f"{flag}: {two_ways(value)} Or write it like 2025-06-02.")
    if kind == times.ZONE_NAME:
        raise InputError(f"{flag}: {unknown_zone(value, zone)}.")
    if kind not in (times.TIME, times.YEARLESS):
        raise InputError(
            f"{flag}: {value!r} is neither a number nor a time. "
            f"Write it like {flag} 'bytes>1000.5' or {flag} 'time>=2025-06-02T10:00Z'."
        )
    # The year is the one that was written, which in UTC may have ended or not yet begun.
    written = read_instants(cells, dates)
    year = None if kind == times.YEARLESS else written.seconds.astype("M8[s]").astype("M8[Y]")
    return Instant(
        int(found.seconds[0]),
        int(found.nanoseconds[0]),
        None if year is None else 1970 + int(year.view("i8")[0]),
    )
