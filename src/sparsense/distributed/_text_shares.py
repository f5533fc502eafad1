"""Shares one large text file among workers, by ranges of whole lines.

Each worker finds the layout from the file's start, as a local run does, and then reads its own
range. A line end inside a quoted cell is no place to cut, and only the text before it tells which
those are. So the cuts are guessed from the quotes nearby (speculative parsing: Ge and others,
2019), and checked afterwards. If any share is in doubt, one worker reads the whole file instead.
"""

import re
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.sources.packing import stream_of, suffix_of
from sparsense.tables.sources.source import Content, Source

# How far a cut is looked for. Cells longer than this can only cost the sharing, not the answer.
_WINDOW_BYTES = 256 << 10
# The delimiters of logs and of whole lines, with which a row ends at every line end.
_LOG_DELIMITERS = (" ", "\n")


class TextShare(Source):
    """The lines of an uncompressed file from near byte ``start`` to near ``stop``, or its end."""

    def __init__(self, whole: Source, start: int, stop: int | None) -> None:
        self.path, self.name, self.root, self.size = whole.path, whole.name, whole.root, whole.size
        self.rereadable = True
        self._whole, self._start, self._stop = whole, start, stop
        self.table: Any = None

    @property
    def kind(self) -> str:
        """Always ``other``."""
        return "other"

    def contents(self, row_groups: range | None = None) -> Iterator[Content]:
        """Yield the file from its start. `prepare_text` then moves on to the share's lines."""
        with self._whole.open() as self._text:
            self._first = _cut_after(self._text, self._start) if self._start else 0
            self._end = None if self._stop is None else _cut_after(self._text, self._stop)
            start = self._lines_from(0, None if self._start else self._end)
            yield Content(self.name, suffix_of(self.name), "text", start)

    def prepare_text(self, table: Any) -> None:
        """Keep the table, and unless this is the first share, give it the share's lines."""
        self.table = table
        if not table.rows_stand_alone:
            raise InputError(f"the lines of {self.name} depend on those before them")
        if self._start:
            table.continue_with(self._lines_from(self._first, self._end))
            table.audit.passed_over.clear()  # The first share accounts for the file's start.
            table.audit.notes.clear()

    def _lines_from(self, start: int, stop: int | None) -> IO[bytes]:
        file = self._text
        file.seek(start)
        if hasattr(file, "expected_end"):  # An S3 object would be fetched ahead, past the share.
            file.expected_end = stop or self.size

        def read(size: int) -> bytes:
            wanted = size if stop is None else max(min(size, stop - file.tell()), 0)
            if len(data := file.read(wanted)) < wanted and stop is not None:
                raise InputError(f"{self.name} shrank while it was being read")
            return data

        return stream_of(read)


class Shared(NamedTuple):
    """The sketch of some neighbouring shares, which hold so many ``lines`` of the file ``name``.

    ``context`` is what a reading concludes about a file as a whole: its version, encoding and
    decimal mark, and the fields that it lacks. The shares add up only if they agree on that.
    """

    sketch: Any
    audit: Audit
    name: str
    lines: int
    context: tuple[Any, ...]


def read_share(
    read: Callable[[Source], tuple[Any, Audit]], whole: Source, start: int, stop: int | None
) -> Shared | None:
    """Sketch one share. Return None if reading the whole file might give anything else."""
    share = TextShare(whole, start, stop)
    try:
        sketch, audit = read(share)
    except InputError:  # Either a cut is wrong, or reading the whole file will name the fault.
        return None
    if share.table is None or not audit.seen:  # Its warning would say that the file has no rows.
        return None
    # A cut inside a quoted cell leaves a quote that does not close.
    cells_span_lines = share.table.layout.delimiter not in _LOG_DELIMITERS
    if cells_span_lines and (audit.counts["unreadable"] or audit.counts["shifted"]):
        return None
    encoding = share.table.decoder.encoding or "utf-8"
    lacking = set(share.table.lacking_fields())
    context = whole.stamp(), encoding, set(audit.readings), bool(audit.unsure), lacking
    return Shared(sketch, audit, whole.name, share.table.line - 1, context)


def join_shares(first: Shared | None, second: Shared | None) -> Shared | None:
    """Add two neighbours. The second numbered its lines from 1, so its warnings are corrected."""
    if first is None or second is None or first.context != second.context:
        return None
    place = re.compile(rf"(?<={re.escape(first.name)}, line )\d+")
    later = second.audit.reworded(
        lambda message: place.sub(lambda line: str(int(line[0]) + first.lines), message)
    )
    return first._replace(
        sketch=first.sketch + second.sketch,
        audit=first.audit + later,
        lines=first.lines + second.lines,
    )


def _cut_after(file: IO[bytes], offset: int) -> int:
    """Return where a line begins soon after an offset, and probably outside any quotes."""
    file.seek(offset)
    window = file.read(_WINDOW_BYTES)
    line_ends = [found.end() for found in re.finditer(b"\n", window)]
    if not line_ends:
        raise InputError("a line is too long for the file to be shared")
    # A letter or digit that touches a quote is inside a quoted cell. A line end is then outside
    # if an odd number of quotes lies between the two.
    if inside := re.search(rb'\w(?=")|(?<=")\w', window):
        quotes, counted = window.count(b'"', 0, inside.start()), 0
        for end in line_ends:
            quotes, counted = quotes + window.count(b'"', counted, end), end
            if quotes % 2:
                return offset + end
    return offset + line_ends[0]
