"""Sources for the URLs of database servers: PostgreSQL, MySQL and MariaDB.

A password is kept out of every name and message, but it travels with a source to Dask's workers.
"""

import io
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

from sparsense.errors import InputError
from sparsense.tables.sources.source import Content, Source
from sparsense.tables.typed.databases.postgres import MALFORMED_URL, PostgresSnapshot
from sparsense.tables.typed.databases.snapshot import CONNECT_SECONDS, Snapshot

# This is stricter than `urlsplit`. A URL that could be split in two ways is refused, and not shown,
# since a part of its password might be taken for the host and appear in a message.
_URL = re.compile(
    r"""
    (?P<scheme>[a-z]+) (?:\+\w+)? ://?+     # SQLAlchemy adds +driver, and pathlib drops a slash.
    (?P<login> (?P<user>[^@/?:]*) (?: : (?P<password>(?:(?!\?\w+=)[^@/])*) )? @ )?
    (?P<hosts> HOST (?:,HOST)* )
    (?P<path> /[^@?&;]* )?
    # With no path, an @ among the settings might end a password that holds a question mark.
    (?: \? (?P<settings> (?: [\w-]+ = (?(path)[^&=]|[^&=@])* (?:&|$) )* ) )?
    """.replace("HOST", r"(?:\[[\w:.%]+\]|[^@/?:,\[\]]*)(?::\d*)?"),
    re.IGNORECASE | re.VERBOSE,
)
_SHOWN_SETTINGS = ("host", "port", "dbname", "user", "socket", "unix_socket")
# The settings of a MySQL URL, with PyMySQL's names for them.
_MYSQL_SETTINGS = {
    "socket": "unix_socket",
    **{name: name for name in ("user", "password", "unix_socket", "charset")},
    **{name: name for name in ("ssl_mode", "ssl_ca", "ssl_cert", "ssl_key")},
}


class _Secret:
    """Keeps a value out of debuggers' and test runners' listings."""

    def __init__(self, value: Any) -> None:
        self.value = value


class DatabaseSource(Source, ABC):
    """A table or a query on a server, which is first connected to when it is read."""

    is_local = False
    _malformed: str

    def __init__(self, url: str, table: str | None, query: str | None) -> None:
        parts = _URL.fullmatch(url := url.replace(" ", "%20"))
        if not parts or re.search(r"%(?![0-9a-fA-F]{2})|%00|\0", url):
            raise InputError(self._malformed)
        settings = [part for part in (parts["settings"] or "").split("&") if part]
        self._login = _Secret(self._read_login(parts, settings))
        self.path = self.name = _without_secrets(parts, settings)
        self.rereadable, self.size = True, None
        self._choose_rows(table, query)

    @abstractmethod
    def _read_login(self, url: re.Match[str], settings: list[str]) -> Any:
        """Return what the driver needs in order to connect."""

    @abstractmethod
    def _connect(self) -> Snapshot:
        """Begin a snapshot."""

    @property
    def kind(self) -> str:
        """Always ``database``."""
        return "database"

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the one table, as it was when this was first called."""
        if self._snapshot is None:
            self._snapshot = self._connect()
        table = self._snapshot.open_table(self.name, *self._rows)
        yield Content(self.name, "", "typed", io.BytesIO(), table)


class PostgresSource(DatabaseSource):
    """A ``postgresql://`` URL, with any of libpq's settings."""

    _malformed = MALFORMED_URL

    def _read_login(self, url: re.Match[str], settings: list[str]) -> str:
        if "PGCONNECT_TIMEOUT" not in os.environ:  # A later setting overrides an earlier one.
            settings = [f"connect_timeout={CONNECT_SECONDS}", *settings]
        place = f"{url['login'] or ''}{url['hosts']}{url['path'] or ''}"
        return f"postgresql://{place}?{'&'.join(settings)}"

    def _connect(self) -> Snapshot:
        return PostgresSnapshot(self.path, self._login.value)


class MysqlSource(DatabaseSource):
    """A ``mysql://`` or ``mariadb://`` URL."""

    _malformed = (
        "the MySQL URL cannot be read. Write mysql://USER:PASSWORD@HOST:PORT/DATABASE, with %40 "
        "for @, %2F for / and %25 for %, or set MYSQL_PWD. After a ?, it may set socket, ssl-mode, "
        "ssl-ca, ssl-cert and ssl-key."
    )

    def _read_login(self, url: re.Match[str], settings: list[str]) -> dict[str, Any]:
        server = re.fullmatch(r"(?:\[(.*)\]|([^,:]*))(?::(\d{0,5}))?", url["hosts"])
        if not server or int(server[3] or 0) > 65_535:
            raise InputError(self._malformed)
        given = {
            "host": server[1] or server[2],
            "user": url["user"],
            "password": url["password"],
            "database": (url["path"] or "")[1:],
        }
        for setting in settings:
            name, _, value = setting.partition("=")
            if (name := name.replace("-", "_").lower()) not in _MYSQL_SETTINGS:
                raise InputError(self._malformed)
            given[_MYSQL_SETTINGS[name]] = value
        login: dict[str, Any] = {name: unquote(value) for name, value in given.items() if value}
        if "password" in login:  # PyMySQL would encode text as Latin-1.
            login["password"] = unquote_to_bytes(given["password"])
        return login | {"port": int(server[3] or 0)}

    def _connect(self) -> Snapshot:
        from sparsense.tables.typed.databases.mysql import MysqlSnapshot

        return MysqlSnapshot(self.path, self._login.value)


def _without_secrets(url: re.Match[str], settings: list[str]) -> str:
    """Return the URL as messages show it."""
    scheme = url["scheme"].lower()
    shown = "postgresql://" if scheme == "postgres" else f"{scheme}://"
    if url["user"]:
        shown += f"{url['user']}@"
    shown += f"{url['hosts']}{url['path'] or ''}"
    harmless = [setting for setting in settings if setting.partition("=")[0] in _SHOWN_SETTINGS]
    return f"{shown}?{'&'.join(harmless)}" if harmless else shown
