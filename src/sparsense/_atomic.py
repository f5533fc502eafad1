"""Writing a file so that a reader sees the old content or the new, never a part."""

import contextlib
import io
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sparsense._paths import is_s3, refuse_other_url
from sparsense._typing import PathLike


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces ``path`` once the block ends without an error.

    A link is followed and an existing file keeps its permissions. A device or a pipe, which cannot
    be replaced, is written directly. An ``s3://`` object is held in memory until the block ends.
    """
    if is_s3(path):
        from sparsense._s3 import upload

        yield (held := io.BytesIO())
        upload(os.fspath(path), held.getvalue())
        return
    refuse_other_url(path)
    if Path(path).exists() and not Path(path).is_file():
        with Path(path).open("wb") as file:
            yield file
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:48]}.{os.urandom(6).hex()}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
