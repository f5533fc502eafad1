"""Saves a figure in the format that its file name asks for."""

from contextlib import AbstractContextManager
from pathlib import PurePath
from typing import TYPE_CHECKING

from sparsense._atomic import atomic_write
from sparsense._typing import PathLike
from sparsense.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def check_plot_name(path: PathLike) -> str:
    """Return the format that a file name asks for."""
    suffix = PurePath(path).suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(f"cannot tell how to draw {path}. End its name in .png, .svg or .pdf.")
    return suffix


def save_figure(path: PathLike, figure: "Figure", dpi: int = 100) -> None:
    """Write the picture atomically."""
    kind = check_plot_name(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=dpi)


def plain_text() -> AbstractContextManager[None]:
    """Return a context in which users' text with $ or a backslash is not typeset as mathematics."""
    import matplotlib

    return matplotlib.rc_context({"text.parse_math": False, "text.usetex": False})


def drawable(text: str) -> str:
    """Write what the font lacks as an escape, since empty boxes would make keys look alike."""
    from matplotlib import font_manager

    known = font_manager.get_font(
        font_manager.findfont(font_manager.FontProperties())
    ).get_charmap()
    return "".join(
        char if ord(char) in known or char.isascii() else char.encode("unicode_escape").decode()
        for char in text
    )
