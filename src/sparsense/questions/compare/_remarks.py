"""What a comparison says beside its counts: doubts about the reading, and flags without effect."""

from collections.abc import Sequence

from sparsense.fingerprints.lines import UnhashedLines
from sparsense.questions.compare._sides import DataSide
from sparsense.questions.compare.cells.rules import ColumnRule
from sparsense.questions.compare.cells.types import TypeFamily
from sparsense.questions.compare.request import Request
from sparsense.tables.audit import Audit
from sparsense.tables.query.columns import as_position
from sparsense.tables.query.options import TableOptions
from sparsense.values.cells import quoted

HEADERS_DIFFER = (
    "the first lines differ, and were taken for headers. Give --header if they are, or --no-header "
    "to compare them"
)
_MOST_TYPES_LISTED = 10
_CELL_FLAGS = ("decimal", "dates", "zone")


def doubts_about_lines(old: DataSide, new: DataSide, request: Request) -> list[str]:
    """Name the lines that were not compared as rows, and in which the two sides differ."""
    doubts = _differing_counts(old.unhashed, new.unhashed, (old.name, new.name))
    for side, other in ((old, new), (new, old)):
        if titles := [line for line in side.doubtful_titles if line not in other.doubtful_titles]:
            doubts.append(
                f"{quoted(titles[0])} in {side.name} was taken for a title and not compared. Give "
                "--skip-lines if it is one, or --no-header if it is a row"
            )
    if _header_in_doubt(old, request) and new.header_is_guess and set(old.names) != set(new.names):
        doubts.append(HEADERS_DIFFER)
    return doubts


def doubts_beside_fingerprint(side: DataSide, request: Request, *, names_differ: bool) -> list[str]:
    """Doubt a guessed header that is not spelled as the fingerprint's columns are."""
    return [HEADERS_DIFFER] if names_differ and _header_in_doubt(side, request) else []


def doubts_about_unhashed(
    old: UnhashedLines, new: UnhashedLines, names: Sequence[str]
) -> list[str]:
    """Do what `doubts_about_lines` does, from the little that a fingerprint records."""
    doubts = _differing_counts(old, new, names)
    if (old.titles, old.titles_hash) != (new.titles, new.titles_hash):
        doubts.append(
            f"{names[0]} and {names[1]} differ in lines that were taken for titles and not "
            "compared. Read both with --skip-lines if they are titles, or --no-header if they "
            "are rows"
        )
    return doubts


def _differing_counts(old: UnhashedLines, new: UnhashedLines, names: Sequence[str]) -> list[str]:
    counts = {
        "empty rows": (old.empty_rows, new.empty_rows),
        "repeated headers": (old.repeated_headers, new.repeated_headers),
    }
    return [
        f"{noun} are not compared, and {names[0]} has {before:,} while {names[1]} has {after:,}"
        for noun, (before, after) in counts.items()
        if before != after
    ]


def _header_in_doubt(side: DataSide, request: Request) -> bool:
    """A flag that calls a column by its name shows that there is a header."""
    named = any(as_position(column) is None for column in request.named_columns)
    return side.header_is_guess and not named


def differing_types(names: Sequence[str], old_rules: Sequence[ColumnRule]) -> list[str]:
    """Return a clause that lists the columns whose two types differ, if there are any."""
    found = [
        f"{name} ({rule.own.name} → {rule.other.name})"
        for name, rule in zip(names, old_rules, strict=True)
        if rule.own.name and rule.other.name and rule.own.name != rule.other.name
    ]
    if len(found) > _MOST_TYPES_LISTED:
        found[_MOST_TYPES_LISTED:] = [f"and {len(found) - _MOST_TYPES_LISTED:,} more"]
    return [f"the types differ in {', '.join(found)}"] if found else []


def unused_by_data(request: Request, rules: Sequence[ColumnRule], applied: set[str]) -> list[str]:
    """Warn of the flags that changed nothing in a comparison of data with data."""
    by_value = [rule for rule in rules if not rule.values.as_text and not rule.nesting]
    textual = {TypeFamily.UNTYPED, TypeFamily.TEXT}
    if any(textual & {rule.own.family, rule.other.family} for rule in by_value):
        applied = applied | {"decimal"}
    reasons = {
        "decimal": "no column has numbers that are written as text",
        "dates": "no date such as 01/02/2025 was read as a date",
        "zone": "no time without an offset had to be placed in a zone",
    }
    warnings = _unused(request.table, applied, reasons)
    may_have_fractions = textual | {TypeFamily.FRACTION, TypeFamily.INTERVAL, TypeFamily.OTHER}
    if request.round is not None and not any(
        rule.values.places is not None and may_have_fractions & {rule.own.family, rule.other.family}
        for rule in by_value
    ):
        warnings.append("--round has no effect here: no column outside the key can have fractions")
    return warnings


def unused_by_fingerprints(options: TableOptions, audit: Audit) -> list[str]:
    """Warn of the flags that changed nothing in making a fingerprint or in comparing with one."""
    reason = "with a fingerprint it applies to --where alone, and not to the cells"
    return _unused(options, audit.applied | {"decimal"}, {"dates": reason, "zone": reason})


def _unused(options: TableOptions, applied: set[str], reasons: dict[str, str]) -> list[str]:
    return options.unused(applied | set(_CELL_FLAGS)) + [
        f"{flag} has no effect here: {reason}"
        for name, reason in reasons.items()
        if name not in applied and (flag := options.as_flags([name]))
    ]
