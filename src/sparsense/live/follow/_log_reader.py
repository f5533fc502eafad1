"""Reads one log through its rotations, and remembers which of its files cannot be read."""

import base64
import itertools
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sparsense.errors import DamagedError, InputError
from sparsense.live.follow._cursor import Cursor, damaged_position, read_cursors
from sparsense.live.follow._file_reader import FileReader, decode_saved_bytes
from sparsense.live.follow._folders import Folders
from sparsense.live.follow._headers import HEAD_BYTES, HeaderMemory
from sparsense.live.follow._listing import LogFiles
from sparsense.live.follow._log_file import LogFile
from sparsense.live.follow._names import NameKind
from sparsense.live.follow._rotation import Rotation
from sparsense.live.follow.base import RowParser
from sparsense.tables.batches import Batch

# A file that could not be read is tried again after a pause, which doubles each time. A try can
# cost the parsing of a block, so a node with many logs in other formats needs long pauses.
FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 1.0, 300.0


class _Failure(NamedTuple):
    error: OSError | InputError
    retry_at: float
    pause: float


class LogReader:
    """Call `scan` and then `read`, as often as wanted. ``saved`` is an earlier `position`.

    For a log ``in_set``, a row that cannot be parsed stops only its file. Otherwise it raises.
    ``scan_at`` is the time at which the log needs a scan even if none of its files changes.
    """

    def __init__(
        self, path: Path, saved: Any, parser: RowParser, folders: Folders, *, in_set: bool
    ) -> None:
        further_names = saved.get("names", [])
        if not (type(further_names) is list and all(type(name) is str for name in further_names)):
            raise damaged_position()
        self.path, self._parser = path, parser
        self.files = LogFiles([path, *map(Path, further_names)], folders, in_set=in_set)
        cursors = [] if saved.get("marks") is None else read_cursors(saved["marks"])
        self.rotation = Rotation(self.files, cursors, self.report_loss)
        self._headers = HeaderMemory(
            decode_saved_bytes(saved.get("head", "")),
            lambda: self.rotation.first_bytes_of_rotated_files(HEAD_BYTES),
            by_name=any(not column[:1].isdigit() for column in parser.options.table.columns),
        )
        self._headers.learnt = saved.get("learnt")
        self._readers: dict[Cursor, FileReader] = {}
        self._pending: list[tuple[Cursor, LogFile]] = []
        self._failures: dict[Cursor, _Failure] = {}
        self._scan_error: OSError | None = None
        self._warned: set[str] = set()
        self.scan_at = -math.inf
        self.interrupted = False

    def position(self) -> dict[str, Any]:
        """Return the state as JSON values."""
        return {
            "names": [str(name) for name in self.files.names[1:]],
            "marks": [cursor.to_json() for cursor in self.rotation.cursors],
            "head": base64.b64encode(self._headers.head).decode(),
            "learnt": self._headers.learnt,
        }

    def errors(self) -> list[OSError | InputError]:
        """Return why each file that should be read cannot be."""
        if self._scan_error:
            return [self._scan_error]
        failures = (failure.error for failure in self._failures.values())
        return [*self.rotation.unreadable.values(), *failures]

    def report_loss(self, cause: str) -> None:
        """Say that some rows of this log can never be counted."""
        self._parser.report_loss(str(self.path), cause)

    def scan(self, check_new: Callable[[LogFile], None] = lambda _file: None) -> bool:
        """Find out what there is to read. Return whether a file has come, gone or been rotated."""
        before = {(cursor, cursor.live) for cursor in self.rotation.cursors}
        self._pending, self._scan_error, self.interrupted = [], None, False
        try:
            self._pending = self.rotation.scan(check_new)
        except OSError as error:  # A folder cannot be listed or entered.
            self._scan_error = error
        cursors = self.rotation.cursors
        self._readers = {c: self._readers[c] for c in cursors if c in self._readers}
        self._failures = {c: self._failures[c] for c, _ in self._pending if c in self._failures}
        return before != {(cursor, cursor.live) for cursor in cursors}

    def read(self, *, once: bool, resumable: bool) -> Iterator[Batch]:
        """Read the scanned files to their ends. One that is rotated meanwhile sets ``interrupted``.

        ``once`` and ``resumable`` are as for `open_follower`.
        """
        pending, self._pending = self._pending, []
        for (cursor, file), following in itertools.zip_longest(pending, pending[1:]):
            failure = self._failures.get(cursor)
            if failure and time.time() < failure.retry_at and not file.deleted:
                continue
            complete = (
                (once and not resumable) or file.compressed or (file.quiet and not cursor.live)
            )
            successor = None if cursor.live else _unstarted(following)
            yield from self._read_file(cursor, file, complete=complete, successor=successor)
            if self.interrupted:
                break  # The next file may continue a line of this one.
            if once and cursor.unread and cursor not in self._failures:
                self._parser.options.warn(f"the last line of {file.path} waits for its line end")
        self.scan_at = self._next_scan([cursor for cursor, _ in pending])

    def warn_of_errors(self) -> None:
        """Give a warning for each error that is new."""
        messages = {describe(error) for error in self.errors()}
        for message in sorted(messages - self._warned):
            sentence = message if message.endswith((".", "?")) else f"{message}."
            self._parser.options.warn(f"{sentence} That file is not counted until it can be read.")
        self._warned = messages

    def _read_file(
        self, cursor: Cursor, file: LogFile, *, complete: bool, successor: Cursor | None
    ) -> Iterator[Batch]:
        try:
            # A file that was empty at the scan waits for the next one, even if it has grown since:
            # its first line may continue the last line of the file before it.
            if file.status.st_size and not cursor.skipped:
                reader = self._reader(cursor, file)
                yield from reader.read(file, complete=complete, successor=successor)
        except FileNotFoundError:
            self.interrupted = True
        except EOFError as error:
            cursor.stamp, cursor.unread = file.stamp, False
            self.report_loss(str(error))
        except OSError as error:
            self._fail(cursor, file, error)
        except InputError as error:
            if not cursor.live and file.kind is not NameKind.OWN:
                error = type(error)(f"{error} (The file is now {file.path}.)")
            if not self.files.in_set or isinstance(error, DamagedError):
                raise error from None
            self._fail(cursor, file, error)
        else:
            self._failures.pop(cursor, None)
            # Within one tick of the clock, a file can change and keep its stamp.
            cursor.stamp = file.stamp if file.compressed or file.quiet else None
            if cursor.finished:
                self._readers.pop(cursor, None)

    def _reader(self, cursor: Cursor, file: LogFile) -> FileReader:
        if cursor not in self._readers:
            name = file.path if file.kind is NameKind.OWN else self.path
            self._readers[cursor] = FileReader(str(name), cursor, self._parser, self._headers)
        return self._readers[cursor]

    def _fail(self, cursor: Cursor, file: LogFile, error: OSError | InputError) -> None:
        """Plan another try at a file, or give it up if it has been deleted."""
        self._readers.pop(cursor, None)  # Its table may have stopped in the middle of a block.
        earlier = self._failures.pop(cursor, None)
        if file.deleted:
            cursor.skipped, cursor.unread, cursor.stamp = True, False, file.stamp
            file.close()  # Otherwise the next scan would take it for a new file.
            self.report_loss(f"{file.path} was removed, and could not be read to its end")
            return
        pause = FIRST_RETRY_SECONDS
        if earlier and isinstance(error, InputError):
            pause = min(2 * earlier.pause, _LAST_RETRY_SECONDS)
        error.__context__ = error.__traceback__ = None  # They would keep the block in memory.
        self._failures[cursor] = _Failure(error, time.time() + pause, pause)
        cursor.unread = True

    def _next_scan(self, just_read: list[Cursor]) -> float:
        # A file that was just finished is closed by the next scan, and forgotten by the one after.
        is_closed = any(file.deleted and not file.handle for file in self.files.all)
        if self.interrupted or is_closed or any(cursor.finished for cursor in just_read):
            return -math.inf
        times = [file.quiet_at for file in self.files.all if not file.quiet]
        times += [failure.retry_at for failure in self._failures.values()]
        if self._scan_error or self.rotation.unreadable:
            times.append(time.time() + FIRST_RETRY_SECONDS)
        if any(not cursor.stamp and cursor not in self._failures for cursor in just_read):
            times = times or [-math.inf]  # It became quiet just after it was read.
        return min(times, default=math.inf)


def describe(error: Exception) -> str:
    """Put an error in words, without Python's "[Errno 13]"."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _unstarted(pair: tuple[Cursor, LogFile] | None) -> Cursor | None:
    """Return the cursor of a file that has content, none of which has been read."""
    if pair is None:
        return None
    cursor, file = pair
    return cursor if file.status.st_size and not (cursor.offset or cursor.skipped) else None
