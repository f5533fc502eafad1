"""Which keys are largest, or changed most. Start at `largest`."""

from sparsense.questions.counting._index import KeyIndex

__all__ = ["KeyIndex"]
