"""What a file name stands for, and whether it is safe and possible to write there."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sparsense.errors import InputError

if TYPE_CHECKING:  # It would import NumPy, which finding a file does not need.
    from sparsense._typing import PathLike

_VARIABLE = re.compile(r"(.*\.(?:npz|mat)):([^/\\]+)", re.IGNORECASE | re.DOTALL)
_URL = re.compile(r"[a-zA-Z][\w+.:-]+://")


def is_s3(path: "PathLike") -> bool:
    """Say whether a name is an ``s3://`` URL, also after `pathlib` has dropped a slash from it."""
    return os.fspath(path)[:4].lower() == "s3:/"


def refuse_other_url(path: "PathLike") -> None:
    """Raise for a URL that would otherwise be taken for a file in a missing folder."""
    if (scheme := _URL.match(os.fspath(path))) and not Path(path).parent.is_dir():
        raise InputError(  # The rest may hold a password.
            f"a file cannot be kept at a {scheme[0]} URL. Give a path or an s3:// URL. For a store "
            "that is compatible with S3, also set AWS_ENDPOINT_URL."
        )


def split_variable(name: str) -> tuple[str, str | None]:
    """Cut ``FILE:NAME`` into a .npz or .mat file and one of its variables."""
    parts = _VARIABLE.fullmatch(name)
    return (parts[1], parts[2]) if parts and not Path(name).exists() else (name, None)


def check_output(path: "PathLike", *kept: str | None, allow_s3: bool = False) -> None:
    """Fail before the work, not after it, if an output has nowhere to go or would replace a file.

    ``kept`` names the command's inputs and other outputs. ``allow_s3`` is for an output that is
    written once; a checkpoint, for one, must be found again on the disk.
    """
    if is_s3(path):
        if not allow_s3:
            raise InputError("only sketches and fingerprints can be written to S3. Give a path.")
        from sparsense._s3 import check_writable

        check_writable(os.fspath(path))
    else:
        _check_folder(path)
    for name in filter(None, kept):
        if name != "-" and _same_file(Path(path), Path(split_variable(name)[0])):
            raise InputError(f"the output would overwrite {name}. Give it another name.")


@contextlib.contextmanager
def temporary_space(purpose: str) -> Iterator[None]:
    """Wrap the use of a temporary file, so that a full disk is named with the way out."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        import tempfile

        cause = f"the temporary folder has no room for {purpose}. Set TMPDIR to one with more."
        raise OSError(error.errno, cause, tempfile.gettempdir()) from None


def _check_folder(path: "PathLike") -> None:
    refuse_other_url(path)
    output = Path(path)
    if output.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if not output.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {output.parent}")


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)
