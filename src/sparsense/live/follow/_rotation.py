"""Keeps one cursor on each file of a log, while the files are renamed, copied and compressed.

Sketches can be added to in any order, so it is enough that each file has one cursor and is read to
its end. Whenever that may have failed, the loss is reported.
"""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from sparsense.live.follow._cursor import Cursor
from sparsense.live.follow._listing import LogFiles
from sparsense.live.follow._log_file import SAMPLE_BYTES, LogFile
from sparsense.live.follow._matching import CursorMatching
from sparsense.live.follow._names import NameKind, is_dot_numbered


class Rotation:
    """A log's files and their cursors. ``report_loss`` is told of rows that cannot be counted.

    ``unreadable`` has the errors of the files that the last `scan` needed and could not read.
    """

    def __init__(
        self, files: LogFiles, cursors: list[Cursor], report_loss: Callable[[str], None]
    ) -> None:
        self.files, self.cursors, self._report_loss = files, cursors, report_loss
        self.unreadable: dict[LogFile, OSError] = {}
        self._damaged: dict[Path, list[int]] = {}
        self._resuming = bool(cursors)

    def scan(
        self, check_new: Callable[[LogFile], None] = lambda _file: None
    ) -> list[tuple[Cursor, LogFile]]:
        """Return the files that may hold something new, oldest first.

        ``check_new`` sees each file before it gets a cursor, and may raise to prevent that.
        """
        matching = self._stable_matching()
        for file in matching.new_files:
            check_new(file)
        pairs = self._pairs_oldest_first(matching)
        needed = set(matching.certain) - set(matching.pairs.values())
        self.unreadable = {file: why for file, why in self.unreadable.items() if file in needed}
        # The missing files may be among the unreadable ones. And if a log that was asked for by
        # name has no file at all, its volume is more likely unmounted than emptied.
        if self.unreadable or not (pairs or self.files.in_set):
            self.cursors = [*pairs, *matching.orphans]
        else:
            self._report_losses(matching)
            self.cursors, self._resuming = [*pairs], False
            self.files.drop_unused_names()
        for cursor, file in pairs.items():
            self._update(cursor, file)
        pending = {cursor: file for cursor, file in pairs.items() if cursor.stamp != file.stamp}
        live_files = {file for cursor, file in pairs.items() if cursor.live}
        for file in set(self.files.all) - {*pending.values()} - live_files:
            file.close()
        plain = [file for file in pairs.values() if not file.compressed]
        self.files.watch_only([*plain, *needed])
        return [*pending.items()]

    def has_cursor_for(self, file: LogFile) -> bool:
        """Say whether a file that another log has found is already being read as part of this."""
        ours = self.files.by_inode.get(file.inode)
        if ours and ours.proven:
            return ours.status.st_dev == file.status.st_dev
        return any(
            cursor.has_rows and self._test(file, cursor.fits)
            for cursor in self.cursors
            if cursor.inode == file.inode
        )

    def absorb(self, other: "Rotation") -> None:
        """Take over the names, open files and cursors of what has proved to be the same log."""
        self.files.names += [name for name in other.files.names if name not in self.files.names]
        for cursor in other.cursors:
            if cursor.live and not cursor.alias:
                cursor.alias = other.files.names[0].name
        # A skipped numbered file of one log can be a file that the other is reading.
        cursors = [*self.cursors, *other.cursors]
        being_read = {cursor.inode for cursor in cursors if not cursor.skipped}
        self.cursors = [c for c in cursors if not (c.skipped and c.alias and c.inode in being_read)]
        for inode, file in other.files.by_inode.items():
            ours = self.files.by_inode.setdefault(inode, file)
            if ours is not file and ours.proven:
                file.close()
            elif ours is not file:
                ours.close()
                self.files.by_inode[inode] = file

    def close(self) -> None:
        """Close every file."""
        for file in self.files.all:
            file.close()

    def first_bytes_of_rotated_files(self, size: int) -> Iterator[bytes]:
        """Yield the start of each file that can be read, newest first."""
        for file in sorted(self.files.all, key=lambda file: -file.status.st_mtime_ns):
            if file.kind.is_certain:
                with contextlib.suppress(EOFError, OSError):
                    yield file.read(0, size)

    def skip_history(self, wanted: Collection[Path] = ()) -> None:
        """At the first start, arrange never to read the rotated files, except those ``wanted``."""
        self.files.refresh(())
        rotated = [file for file in self.files.all if file.kind is not NameKind.OWN]
        self._skip(file for file in rotated if file.path not in wanted)

    def skip_history_unknown_to(self, version: int, saved_at: float) -> None:
        """Skip the history under names that the release of an older checkpoint did not look for.

        Versions 1 and 2 did not look beside a link's target. Version 1 also did not know zstd, or
        names that keep their extension.
        """
        matching, own_folder = self._stable_matching(), self.files.names[0].parent.resolve()
        known = {self.files.current, *matching.pairs.values()}
        unknown = [file for file in self.files.all if file not in known]
        history = {file for file in unknown if file.status.st_mtime < saved_at}
        # Kubelet compresses a file long after it was written, so its time says too little.
        for cursor, live_file in matching.pairs.items():
            if cursor.live:
                order = self.files.oldest_first([*matching.unpaired_rotated_files(), live_file])
                at = order.index(live_file)
                history = (history | {*order[:at]}) - {*order[at:]}

        def was_overlooked(file: LogFile) -> bool:
            link_name = self.files.names[0].name
            beside_link = file.path.parent.resolve() == own_folder
            if not (beside_link and file.path.name.startswith(Path(link_name).stem)):
                return True
            keeps_extension = file.kind in (NameKind.DATED, NameKind.NUMBERED)
            return version == 1 and (keeps_extension or "zst" in file.path.suffix)

        self._skip(filter(was_overlooked, history))

    def _skip(self, files: Iterable[LogFile]) -> None:
        for file in files:
            cursor = Cursor(file.inode, stamp=file.stamp, alias=self._alias(file))
            try:
                cursor.advance(b"", file.read(0, SAMPLE_BYTES))
            except (EOFError, FileNotFoundError):
                pass
            except OSError:
                cursor.skipped = True  # It is unreadable, and will be recognised by its stamp.
            # A file shorter than the sample has simply been read to its end.
            if cursor.offset == SAMPLE_BYTES or (cursor.offset and cursor.alias):
                cursor.skipped = True
            if cursor.offset or cursor.skipped:
                cursor.start = ""
                self.cursors.append(cursor)
            file.close()

    def _stable_matching(self) -> CursorMatching:
        """Match until two attempts in a row agree on which files are new and which are missing.

        A file can be renamed or truncated while the folder is being read.
        """
        earlier: set[object] = set()
        missing = False
        while True:
            with contextlib.suppress(FileNotFoundError):
                self.unreadable = {}
                self.files.refresh((cursor.inode for cursor in self.cursors), fresh=missing)
                files, current = self.files.all, self.files.current
                found = CursorMatching(
                    self.cursors, files, current, self._test, resuming=self._resuming
                )
                changes = {*found.orphans, *((file.path, file.inode) for file in found.new_files)}
                if not changes or changes == earlier:
                    return found
                earlier, missing = changes, bool(found.orphans)

    def _pairs_oldest_first(self, matching: CursorMatching) -> dict[Cursor, LogFile]:
        """Give the new files cursors. Keeping cursors in order places a file that has no name."""
        cursors = {matching.pairs[c]: c for c in self.cursors if c in matching.pairs}
        for file in self.files.oldest_first(matching.new_files):
            cursors[file] = Cursor(file.inode, unread=bool(file.status.st_size))
        return {cursors[file]: file for file in self.files.oldest_first(cursors)}

    def _update(self, cursor: Cursor, file: LogFile) -> None:
        """Record where a cursor's file is now."""
        live = file is self.files.current
        if self.files.in_set and file.kind is NameKind.OWN and not live:
            # Under a further name, a file is live unless the last thing done to it was a rename.
            was_written_last = file.status.st_mtime_ns >= file.status.st_ctime_ns
            live = was_written_last or (cursor.live and cursor.alias == file.path.name)
        if cursor.live and not live:
            cursor.stamp, cursor.unread = None, True  # Half a last line may still be waiting.
        if not file.compressed:
            cursor.unread = file.status.st_size > cursor.offset
        if cursor.skipped:
            cursor.unread = False
        cursor.live, cursor.alias = live, self._alias(file)
        if live:  # Even with nothing to read, so that it can be read to its end if it is deleted.
            with contextlib.suppress(OSError):
                file.open()
        file.proven = not cursor.skipped and file.handle is not None

    def _alias(self, file: LogFile) -> str:
        is_rotated_name = file.kind.is_certain and file.kind is not NameKind.OWN
        return "" if is_rotated_name or file is self.files.current else file.path.name

    def _report_losses(self, matching: CursorMatching) -> None:
        path = self.files.names[0]
        unfinished = [cursor for cursor in matching.orphans if cursor.live or cursor.unread]
        # A cursor that has read nothing cannot recognise its file once that has been compressed.
        # So it is lost only if too few rotated files have turned up.
        unstarted = [cursor for cursor in unfinished if not (cursor.offset or cursor.carry)]
        accounted_for = min(len(unstarted), len(matching.unpaired_rotated_files()))
        suspects = matching.possible_first_rotation() if self._resuming else []
        if len(unfinished) > accounted_for:
            if not self.files.current:
                self._report_loss(f"{path} was removed before it could be read to its end")
            elif any(cursor.live for cursor in unfinished):
                self._report_loss(f"{path} was truncated or replaced, with no copy beside it")
            else:
                self._report_loss(f"a rotated file of {path} was removed before it could be read")
        elif self._was_rotated_and_removed(matching):
            self._report_loss(f"{path} was rotated and then removed, before the new file was seen")
        elif names := [file.path.name for file in suspects if is_dot_numbered(file.path.name)]:
            self._report_loss(f"{names[0]} is either a rotated copy of {path} or another log")

    def _was_rotated_and_removed(self, matching: CursorMatching) -> bool:
        """Say whether the live file was renamed, and the whole log deleted, since the last scan."""
        if not all(file.deleted for file in self.files.all):
            return False
        names = {None, *(name.name for name in self.files.names)}
        live_files = (file for cursor, file in matching.pairs.items() if cursor.live)
        return any(file.name_when_deleted() not in names for file in live_files)

    def _test(self, file: LogFile, test: Callable[[LogFile], bool]) -> bool:
        """Apply a test, which a file fails if it is unreadable, half compressed or damaged."""
        if self._damaged.get(file.path) == file.stamp:
            return False
        try:
            return test(file)
        except FileNotFoundError:
            raise
        except OSError as error:
            self.unreadable[file] = error
        except EOFError as error:
            if file.quiet:
                self._damaged[file.path] = file.stamp
                self._report_loss(str(error))
        return False
