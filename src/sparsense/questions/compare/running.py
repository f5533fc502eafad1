"""Chooses how two sides are compared."""

from collections.abc import Sequence

from sparsense.errors import IncompatibleError, InputError
from sparsense.fingerprints.stored import StoredSums
from sparsense.questions.compare._sides import Progress, label
from sparsense.questions.compare.outcome import Outcome
from sparsense.questions.compare.request import Request
from sparsense.tables.sources.source import Source

Input = Sequence[Source] | StoredSums


def compare_inputs(
    old: Input,
    new: Input,
    request: Request,
    limit: int | None = None,
    name_lists: Sequence[Source] = (),
    progress: Progress | None = None,
) -> Outcome:
    """Compare data or fingerprints, and list ``limit`` rows.

    ``name_lists`` are tables in which to look up the keys that a fingerprint hashed.
    """
    inputs = [side for side in (old, new, name_lists) if not isinstance(side, StoredSums)]
    if sum(source.path == "-" for sources in inputs for source in sources) > 1:
        raise InputError("standard input can be read only once. Name a file for the other side.")
    (old_label, old), (new_label, new) = _load(old, "old"), _load(new, "new")
    if not isinstance(old, StoredSums) and not isinstance(new, StoredSums):
        from sparsense.questions.compare._from_data import compare_data

        for source in (*old, *new):  # No stored fingerprint binds how these are read.
            source.lossless = True
        outcome = compare_data(old, new, request, limit, progress)
        if name_lists:
            outcome.warnings.append("--names has no effect here: it applies to fingerprints")
        return outcome
    if request.tolerance:
        raise IncompatibleError(
            "--tolerance needs both tables' cells, and a fingerprint has only their hashes. "
            "Compare the tables themselves, or make the fingerprint with --round."
        )
    from sparsense.questions.compare._from_sums import compare_sums, compare_with_data

    rest = (request, limit, name_lists)
    if not isinstance(new, StoredSums):
        assert isinstance(old, StoredSums)
        return compare_with_data(old, old_label, new, *rest, progress, data_is_old=False)
    if not isinstance(old, StoredSums):
        return compare_with_data(new, new_label, old, *rest, progress, data_is_old=True)
    return compare_sums(old, new, (old_label, new_label), *rest)


def _load(side: Input, age: str) -> tuple[str, Input]:
    """Return a side's name, and its fingerprint if its files hold one."""
    if isinstance(side, StoredSums):
        return f"the {age} fingerprint", side
    if not any(source.kind == "fingerprint" for source in side):
        return label(side), side
    from sparsense.questions.compare.fingerprinting import load_fingerprints

    return label(side), load_fingerprints(side)
