"""The answer of `explain`."""

from dataclasses import asdict
from typing import Any

from sparsense.questions.explain.changes import Changes
from sparsense.questions.explain.wording import as_html, as_text


class Explanation(Changes):
    """Where a measure changed between two tables. `explain` returns it.

    Printed, or in a notebook, it is a table with a verdict.

    Attributes
    ----------
    measure, kind
        What was measured, in words, and as ``"rows"``, ``"sum"``, ``"mean"``, ``"rate"`` or
        ``"ratio"``.
    old, new
        The measure on each side.
    explained
        The slices' effects together, as a share of ``new - old``. It is None if that is 0, and may
        lie outside 0 to 1 when changes offset each other.
    slices
        Largest effect first. Each has ``where``, a value as text for each of its columns; ``old``
        and ``new``, the measure on all its rows, or None for a ratio with no rows; and ``effect``,
        its part of ``new - old`` beyond the ``growth``. Its ``kind`` is ``"changed"``,
        ``"appeared"``, ``"vanished"``, or ``"mix"`` if it mostly gained or lost traffic. For a
        ratio, ``mix`` is the part of the effect that is due to traffic, and ``old_share`` and
        ``new_share`` are its shares of the denominator.
    rest
        The same for the rows in no slice. Its ``effect`` is what is left of ``new - old``.
    growth
        The relative change of the rest, such as 0.2, or None if that is within the noise.
    by
        The columns that were searched.
    left_out
        Where ``by`` was not given, each other column with the reason.
    caveats
        Whatever was left out, guessed or could not be judged.
    read
        How many ``rows`` were read, and how many of them ``used``, ``filtered`` and ``skipped``.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--format json`` prints."""
        fields = asdict(self)
        return {name: list(one) if type(one) is tuple else one for name, one in fields.items()}

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


Explanation.__module__ = "sparsense"  # Pickles name the public path, which never moves.
