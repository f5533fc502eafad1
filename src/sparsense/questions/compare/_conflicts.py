"""Refuses flags and fingerprints that do not fit a fingerprint, and names what differs."""

from collections.abc import Sequence

from sparsense.errors import IncompatibleError
from sparsense.fingerprints.stored import Recipe, StoredSums
from sparsense.questions.compare._names import match_names
from sparsense.questions.compare.request import Request
from sparsense.tables.query.columns import plain_name


def check_flags(recipe: Recipe, stored: str, request: Request) -> None:
    """Refuse flags that contradict a fingerprint. It supplies those that are left out."""
    mark = request.table.decimal
    given = {
        "--key": (sorted(request.table.key) or None, sorted(recipe.key)),
        "--as-text": (sorted({*request.as_text, *recipe.as_text}), sorted(recipe.as_text)),
        "--round": (request.round, recipe.round),
        "--decimal": (mark, recipe.decimal or "."),
        "--where": (sorted(request.table.where) or None, sorted(recipe.where)),
        "--dates": (request.table.dates, recipe.dates),
        "--zone": (request.table.zone, recipe.zone),
    }
    for flag, (asked, made) in given.items():
        if asked is not None and _comparable(flag, asked) != _comparable(flag, made):
            raise IncompatibleError(
                f"{stored} was made with {_as_typed(flag, made)}, which conflicts with "
                f"{_as_typed(flag, asked)}. Leave {flag} out, or fingerprint again."
            )
    if hashed := match_names(request.ignore, recipe.names):
        raise IncompatibleError(
            f"{stored} hashed the column {next(iter(hashed))!r}, so --ignore cannot leave it out. "
            "Fingerprint again with --ignore."
        )


def check_alike(first: StoredSums, second: StoredSums, names: Sequence[str]) -> None:
    """Refuse two fingerprints that can be neither added nor compared."""
    a, b = first.recipe, second.recipe
    flags = {
        "-k": (first.sums.k, second.sums.k),
        "--key": (list(a.key), list(b.key)),
        "--round": (a.round, b.round),
        "--decimal": (a.decimal, b.decimal),
        "--where": (sorted(a.where), sorted(b.where)),
        "--dates": (a.dates, b.dates),
        "--zone": (a.zone, b.zone),
        "--as-text": (sorted(a.as_text), sorted(b.as_text)),
    }
    for flag, (one, other) in flags.items():
        ordered = flag == "--key"
        if _comparable(flag, one, ordered=ordered) != _comparable(flag, other, ordered=ordered):
            raise IncompatibleError(
                f"{names[0]} was made with {_as_typed(flag, one)}, and {names[1]} with "
                f"{_as_typed(flag, other)}. Fingerprint both with the same {flag}."
            )
    for (has, lacks), (ours, theirs) in ((names, (a, b)), (names[::-1], (b, a))):
        found = match_names(ours.columns, theirs.columns)
        if lacking := [name for name in ours.columns if name not in found]:
            raise IncompatibleError(
                f"{has} hashed the column {lacking[0]!r}, which {lacks} lacks. "
                "Fingerprint again with --ignore or --rename."
            )
    if list(map(plain_name, a.columns)) != list(map(plain_name, b.columns)):
        raise IncompatibleError(
            f"{names[0]} and {names[1]} hashed their columns in different orders, which follow "
            "the names. Give --rename to fingerprint, not to compare."
        )


def _comparable(flag: str, value: object, *, ordered: bool = False) -> object:
    """Return a flag's value with the case and spacing of its column names removed."""
    if flag == "--where" or not isinstance(value, list):
        return value
    return list(map(plain_name, value)) if ordered else set(map(plain_name, value))


def _as_typed(flag: str, value: object) -> str:
    """Write a flag as it is typed, or say that it was not given."""
    if value is None or value == []:
        return f"no {flag}"
    values = value if isinstance(value, list) else [value]
    words = {",": "comma", ".": "point"}
    return " ".join(f"{flag} {words.get(v, v)}" for v in map(str, values))
