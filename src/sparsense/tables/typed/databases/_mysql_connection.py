"""A connection to MySQL or MariaDB that streams results as columns of text.

PyMySQL logs in, sends queries and raises the server's errors. It would also make a Python object
of every cell, so the rows are taken from its socket and cut by a kernel instead. That needs a few
of its private attributes, which only this module touches.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymysql

from sparsense._typing import Bytes
from sparsense.errors import InputError
from sparsense.tables.typed.databases._mysql_rows import cut_cells, whole_rows
from sparsense.tables.typed.databases.snapshot import CONNECT_SECONDS
from sparsense.tables.typed.stored import BATCH_BYTES, BATCH_ROWS
from sparsense.values.arrow import array_of
from sparsense.values.texts import gather

_RECEIVE_BYTES = 1 << 18
# A cell can be one byte here, and takes about 30 on its way to a column.
_CELLS_AT_ONCE = 1 << 18
_SSL_MODES = ("DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY")


class Connection:
    """One session. ``login`` has PyMySQL's arguments, and perhaps an ``ssl_mode``."""

    def __init__(self, login: dict[str, Any]) -> None:
        self._driver = pymysql.connect(**_arguments(login), defer_connect=True)
        if login.get("host", "localhost") != "localhost" or login["port"]:
            # A socket in ~/.my.cnf would lead to the local server instead of the one named.
            self._driver.unix_socket = login.get("unix_socket")
        self._driver.connect()
        self._driver._read_timeout = None  # It was for the login. A query may take any time.
        self._driver._rfile.close()
        self._driver._rfile = self._driver._sock.makefile("rb", _RECEIVE_BYTES)
        self.is_mariadb = "MariaDB" in self._driver.get_server_info()
        self._unread: object = None  # Stands for the result that is still arriving, if any.

    def close(self) -> None:
        """Hang up, without waiting for the rest of a result."""
        self._driver._force_close()

    def rows(self, sql: str, *arguments: str) -> list[tuple[Any, ...]]:
        """Run a statement whose result is small."""
        self._skip_unread()
        with self._driver.cursor() as cursor:
            cursor.execute(sql, arguments or None)
            return list(cursor.fetchall())

    def fields(self, query: str) -> list[Any]:
        """Run a query that has no rows, and return PyMySQL's descriptions of its columns."""
        self.rows(query)
        return list(self._driver._result.fields)

    def stream(self, query: str) -> Iterator[list[Any]]:
        """Yield a query's columns in batches, as Arrow strings whose encoding is unchecked."""
        self._skip_unread()
        self._driver.query(query, unbuffered=True)
        self._driver._result.unbuffered_active = False  # Or PyMySQL would read the rows itself.
        width = self._driver._result.field_count
        self._unread = this_result = object()
        while self._unread is this_result:
            cells, rows = self._receive(min(_CELLS_AT_ONCE // width + 1, BATCH_ROWS // 2))
            is_last = self._unread is None
            if rows:
                yield _columns(cells, rows, width)
            if is_last:
                return
        raise pymysql.InterfaceError("it was read anew during a reading")

    def _receive(self, enough_rows: int) -> tuple[Bytes, int]:
        """Return the cells of the next rows, one after another, and the number of rows."""
        if not self._driver.open:
            self._unread = None
            raise pymysql.InterfaceError("it was closed during a reading")
        parts, rows, size = [np.zeros(0, np.uint8)], 0, 0
        try:
            while rows < enough_rows and size < BATCH_BYTES // 4:
                if (received := self._next_rows()) is None:
                    self._unread = None
                    break
                parts.append(received[0])
                rows, size = rows + received[1], size + len(received[0])
        except pymysql.Error:  # The server's error ends the result.
            self._unread = None
            raise
        except BaseException:  # After Ctrl-C, where the next packet begins is not known.
            self.close()
            raise
        return np.concatenate(parts), rows

    def _next_rows(self) -> tuple[Bytes, int] | None:
        """Return the cells and the number of the rows that have arrived, or None at the end."""
        driver = self._driver
        cells, rows, used = whole_rows(driver._rfile.peek(), driver._next_seq_id)
        if rows:
            driver._rfile.read(used)
            driver._next_seq_id = (driver._next_seq_id + rows) % 256
            return cells, rows
        packet = driver._read_packet()  # A row that has not all arrived, an error, or the end.
        if packet.is_eof_packet():
            return None
        return np.frombuffer(packet.get_all_data(), np.uint8), 1

    def _skip_unread(self) -> None:
        """The protocol has no way to stop a result, so one that was given up is read to its end."""
        with contextlib.suppress(pymysql.Error):
            while self._unread is not None:
                self._receive(BATCH_ROWS)


def _columns(cells: Bytes, rows: int, width: int) -> list[Any]:
    cuts = cut_cells(cells, rows, width)
    if cuts is None:
        raise pymysql.InterfaceError("the server sent a malformed row")
    return [
        array_of(gather(cells, starts, np.maximum(lengths, 0)), lengths < 0)
        for starts, lengths in zip(cuts[0], cuts[1], strict=True)
    ]


def _arguments(login: dict[str, Any]) -> dict[str, Any]:
    """Add what the URL leaves to ``MYSQL_PWD`` and ``~/.my.cnf``, and what is never left open."""
    arguments = {"password": os.fsencode(os.environ.get("MYSQL_PWD", "")), **login}
    mode = arguments.pop("ssl_mode", "VERIFY_CA" if "ssl_ca" in login else "PREFERRED").upper()
    if mode not in _SSL_MODES:
        raise InputError(f"ssl-mode in a MySQL URL must be one of {', '.join(_SSL_MODES)}")
    files = {name: arguments.pop(f"ssl_{name}", None) for name in ("ca", "cert", "key")}
    if mode == "DISABLED":
        arguments["ssl_disabled"] = True
    elif mode != "PREFERRED" or files["cert"]:
        arguments["ssl"] = _tls_context(mode, files)
    return arguments | {
        "read_default_file": "~/.my.cnf",
        "charset": "utf8mb4",
        "connect_timeout": CONNECT_SECONDS,
        "read_timeout": CONNECT_SECONDS,
    }


def _tls_context(mode: str, files: dict[str, Any]) -> Any:
    import ssl

    context = ssl.create_default_context(cafile=files["ca"])
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # MySQL's own certificates would fail it.
    context.check_hostname = mode == "VERIFY_IDENTITY"
    if not mode.startswith("VERIFY"):
        context.verify_mode = ssl.CERT_NONE
    if files["cert"]:
        context.load_cert_chain(files["cert"], files["key"])
    return context
