"""Which columns are compared, and under which names."""

from collections.abc import Sequence
from typing import NamedTuple

from sparsense.errors import IncompatibleError, InputError
from sparsense.fingerprints.stored import Recipe
from sparsense.questions.compare._conflicts import check_flags
from sparsense.questions.compare._names import match_names
from sparsense.questions.compare._sides import DataSide
from sparsense.questions.compare.cells.tolerance import Tolerance
from sparsense.questions.compare.request import LAYOUT, Request
from sparsense.tables.query.columns import as_position, find_column, list_columns, plain_name
from sparsense.tables.whole_rows import LINE_NAME

Names = tuple[str, ...]


class Pairing(NamedTuple):
    """How the columns of two tables correspond.

    ``own`` has each side's names for the recipe's columns, and ``only`` the columns that the other
    side lacks. ``notes`` go into the verdict, and ``warnings`` name the flags that have no effect.
    """

    recipe: Recipe
    own: tuple[Names, Names]
    only: tuple[Names, Names]
    tolerances: dict[str, Tolerance]
    notes: list[str]
    warnings: list[str]


class FittedColumns(NamedTuple):
    """A table's names for a fingerprint's columns, its other columns, and as in `Pairing`."""

    names: Names
    only: Names
    notes: list[str]
    warnings: list[str]


class _SharedColumns:
    """The columns that both tables have, by name, by ``--rename``, or else by position."""

    def __init__(self, old: DataSide, new: DataSide, request: Request) -> None:
        self.old, self.new = old, new
        # An empty file has no rows, whatever the columns are.
        self.old_names, self.new_names = old.names or new.names, new.names or old.names
        renamed = self._renamed(request.rename) if old.names and new.names else {}
        matched = match_names(
            [name for name in self.new_names if name not in renamed],
            [name for name in self.old_names if name not in renamed.values()],
        )
        self.notes = _note_loose_matches(matched)
        if not (matched or renamed) and _is_numbered(old) != _is_numbered(new):
            matched = dict(zip(new.names, old.names, strict=False))
            self.notes = ["the columns were matched by position, since one side has no header"]
        self.old_name = matched | renamed
        self.new_name = {before: after for after, before in self.old_name.items()}

    def _renamed(self, pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
        renamed: dict[str, str] = {}
        for before, after in pairs:
            was, now = _find(before, self.old), _find(after, self.new)
            if renamed.get(now, was) != was:
                self.new.audit.note(f"--rename gives {now!r} twice, and only the last counts")
            renamed[now] = was
        if len(set(renamed.values())) < len(renamed):
            raise InputError("--rename gives one column two names. Give each column once.")
        return renamed

    def find(self, column: str) -> tuple[str | None, str | None]:
        """Return a column's old name and its new one, with None for a side that lacks it."""
        if self.new.names and (_has(column, self.new) or not _has(column, self.old)):
            after = _find(column, self.new)
            return self.old_name.get(after), after
        before = _find(column, self.old)
        return before, self.new_name.get(before)

    def find_key(self, column: str) -> str:
        """Return the new name of a column that both sides must have."""
        was, now = self.find(column)
        if was is None or now is None:
            side = self.new if was else self.old
            raise InputError(
                f"{side.name} has no column {was or now!r} for the key. Its columns are "
                f"{list_columns(side.names)}. If it has another name there, use --rename OLD=NEW."
            )
        return now

    def without(self, ignore: Sequence[str]) -> tuple[list[str], list[str]]:
        """Return each side's columns but for the ignored ones."""
        ignored = list(map(self.find, ignore))
        old, new = {was for was, _ in ignored}, {now for _, now in ignored}
        return (
            [name for name in self.old_names if name not in old],
            [name for name in self.new_names if name not in new],
        )


def pair_columns(old: DataSide, new: DataSide, request: Request) -> Pairing:
    """Match the columns of two tables. They go by their names in the new one."""
    if not (old.names or new.names):
        recipe = Recipe(request.table.key or ("key",))
        return Pairing(recipe, (recipe.key, recipe.key), ((), ()), {}, [], [])
    shared = _SharedColumns(old, new, request)
    key = list(map(shared.find_key, request.table.key))
    old_names, new_names = shared.without(request.ignore)
    columns = [name for name in new_names if name in shared.old_name]
    if not columns and not key:
        raise InputError(
            f"{old.name} and {new.name} have no column to compare. One has "
            f"{list_columns(old.names)}, and the other {list_columns(new.names)}. "
            "See --rename and --no-header."
        )
    as_text = {column: shared.find(column)[1] for column in request.as_text}
    recipe = _recipe(key, columns, list(as_text.values()), request)
    own = tuple(shared.old_name[name] for name in recipe.names), recipe.names
    only = (
        tuple(name for name in old_names if name not in shared.new_name),
        tuple(name for name in new_names if name not in shared.old_name),
    )
    tolerances, warnings = _tolerances(request, shared, recipe)
    warnings += _not_compared(
        "--as-text", [c for c, name in as_text.items() if name not in columns]
    )
    return Pairing(recipe, own, only, tolerances, shared.notes, warnings)


def _tolerances(
    request: Request, shared: _SharedColumns, recipe: Recipe
) -> tuple[dict[str, Tolerance], list[str]]:
    """Return the tolerances by their columns' names, and warnings."""
    found: dict[str, Tolerance] = {}
    warnings = []
    for column, tolerance in request.tolerance:
        name = shared.find(column)[1]
        if not recipe.key:
            raise InputError("--tolerance needs --key, to know which two rows to compare")
        if name in recipe.key:
            raise InputError(f"{name!r} is a key, which must match exactly. Drop its --tolerance.")
        if name in recipe.as_text:
            raise InputError(f"{name!r} is given to both --as-text and --tolerance. Choose one.")
        if name in found:
            warnings.append(f"--tolerance gives {name!r} twice, and only the last counts")
        if name is not None and name in recipe.columns:
            found[name] = tolerance
        else:
            warnings += _not_compared("--tolerance", [column])
    return found, warnings


def own_recipe(side: DataSide, request: Request) -> tuple[Recipe, Names]:
    """Return how to fingerprint a table, and its own names for the recipe's columns."""
    stored_name = {name: name for name in side.names}
    for before, after in request.rename:
        stored_name[_find(before, side)] = after
    own_name = {after: before for before, after in stored_name.items()}
    if len(own_name) < len(stored_name):
        raise InputError(f"--rename gives two columns of {side.name} one name")

    def find(column: str) -> str:
        is_new_name = own_name.get(column, column) != column
        return column if is_new_name else stored_name[_find(column, side)]

    ignore = sorted(set(map(find, request.ignore)))
    # Sorted, so that neither the order of a table's columns nor their case changes its hashes.
    columns = sorted(set(own_name) - set(ignore), key=lambda name: (plain_name(name), name))
    if not columns:
        raise InputError(f"--ignore leaves no column of {side.name}")
    key, as_text = list(map(find, request.table.key)), list(map(find, request.as_text))
    for warning in _not_compared("--as-text", [name for name in as_text if name in ignore]):
        side.audit.note(warning)
    renamed = [pair for pair in stored_name.items() if pair[0] != pair[1]]
    recipe = _recipe(key, columns, as_text, request)._replace(
        ignore=tuple(ignore),
        rename=tuple(name for pair in renamed for name in pair),
        **{flag: getattr(request.table, flag) for flag in LAYOUT},
    )
    return recipe, tuple(own_name[name] for name in recipe.names)


def _recipe(
    key: Sequence[str], columns: Sequence[str], as_text: Sequence[str | None], request: Request
) -> Recipe:
    if both := [name for name in key if name not in columns]:
        raise InputError(f"{both[0]!r} is given to both --key and --ignore. Choose one.")
    return Recipe(
        key=tuple(dict.fromkeys(key)),
        columns=tuple(name for name in columns if name not in key),
        as_text=tuple(name for name in columns if name in as_text),
        round=request.round,
        decimal="," if request.table.decimal == "," else None,
        where=request.reading(old=False).where,
        dates=request.table.dates,
        zone=request.table.zone,
    )


def fit_columns(
    recipe: Recipe, stored: str, side: DataSide, request: Request, *, side_is_old: bool
) -> FittedColumns:
    """Find a fingerprint's columns in a table. Messages call the fingerprint ``stored``."""
    if not side.names:
        check_flags(recipe, stored, request.translated(str))
        return FittedColumns(recipe.names, (), [], [])
    own_name = _renamed_in(side, recipe, stored, request, side_is_old=side_is_old)
    matched = match_names(
        [name for name in recipe.names + recipe.ignore if name not in own_name],
        [name for name in side.names if name not in own_name.values()],
    )
    own_name |= matched
    are_logs = LINE_NAME in recipe.names and LINE_NAME in side.names
    if lacking := [name for name in recipe.names if name not in own_name]:
        way_out = "Use --rename, or fingerprint again with --ignore."
        if are_logs and lacking[0] in ("host", "program") and "message" in side.names:
            way_out = (
                "Version 0.2 read every log that starts with a time as syslog. "
                "If the fingerprint is from that version, make it again."
            )
        raise IncompatibleError(
            f"{stored} hashed the column {lacking[0]!r}, which {side.name} lacks. Its columns are "
            f"{list_columns(side.names)}. {way_out}"
        )
    stored_name = {here: there for there, here in own_name.items()}

    def translate(column: str) -> str:
        if not _has(column, side):
            return recipe.renamed.get(column, column)
        name = _find(column, side)
        return stored_name.get(name, name)

    asked = request.translated(translate)
    check_flags(recipe, stored, asked)
    only = [name for name in side.names if name not in stored_name and name not in asked.ignore]
    if are_logs:  # The whole line was hashed, and holds every field.
        only = [name for name in only if name in side.from_folders]
    unknown = [name for name in asked.ignore if name not in (*side.names, *recipe.ignore)]
    warnings = [f"--ignore {name} has no effect: neither side has that column" for name in unknown]
    names = tuple(own_name[name] for name in recipe.names)
    # Fingerprints of text files used to leave out their partition folders.
    folders = [name for name in only if name in side.from_folders]
    notes = _note_loose_matches(matched)
    notes += [
        f"the partition column {name!r} is not compared: {stored} lacks it" for name in folders
    ]
    only = [name for name in only if name not in folders]
    return FittedColumns(names, tuple(only), notes, warnings)


def _renamed_in(
    side: DataSide, recipe: Recipe, stored: str, request: Request, *, side_is_old: bool
) -> dict[str, str]:
    """Return a table's names by a fingerprint's, where either's ``--rename`` links the two."""
    own_name, renamed = {}, recipe.renamed
    for before, after in renamed.items():
        if before in side.names and (after not in side.names or after in renamed):
            own_name[after] = before
    for there, here in fresh_renames(recipe, request, side_is_old=side_is_old).items():
        if not (known := match_names([there], recipe.names + recipe.ignore)):
            raise InputError(f"--rename: {stored} has no column {there!r}")
        own_name[known[there]] = _find(here, side)
    return own_name


def fresh_renames(recipe: Recipe, request: Request, *, side_is_old: bool) -> dict[str, str]:
    """Return the data's names by the fingerprint's, for each ``--rename`` that it does not hold."""
    pairs = (pair for pair in request.rename if pair not in recipe.renamed.items())
    return {new: old for old, new in pairs} if side_is_old else dict(pairs)


def _find(column: str, side: DataSide) -> str:
    return side.names[find_column(column, side.names, side.name, side.audit.note)]


def _is_numbered(side: DataSide) -> bool:
    """Say whether the columns have numbers for names, as in a file without a header."""
    return side.names == [str(number) for number in range(1, len(side.names) + 1)]


def _has(column: str, side: DataSide) -> bool:
    numbered = as_position(column) in range(len(side.names))
    return numbered or plain_name(column) in map(plain_name, side.names)


def _not_compared(flag: str, columns: Sequence[str]) -> list[str]:
    return [f"{flag} {column} has no effect: that column is not compared" for column in columns]


def _note_loose_matches(found: dict[str, str]) -> list[str]:
    pairs = [f"{own!r} as {name!r}" for name, own in found.items() if name != own]
    if not pairs:
        return []
    more = f" and {len(pairs) - 3} more" if len(pairs) > 3 else ""
    return [f"took the column {', '.join(pairs[:3])}{more}"]
