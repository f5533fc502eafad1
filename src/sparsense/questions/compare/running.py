"""Chooses how two sides are compared."""

from collections.abc import Sequence

from sparsense.errors import InputError
from sparsense.fingerprints.stored import StoredSums
from sparsense.questions.compare._columns import pair_columns
from sparsense.questions.compare._sides import DataSide, Progress, label
from sparsense.questions.compare.outcome import Outcome
from sparsense.questions.compare.request import Request
from sparsense.tables.sources.source import Source

Input = Sequence[Source] | StoredSums


def compare_inputs(
    old: Input,
    new: Input,
    request: Request,
    limit: int | None = None,
    lists: Sequence[Source] = (),
    progress: Progress | None = None,
) -> Outcome:
    """Compare data or fingerprints, and list ``limit`` rows. ``lists`` may name hashed keys."""
    pipes = [s for side in (old, new, lists) if not isinstance(side, StoredSums) for s in side]
    if sum(source.path == "-" for source in pipes) > 1:
        raise InputError("standard input can be read only once. Name a file for the other side.")
    (old_label, old), (new_label, new) = _load(old, "old"), _load(new, "new")
    if not isinstance(old, StoredSums) and not isinstance(new, StoredSums):
        return _compare_data(old, new, request, limit, progress)
    from sparsense.questions.compare._from_sums import compare_sums, compare_with_data

    rest = (request, limit, lists)
    if not isinstance(new, StoredSums):
        assert isinstance(old, StoredSums)
        return compare_with_data(old, old_label, new, *rest, progress, data_is_old=False)
    if not isinstance(old, StoredSums):
        return compare_with_data(new, new_label, old, *rest, progress, data_is_old=True)
    return compare_sums(old, new, (old_label, new_label), *rest)


def _load(side: Input, age: str) -> tuple[str, Input]:
    if isinstance(side, StoredSums):
        return f"the {age} fingerprint", side
    if not any(source.kind == "fingerprint" for source in side):
        return label(side), side
    from sparsense.questions.compare.fingerprinting import load_fingerprints

    return label(side), load_fingerprints(side)


def _compare_data(
    old: Sequence[Source],
    new: Sequence[Source],
    request: Request,
    limit: int | None,
    progress: Progress | None,
) -> Outcome:
    from sparsense.questions.compare._exact import compare_data

    before = DataSide(old, request.reading(old=True), progress, lines=request.names_no_column)
    after = DataSide(new, request.reading(old=False), progress, lines=request.names_no_column)
    if before.name == after.name:
        before.name, after.name = "the old table", "the new table"
    pairing = pair_columns(before, after, request)
    outcome = compare_data((before, after), pairing, limit)
    outcome.provenance = before.audit.provenance.join(after.audit.provenance)
    outcome.notes += pairing.notes
    outcome.warnings += dict.fromkeys(before.audit.messages() + after.audit.messages())
    return outcome
