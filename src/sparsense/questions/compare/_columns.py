"""Which columns are compared, and under which names."""

from collections.abc import Sequence
from typing import NamedTuple

from sparsense.errors import IncompatibleError, InputError
from sparsense.fingerprints.stored import Recipe
from sparsense.questions.compare._conflicts import check_flags
from sparsense.questions.compare._sides import DataSide, match_names
from sparsense.questions.compare.request import LAYOUT, Request
from sparsense.tables.query.columns import as_position, find_column, list_columns, plain_name

Names = tuple[str, ...]


class Pairing(NamedTuple):
    """A recipe, each side's own names for its columns, and the columns of that side alone."""

    recipe: Recipe
    own: tuple[Names, Names]
    only: tuple[Names, Names]
    notes: list[str]


def pair_columns(old: DataSide, new: DataSide, request: Request) -> Pairing:
    """Match the columns of two tables. They go by their names in the new one."""
    if not (old.names or new.names):
        recipe = Recipe(request.table.key or ("key",))
        return Pairing(recipe, (recipe.key, recipe.key), ((), ()), [])
    # An empty file has no rows, whatever the columns are.
    befores, afters = old.names or new.names, new.names or old.names
    renamed = {}
    for before, after in request.rename if old.names and new.names else ():
        renamed[_find(after, new)] = _find(before, old)
    if len(set(renamed.values())) < len(renamed):
        raise InputError("--rename gives one column two names. Give each column once.")
    rest = [name for name in befores if name not in renamed.values()]
    shared = match_names([name for name in afters if name not in renamed], rest)
    notes = _loose(shared)
    shared |= renamed
    back = {before: after for after, before in shared.items()}

    def find(column: str) -> tuple[str | None, str | None]:
        """Return a column's old name and its new one."""
        if new.names and (_has(column, new) or not _has(column, old)):
            return shared.get(after := _find(column, new)), after
        return (before := _find(column, old)), back.get(before)

    key = []
    for column in request.table.key:
        was, now = find(column)
        if was is None or now is None:
            side = new if was else old
            raise InputError(
                f"{side.name} has no column {was or now!r} for the key. Its columns are "
                f"{list_columns(side.names)}. If it has another name there, use --rename OLD=NEW."
            )
        key.append(now)
    ignored = [find(column) for column in request.ignore]
    befores = [name for name in befores if name not in {was for was, _ in ignored}]
    afters = [name for name in afters if name not in {now for _, now in ignored}]
    if not (columns := [name for name in afters if name in shared]) and not key:
        raise InputError(
            f"{old.name} and {new.name} have no column to compare. One has "
            f"{list_columns(old.names)}, and the other {list_columns(new.names)}. "
            "See --rename and --no-header."
        )
    recipe = _recipe(key, columns, [find(column)[1] for column in request.as_text], request)
    only = tuple(n for n in befores if n not in back), tuple(n for n in afters if n not in shared)
    return Pairing(
        recipe, (tuple(map(shared.__getitem__, recipe.names)), recipe.names), only, notes
    )


def own_recipe(side: DataSide, request: Request) -> tuple[Recipe, Names]:
    """Return how to fingerprint a table, and its own names for the recipe's columns."""
    called = {name: name for name in side.names}
    for before, after in request.rename:
        called[_find(before, side)] = after
    own = {after: before for before, after in called.items()}
    if len(own) < len(called):
        raise InputError(f"--rename gives two columns of {side.name} one name")

    def find(column: str) -> str:
        is_new_name = own.get(column, column) != column
        return column if is_new_name else called[_find(column, side)]

    ignore = sorted({*map(find, request.ignore)})
    # Sorted, so that neither the order of a table's columns nor their case changes its hashes.
    columns = sorted(set(own) - set(ignore), key=lambda name: (plain_name(name), name))
    if not columns:
        raise InputError(f"--ignore leaves no column of {side.name}")
    recipe = _recipe(
        [*map(find, request.table.key)], columns, [*map(find, request.as_text)], request
    )
    recipe = recipe._replace(
        ignore=tuple(ignore),
        rename=tuple(name for pair in called.items() if pair[0] != pair[1] for name in pair),
        **{flag: getattr(request.table, flag) for flag in LAYOUT},
    )
    return recipe, tuple(own[name] for name in recipe.names)


def _recipe(
    key: Sequence[str], columns: Sequence[str], as_text: Sequence[str | None], request: Request
) -> Recipe:
    if both := [name for name in key if name not in columns]:
        raise InputError(f"{both[0]!r} is given to both --key and --ignore. Choose one.")
    return Recipe(
        tuple(dict.fromkeys(key)),
        tuple(name for name in columns if name not in key),
        tuple(name for name in columns if name in as_text),
        request.round,
        "," if request.table.decimal == "," else None,
        request.reading(old=False).where,
        request.table.dates,
    )


def fit_columns(
    recipe: Recipe, stored: str, side: DataSide, request: Request, *, side_is_old: bool
) -> tuple[Names, Names, list[str]]:
    """Return the data's names for a fingerprint's columns, its other columns, and any notes."""
    if not side.names:
        check_flags(recipe, stored, request.translated(str))
        return recipe.names, (), []
    own, renamed = {}, recipe.renamed
    for before, after in renamed.items():
        if before in side.names and (after not in side.names or after in renamed):
            own[after] = before
    for there, here in fresh_renames(recipe, request, side_is_old=side_is_old).items():
        if not (known := match_names([there], recipe.names + recipe.ignore)):
            raise InputError(f"--rename: {stored} has no column {there!r}")
        own[known[there]] = _find(here, side)
    rest = [name for name in side.names if name not in own.values()]
    found = match_names([name for name in recipe.names + recipe.ignore if name not in own], rest)
    notes, own = _loose(found), own | found
    if lacking := [name for name in recipe.names if name not in own]:
        raise IncompatibleError(
            f"{stored} hashed the column {lacking[0]!r}, which {side.name} lacks. Its columns are "
            f"{list_columns(side.names)}. Use --rename, or fingerprint again with --ignore."
        )
    back = {here: there for there, here in own.items()}

    def translate(column: str) -> str:
        if not _has(column, side):
            return renamed.get(column, column)
        return back.get(name := _find(column, side), name)

    asked = request.translated(translate)
    check_flags(recipe, stored, asked)
    only = tuple(name for name in side.names if name not in back and name not in asked.ignore)
    return tuple(own[name] for name in recipe.names), only, notes


def fresh_renames(recipe: Recipe, request: Request, *, side_is_old: bool) -> dict[str, str]:
    """Return the data's names by the fingerprint's, but for what that was itself made with."""
    pairs = (pair for pair in request.rename if pair not in recipe.renamed.items())
    return {new: old for old, new in pairs} if side_is_old else dict(pairs)


def _find(column: str, side: DataSide) -> str:
    return side.names[find_column(column, side.names, side.name, side.audit.note)]


def _has(column: str, side: DataSide) -> bool:
    numbered = as_position(column) in range(len(side.names))
    return numbered or plain_name(column) in map(plain_name, side.names)


def _loose(found: dict[str, str]) -> list[str]:
    pairs = [f"{own!r} as {name!r}" for name, own in found.items() if name != own]
    more = f" and {len(pairs) - 3} more" * (len(pairs) > 3)
    return [f"took the column {', '.join(pairs[:3])}{more}"] if pairs else []
