"""What a file name stands for, and whether it is safe to write there."""

import errno
import os
import re
from pathlib import Path

from sparsense._typing import PathLike
from sparsense.errors import InputError

_VARIABLE = re.compile(r"(.*\.(?:npz|mat)):([^/\\]+)", re.IGNORECASE | re.DOTALL)


def split_variable(name: str) -> tuple[str, str | None]:
    """Cut ``FILE:NAME`` into a .npz or .mat file and one of its variables."""
    parts = _VARIABLE.fullmatch(name)
    return (parts[1], parts[2]) if parts and not Path(name).exists() else (name, None)


def check_output(path: PathLike, *kept: str | None) -> None:
    """Fail before the work, not after it, if an output has nowhere to go or would replace a file.

    ``kept`` names the command's inputs and other outputs.
    """
    output = Path(path)
    if output.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if not output.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {output.parent}")
    for name in filter(None, kept):
        if name != "-" and _same_file(output, Path(split_variable(name)[0])):
            raise InputError(f"the output would overwrite {name}. Give it another name.")


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)
