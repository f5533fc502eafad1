"""Requests to S3 and compatible stores, through Arrow's client. Only an ``s3://`` name imports it.

The client finds credentials as AWS's own tools do, pages through listings and retries passing
faults. It cannot ask for one version of an object, so `S3Object` checks the version afterwards.
"""

import configparser
import contextlib
import errno
import functools
import hashlib
import mmap
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.fs

from sparsense.errors import InputError

_Result = TypeVar("_Result")
# The client keeps 25 connections. More requests than that would only wait for one.
REQUESTS_AT_ONCE = 24
# Pauses double from 50 ms, so a store that stays down is given up after about three seconds.
_RETRIES = 7
_CONNECT_SECONDS, _SILENT_SECONDS = 5, 30
_MAPPED_BYTES = 256 << 10
_URL = re.compile(r"s3://?(?P<bucket>[\w.-]+)(?:/(?P<key>.*))?", re.IGNORECASE | re.DOTALL)
_CREDENTIALS = (
    "Check AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and that they allow this."
)
_WRONG_REGION = "HTTP status (301|400)|PermanentRedirect|AuthorizationHeaderMalformed"
# By what Arrow's message holds: the cause, and the way out.
_FAULTS = {
    "NO_SUCH_BUCKET": "there is no such bucket. Check its name, and AWS_ENDPOINT_URL.",
    "ACCESS_DENIED|HTTP status 403": f"access was refused. {_CREDENTIALS}",
    "ACCESS_KEY|SIGNATURE|TOKEN|Token": f"the credentials are wrong or expired. {_CREDENTIALS}",
    "HTTP status 301|PermanentRedirect": "the bucket is in another region. Set AWS_REGION.",
    "HTTP status 400": f"the request was refused. {_CREDENTIALS} Check AWS_REGION too.",
    "Empty path component": "Arrow's client takes no name with //. Copy it to another name.",
    "InvalidObjectState": "it is archived. Restore it first.",
    "SLOW_DOWN|SERVICE_UNAV|INTERNAL_FAIL|HTTP status 5": "the store keeps failing. Try again.",
}
# The regions that buckets turned out to be in, where that is not the configured one.
_regions: dict[str, str] = {}


class AccessError(InputError):
    """The store refused a request. It may allow others, such as a listing."""


class Entry(NamedTuple):
    """An item of a listing. A folder's size is None."""

    url: str
    size: int | None


class Version(NamedTuple):
    """What changes when an object is replaced."""

    size: int
    etag: bytes
    modified: bytes


class S3Object:
    """An object as it is now. Opening it asks only for its `version`."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._file = _request("read", url, lambda store, path: store.open_input_file(path))
        facts = self._file.metadata()
        etag, modified = facts.get("ETag", b""), facts.get("Last-Modified", b"")
        self.version = Version(self._file.size(), etag.strip(b'"'), modified)

    def read(self, start: int, stop: int) -> memoryview:
        """Fetch some bytes, on any thread. Call `check_unchanged` after the last."""
        size = stop - start
        # The allocator would keep what each of many threads has freed. A mapping is given back.
        data = memoryview(mmap.mmap(-1, size) if size > _MAPPED_BYTES else bytearray(size))

        def fetch(*_: Any) -> int:
            return int(self._file.get_stream(start, size).readinto(data))

        try:
            received = _request("read", self.url, fetch) if size else 0
        except (InputError, FileNotFoundError):
            self.check_unchanged()
            raise
        if received != size:
            self.check_unchanged()
            raise InputError(f"cannot read {self.url}: a reply was cut short. Try again.")
        return data

    def read_whole(self) -> bytes:
        """Fetch all of it, and check that it is this version."""
        data = bytes(self.read(0, self.version.size))
        # Most objects' ETag is their MD5, which saves asking again.
        if hashlib.md5(data, usedforsecurity=False).hexdigest().encode() != self.version.etag:
            self.check_unchanged()
        return data

    def check_unchanged(self) -> None:
        """Raise if the object has been replaced or deleted since it was opened."""
        try:
            unchanged = S3Object(self.url).version == self.version
        except FileNotFoundError:
            unchanged = False
        if not unchanged:
            raise changed_meanwhile(self.url) from None


def changed_meanwhile(url: str) -> InputError:
    """Return the error for an object that was not the same throughout."""
    return InputError(f"{url} changed while it was being read. Try again, or read a copy.")


def list_folder(url: str, *, recursive: bool) -> list[Entry]:
    """Return what a folder holds, which is nothing if it does not exist."""

    def ask(store: Any, path: str) -> Any:
        return store.get_file_info(pyarrow.fs.FileSelector(path, recursive=recursive))

    try:
        found = _request("list", url, ask)
    except FileNotFoundError:
        return []
    return [Entry(f"s3://{one.path}", one.size if one.is_file else None) for one in found]


def is_folder(url: str, action: str = "list") -> bool:
    """Say whether any object's name begins with this and a slash. An error names ``action``."""
    found = _request(action, url, lambda store, path: store.get_file_info(path))
    return bool(found.type == pyarrow.fs.FileType.Directory)


def check_writable(url: str) -> None:
    """Raise if a URL names a folder, or its bucket is known to be missing.

    S3 would store an object under a folder's name, and the URL would then mean that object alone.
    """
    bucket, key = split_url(url)
    names_folder = not key or key.endswith("/")
    # The right to write does not include the right to ask either of these.
    with contextlib.suppress(AccessError):
        found = _request("write", url, lambda store, _: store.get_file_info(bucket))
        if found.type == pyarrow.fs.FileType.NotFound:
            raise InputError(f"cannot write {url}: {_FAULTS['NO_SUCH_BUCKET']}")
    with contextlib.suppress(AccessError):
        names_folder = names_folder or is_folder(url, "write")
    if names_folder:
        raise InputError(f"cannot write {url}: it names a folder. Add a file name.")


def upload(url: str, content: Any) -> None:
    """Store bytes. The object appears, or replaces the old one, only once all have arrived."""

    def send(store: Any, path: str) -> None:
        # One write, since closing after an interrupted series would store the first of them.
        with store.open_output_stream(path, compression=None) as stream:
            stream.write(content)

    check_writable(url)
    _request("write", url, send)


def split_url(url: str) -> tuple[str, str]:
    """Return the bucket and the key."""
    if not (parts := _URL.fullmatch(url)):
        raise InputError(  # It is not shown, as it may hold a secret key.
            "an S3 URL cannot be read. Write s3://BUCKET/KEY, with no wildcard in the bucket, and "
            "give credentials in the AWS variables or files."
        )
    return parts["bucket"], parts["key"] or ""


def normalized(url: str) -> str:
    """Return a URL as listings give it. `pathlib` drops one of the scheme's slashes."""
    return "s3://{}/{}".format(*split_url(url)).rstrip("/")


def endpoint() -> str | None:
    """Return the address of a compatible store, if AWS's variables or files name one."""
    named = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if named:
        return named
    file = Path(os.environ.get("AWS_CONFIG_FILE") or "~/.aws/config").expanduser()
    profile = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    config = configparser.RawConfigParser(strict=False, allow_no_value=True)
    try:
        config.read(file)
    except (configparser.Error, UnicodeError):  # Its message would quote a line of the file.
        raise InputError(f"{file} cannot be read as an AWS configuration. Correct it.") from None
    section = "default" if profile == "default" and "default" in config else f"profile {profile}"
    services = config.get(section, "services", fallback="")
    for_s3 = config.get(f"services {services}", "s3", fallback="")
    if nested := re.search(r"endpoint_url\s*=\s*(\S+)", for_s3):
        return nested[1]
    return config.get(section, "endpoint_url", fallback=None)


def region_of(url: str) -> str | None:
    """Return the region that requests for a bucket go to, or None to leave it to the client."""
    configured = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return _regions.get(split_url(url)[0], configured)


@functools.lru_cache(maxsize=8)
def _store(region: str | None, variables: tuple[tuple[str, str], ...]) -> Any:
    """Return a client. A program that changes the AWS ``variables`` gets another."""
    if not hasattr(pyarrow.fs, "S3FileSystem"):
        raise InputError("this build of PyArrow cannot read S3. Install the one from pip.")
    return pyarrow.fs.S3FileSystem(
        region=region,
        endpoint_override=endpoint(),
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENT_SECONDS,
        retry_strategy=pyarrow.fs.AwsDefaultS3RetryStrategy(_RETRIES),
        allow_delayed_open=True,
    )


def _request(
    action: str, url: str, ask: Callable[[Any, str], _Result], *, may_follow: bool = True
) -> _Result:
    """Call ``ask`` with the client and its path for a URL, and turn its errors into ours."""
    bucket, key = split_url(url)
    variables = tuple((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))
    store = _store(region_of(url), variables)
    try:
        return ask(store, f"{bucket}/{key}".rstrip("/"))
    except FileNotFoundError:
        raise FileNotFoundError(errno.ENOENT, "No such object or folder", url) from None
    except (OSError, pa.ArrowInvalid) as error:
        message = str(error)
    if may_follow and re.search(_WRONG_REGION, message) and _learn_region(store, bucket):
        return _request(action, url, ask, may_follow=False)
    raise _explained(f"cannot {action} {url}", message)


def _learn_region(store: Any, bucket: str) -> bool:
    """Try to find out where a bucket is. Arrow tells only in the error for this one request."""
    try:
        store.get_file_info(bucket)
    except OSError as error:
        if found := re.search(r"the bucket is located in '([\w-]+)'", str(error)):
            _regions[bucket] = found[1]
    return bucket in _regions


def _explained(failure: str, message: str) -> InputError:
    fault = message.rpartition("AWS Error ")[2]
    for pattern, cause in _FAULTS.items():
        if re.search(pattern, fault):
            error = AccessError if _CREDENTIALS in cause else InputError
            return error(f"{failure}: {cause}")
    if "NETWORK_CONNECTION" in fault:
        detail = fault.rpartition("operation: ")[2].rstrip(". ")
        return InputError(f"{failure}: {detail}. Check the network and AWS_ENDPOINT_URL.")
    return InputError(f"{failure}: {fault.rstrip('. ')}.")
