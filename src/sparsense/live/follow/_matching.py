"""Decides which cursor belongs to which file, after a log's files were renamed or copied.

A freed inode soon goes to another log's file, and different logs may begin alike. So the evidence
is tried from the strongest to the weakest, and the files that surely belong to the log come first.
"""

from collections.abc import Callable, Iterable
from functools import partial

from sparsense.live.follow._cursor import Cursor
from sparsense.live.follow._log_file import SAMPLE_BYTES, LogFile
from sparsense.live.follow._names import NameKind, is_dot_numbered, series_of

# Applies a test to a file, and returns False if the file cannot be read.
SafeTest = Callable[[LogFile, Callable[[LogFile], bool]], bool]


class CursorMatching:
    """One attempt to pair cursors with files. ``current`` is the file under the log's own name.

    ``resuming`` says that the cursors come from a checkpoint, so much may have happened unseen.

    Attributes
    ----------
    pairs
        The file that each cursor continues in.
    certain
        The files that surely belong to the log.
    new_files
        Those of them that no cursor has read, and that are no copy of another.
    orphans
        The cursors that have no file.
    """

    def __init__(
        self,
        cursors: list[Cursor],
        files: list[LogFile],
        current: LogFile | None,
        test: SafeTest,
        *,
        resuming: bool,
    ) -> None:
        self._cursors, self._files, self._current, self._test = cursors, files, current, test
        self.pairs: dict[Cursor, LogFile] = {}
        self._taken: set[LogFile] = set()
        self.certain = [file for file in files if file.proven or file.kind.is_certain]
        self._numbered = [file for file in files if file.kind is NameKind.NUMBERED]
        # A numbered file that was there at the first start may be another log's, so its cursor
        # is no evidence about this one.
        own = [cursor for cursor in cursors if not (cursor.skipped and cursor.alias)]

        self._pair(own, self.certain)
        self._pair([cursor for cursor in own if cursor.has_rows], self._numbered)
        self._pair_skipped_numbered_files()
        self._accept_numbered_series(resuming=resuming)
        self._pair(own, self.certain, last_resort=True)
        self._pair_files_of_any_name()
        self._pair_unreadable_files()
        self.new_files = self._find_new_files()
        self._pair_unstarted_cursors()
        self.orphans = [cursor for cursor in cursors if cursor not in self.pairs]

    def unpaired_rotated_files(self) -> list[LogFile]:
        """Return the log's rotated files that have no cursor, including copies and empty ones."""
        return [file for file in self._free(self.certain) if file is not self._current]

    def possible_first_rotation(self) -> list[LogFile]:
        """Return the numbered files that may hold rows written after the log was last seen empty.

        With no rows read, the content cannot show whether ``app.1.log`` continues ``app.log``.
        """
        was_empty = any(cursor.live and not cursor.has_rows for cursor in self._cursors)
        if not was_empty or self.unpaired_rotated_files():
            return []
        return [file for file in self._free(self._numbered) if file.status.st_size]

    def _free(self, files: Iterable[LogFile]) -> list[LogFile]:
        return [file for file in files if file not in self._taken]

    def _unpaired(self, cursors: Iterable[Cursor]) -> list[Cursor]:
        return [cursor for cursor in cursors if cursor not in self.pairs]

    def _assign(self, cursor: Cursor, file: LogFile) -> None:
        self.pairs[cursor] = file
        self._taken.add(file)

    def _pair(
        self, cursors: list[Cursor], files: list[LogFile], *, last_resort: bool = False
    ) -> None:
        """Pair the files that kept their inode, and then the copies.

        The last resorts are a longer file under the log's own name, as rsync makes, and a copy
        that lacks the last lines read.
        """
        by_inode = {file.inode: file for file in self._free(files)}
        for cursor in self._unpaired(cursors):
            if (file := by_inode.get(cursor.inode)) and self._is_same_file(cursor, file):
                self._assign(cursor, by_inode.pop(cursor.inode))
        started = [cursor for cursor in self._unpaired(cursors) if cursor.offset]
        started.sort(key=lambda cursor: -cursor.offset)
        copies = [file for file in by_inode.values() if file is not self._current]
        copies.sort(key=lambda file: file.status.st_mtime_ns)
        for cursor in started:
            may_be_replaced = last_resort and cursor.live and self._current
            candidates = [*copies, self._current] if may_be_replaced and self._current else copies
            self._pair_with_first(cursor, candidates, cursor.fits)
        if last_resort:
            for cursor in self._unpaired(started):
                if self._pair_with_first(cursor, copies, cursor.is_past_end_of):
                    cursor.skipped = True

    def _is_same_file(self, cursor: Cursor, file: LogFile) -> bool:
        """Check a file that has the cursor's inode."""
        if cursor.stamp == file.stamp:
            return True
        if not cursor.offset:  # Any content would fit.
            return file.proven
        return self._test(file, cursor.fits)

    def _pair_with_first(
        self, cursor: Cursor, files: list[LogFile], test: Callable[[LogFile], bool]
    ) -> bool:
        for file in self._free(files):
            if self._test(file, test):
                self._assign(cursor, file)
                cursor.inode, cursor.stamp = file.inode, None
                return True
        return False

    def _pair_skipped_numbered_files(self) -> None:
        """Keep track of the numbered files that were there at the first start, series by series."""
        skipped = [cursor for cursor in self._cursors if cursor.skipped]
        for series in {series_of(cursor.alias) for cursor in skipped if cursor.alias}:
            self._pair(
                [cursor for cursor in skipped if series_of(cursor.alias) == series],
                [file for file in self._numbered if series_of(file.path.name) == series],
            )

    def _accept_numbered_series(self, *, resuming: bool) -> None:
        """Once the log has continued in ``app.1.log``, all of ``app.#.log`` are its files."""
        proof = [file for cursor, file in self.pairs.items() if cursor.has_rows]
        if resuming:
            # The log was rotated before it had a row. Its file either kept its inode, or was
            # compressed, which is never done to the live log of another process.
            inodes = {cursor.inode for cursor in self._unpaired(self._cursors) if cursor.live}
            suspects = self.possible_first_rotation()
            proof += [file for file in suspects if file.inode in inodes or file.compressed]
        series = {series_of(file.path.name) for file in proof}
        uncertain = [file for file in self._numbered if not file.proven]
        self.certain += [file for file in uncertain if series_of(file.path.name) in series]

    def _pair_files_of_any_name(self) -> None:
        """The file that was being read may have been given any name, such as ``kept.old``."""
        by_inode = {file.inode: file for file in self._free(self._files)}
        for cursor in self._unpaired(self._cursors):
            if cursor.has_rows and (file := by_inode.get(cursor.inode)):
                expected = cursor.live or cursor.alias == file.path.name
                if expected and self._test(file, cursor.fits):
                    self._assign(cursor, by_inode.pop(cursor.inode))

    def _pair_unreadable_files(self) -> None:
        """Where content cannot be compared, use the modification time, which compression keeps."""
        for cursor in self._unpaired(self._cursors):
            if not (cursor.finished and cursor.stamp):
                continue
            was_unreadable = cursor.skipped and not cursor.offset
            for file in self.unpaired_rotated_files():
                same_time = file.status.st_mtime_ns // 10**9 == cursor.stamp[1] // 10**9
                if same_time and file.compressed and (was_unreadable or not self._opens(file)):
                    self._assign(cursor, file)
                    cursor.inode, cursor.stamp = file.inode, file.stamp
                    break

    def _opens(self, file: LogFile) -> bool:
        return self._test(file, lambda file: bool(file.open()))

    def _find_new_files(self) -> list[LogFile]:
        new_files: list[LogFile] = []
        # Of two files with the same content, the current or else the plain one is the original.
        free = sorted(
            self._free(self.certain), key=lambda f: (f is not self._current, f.compressed)
        )
        for file in free:
            if file is self._current or not _may_be_a_copy(file):
                is_new = self._opens(file)
            else:
                others = [other for other in (*self._taken, *new_files) if not other.compressed]
                readable = [other for other in others if self._opens(other)]
                is_new = self._test(file, partial(_is_original, readable))
            if is_new:
                new_files.append(file)
        return new_files

    def _pair_unstarted_cursors(self) -> None:
        """A cursor that has read nothing may take a new file with its inode: no row is skipped."""
        by_inode = {file.inode: file for file in self.new_files}
        for cursor in self._unpaired(self._cursors):
            if not (cursor.offset or cursor.skipped) and (file := by_inode.pop(cursor.inode, None)):
                self._assign(cursor, file)
        self.new_files = self._free(self.new_files)


def _may_be_a_copy(file: LogFile) -> bool:
    """Two logs that were each asked for by name are two logs, even with the same lines."""
    return file.kind is not NameKind.OWN or is_dot_numbered(file.path.name)


def _is_original(others: list[LogFile], file: LogFile) -> bool:
    """Say whether a file is more than a copy, perhaps unfinished, of the start of another."""
    first = file.read(0, SAMPLE_BYTES)
    alike = [other for other in others if other.read(0, len(first)) == first]
    length = file.length()  # This also proves a compressed file complete.
    return not any(other.sample_before(length) == file.sample_before(length) for other in alike)
