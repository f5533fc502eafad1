"""Cuts whole lines of text into rows and cells."""

from collections.abc import Sequence, Sized

from sparsense.tables.text._cut import cut
from sparsense.tables.text.rows import Rows

# Besides a real character, a delimiter may be one of these.
WHITESPACE = " "
ONE_COLUMN = ""
WHOLE_LINE = "\n"

BAD_QUOTE = -1
TOO_LONG = -2

# What a quote at a cell's start means: nothing; a quoted cell if it closes well; a quoted cell.
_LITERAL, _LENIENT, _STRICT = range(3)


def split_delimited(
    data: bytes | Sequence[Sized],
    delimiter: str,
    *,
    final: bool,
    widest: int | None = None,
    quoted: bool = True,
) -> tuple[Rows, int, int]:
    """Return the rows, and the bytes and lines they take. An open quote waits unless ``final``.

    A backslash escapes a quote only where the row cannot be read otherwise, or would have more
    than ``widest`` cells.
    """
    quotes = _STRICT if delimiter in (",", ";") else _LENIENT
    text, cells, used, passed = cut(
        [data] if isinstance(data, bytes) else data,
        ord(delimiter or "\n"),
        quotes if quoted and delimiter != WHOLE_LINE else _LITERAL,
        1 << 30 if widest is None else widest,
        final,
    )
    return (
        Rows(text, *cells) if isinstance(cells, tuple) else Rows.of_grid(text, cells),
        used,
        passed,
    )
