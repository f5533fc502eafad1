"""Expands an ``s3://`` URL into objects, by the rules for local files, folders and globs."""

import errno
import fnmatch
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from sparsense._s3 import AccessError, Entry, S3Object, list_folder, normalized, split_url
from sparsense.tables.sources.packing import is_hidden
from sparsense.tables.sources.s3_file import request_pool

_WILDCARD = re.compile(r"[*?\[]")
# Hadoop's and Amazon EMR's stand-in for an empty folder.
_FOLDER_MARK = "_$folder$"


class Expansion(NamedTuple):
    """What a URL names.

    ``matches`` are the objects and folders that it names itself, and ``objects`` what there is to
    read in them, in order. ``hidden`` are the objects that were passed over, such as ``_SUCCESS``.
    """

    matches: list[str]
    objects: list[Entry]
    hidden: list[str]


def expand(url: str) -> Expansion:
    """Take a URL for an object if there is one, else for a folder, else for a glob."""
    name, refusal = normalized(url), None
    bucket, key = split_url(name)
    if key and not url.endswith("/") and "*" not in key:
        try:
            # An empty object may be a mark for the folder of the same name.
            if size := S3Object(name).version.size:
                return Expansion([name], [Entry(name, size)], [])
            if not list_folder(name, recursive=False):
                return Expansion([name], [Entry(name, 0)], [])
        except AccessError as error:  # Rights to a folder need not cover an object of its name.
            refusal = error
        except FileNotFoundError:
            pass
    matches = [] if "*" in key else [Entry(name, None)]
    shown, hidden = _objects_in(matches)
    if not (shown or hidden) and _WILDCARD.search(key):
        matches = _glob(f"s3://{bucket}", key.split("/"))
        shown, hidden = _objects_in(matches)
    if shown or hidden or not key:
        return Expansion([match.url for match in matches], shown, hidden)
    raise refusal or FileNotFoundError(errno.ENOENT, "No such object or folder", name)


def _objects_in(matches: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """Replace each folder by the objects below it, apart from hidden ones."""
    shown, hidden = {}, []
    for match, entries in zip(matches, request_pool().map(_below, matches), strict=True):
        for entry in sorted(entries):
            inner = entry.url.removeprefix(match.url).lstrip("/")
            if is_hidden(PurePosixPath(inner)):
                hidden.append(entry.url)
            else:
                shown[entry.url] = entry
    return list(shown.values()), hidden


def _below(match: Entry) -> list[Entry]:
    if match.size is not None:
        return [match]
    entries = list_folder(match.url, recursive=True)
    return [one for one in entries if one.size is not None and not one.url.endswith(_FOLDER_MARK)]


def _glob(bucket: str, patterns: list[str]) -> list[Entry]:
    """Match one level at a time, so that only the folders that match are listed."""
    matches = [Entry(bucket, None)]
    for level, pattern in enumerate(patterns):
        folders = [match.url for match in matches if match.size is None]
        if pattern == "**":
            return [
                entry for folder in folders for entry in _at_any_depth(folder, patterns[level:])
            ]
        if _WILDCARD.search(pattern) or level == len(patterns) - 1:
            listings = request_pool().map(lambda url: list_folder(url, recursive=False), folders)
            entries = (entry for listing in listings for entry in listing)
            matches = [one for one in entries if _matches(one.url.rpartition("/")[2], pattern)]
        else:
            matches = [Entry(f"{folder}/{pattern}", None) for folder in folders]
    return sorted(matches, key=lambda match: match.url)


def _at_any_depth(folder: str, patterns: list[str]) -> list[Entry]:
    """Return the objects that match patterns which begin with ``**``, from one listing."""
    entries = sorted(_below(Entry(folder, None)))
    return [
        one for one in entries if _path_matches(one.url[len(folder) + 1 :].split("/"), patterns)
    ]


def _path_matches(names: list[str], patterns: list[str]) -> bool:
    """Say whether a path matches, or is a visible file in a folder that does."""
    if not patterns:
        return not is_hidden(PurePosixPath(*names))
    if patterns[0] == "**" and _path_matches(names, patterns[1:]):
        return True
    if not names or not _matches(names[0], patterns[0]):
        return False
    return _path_matches(names[1:], patterns if patterns[0] == "**" else patterns[1:])


def _matches(name: str, pattern: str) -> bool:
    if name.endswith(_FOLDER_MARK) or (name.startswith(".") and not pattern.startswith(".")):
        return False
    return fnmatch.fnmatchcase(name, pattern)
