"""Regular expressions, for ``--extract`` and ``~``. They run on RE2, in linear time."""

import functools
import re

from sparsense.errors import InputError
from sparsense.values.texts import Texts

EXTRACT_EXAMPLE = "--extract message 'user=(?P<user>\\S+)'"
_CLASS = r"\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]"
# A quoted run, an escape, a class, or the bracket that opens a group which captures.
_TOKEN = rf"(?s)\\Q.*?(?:\\E|$)|\\.|{_CLASS}|(\((?:\?P?<(\w+)>|(?!\?)))"
ANY_WORD_CHARACTER = r"\pL\pM\pN_"


def check_pattern(pattern: str, what: str, example: str) -> None:
    """Refuse a pattern that RE2 cannot compile."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        pc.match_substring_regex(Texts.from_list([""]).to_arrow(), pattern)
    except (pa.ArrowInvalid, UnicodeError) as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        raise InputError(
            f"{what} is not a regular expression: {cause}. The syntax is RE2's, which has no "
            f"look-around or back-references, as in {example}"
        ) from None


@functools.cache
def group_names(pattern: str) -> tuple[str, ...]:
    """Check a pattern of ``--extract``, and return the columns that it makes."""
    check_pattern(pattern, f"--extract {pattern!r}", EXTRACT_EXAMPLE)
    names = tuple(found[2] for found in re.finditer(_TOKEN, pattern) if found[2])
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"--extract {pattern!r} needs a named group for each new column, with names that "
            f"differ, as in {EXTRACT_EXAMPLE}"
        )
    return names


def only_group(pattern: str, name: str) -> str:
    """Return the pattern with no other group capturing: Arrow refuses one without a name."""

    def rewritten(token: re.Match[str]) -> str:
        if not token[1]:
            return token[0]
        return f"(?P<{name}>" if token[2] == name else "(?:"

    return re.sub(_TOKEN, rewritten, pattern)


@functools.cache
def with_any_letters(pattern: str) -> str:
    r"""Return the pattern with ``\w`` widened from ASCII, as RE2 has it, to every script."""

    def in_class(escape: re.Match[str]) -> str:
        return ANY_WORD_CHARACTER if escape[0] == r"\w" else escape[0]

    def rewritten(token: re.Match[str]) -> str:
        if token[0].startswith("["):
            return re.sub(r"(?s)\\.", in_class, token[0])
        wider = {r"\w": f"[{ANY_WORD_CHARACTER}]", r"\W": f"[^{ANY_WORD_CHARACTER}]"}
        return wider.get(token[0], token[0])

    return re.sub(_TOKEN, rewritten, pattern)
