"""The numbers of an answer. `Explanation` adds their description and ways to show them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SliceChange:
    """One slice of an `Explanation`, which describes its fields."""

    where: dict[str, str]
    old: float | None
    new: float | None
    effect: float
    kind: str
    mix: float | None = None
    old_share: float | None = None
    new_share: float | None = None


@dataclass(frozen=True)
class Changes:
    """The fields of an `Explanation`."""

    measure: str
    kind: str
    old: float
    new: float
    explained: float | None
    slices: tuple[SliceChange, ...]
    rest: SliceChange
    growth: float | None
    by: tuple[str, ...]
    left_out: dict[str, str]
    caveats: tuple[str, ...]
    read: dict[str, int]
