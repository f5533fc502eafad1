"""Reading files on the workers of a Dask cluster, for ``--scheduler``."""

import functools
import itertools
import logging
import operator
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, Self, TypeVar

from sparsense._extras import require_extra
from sparsense.distributed._file_parts import Part, sketch_source, split
from sparsense.distributed._partitions import tree
from sparsense.distributed._text_shares import join_shares, read_share
from sparsense.errors import InputError, SparsenseError
from sparsense.sketches.opening import AnySketch
from sparsense.tables.audit import Audit
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.source import Source

_Result = TypeVar("_Result")
_Progress = Callable[[float], None] | None
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
# A file larger than this is shared among workers. Smaller parts spread better, but each costs a
# sketch, and for text the reading of the file's start.
PART_BYTES = 64 << 20


class _Failure(NamedTuple):
    """Bad input, returned rather than raised so that Dask logs no traceback for it."""

    error: Exception


class _Sketched(NamedTuple):
    """The result of reading some files. ``versions`` has each `Source.version`, by its path."""

    sketch: Any
    audit: Audit
    versions: dict[str, Any]


class Cluster:
    """A connection to a Dask scheduler, for use in a ``with`` block."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._distributed = require_extra("distributed", "dask")
        self._dask = require_extra("dask", "dask")

    def __enter__(self) -> Self:
        if self._address.partition("://")[0] == "inproc" or not self._address.strip():
            raise self._bad_address("it names no host")
        for logger in ("distributed", "distributed.client"):  # They would add tracebacks.
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        try:
            self._client = self._distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise self._bad_address(str(error)) from None
        try:
            self._client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            self._client.close()
            raise self._no_workers() from None
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _bad_address(self, why: str) -> InputError:
        return InputError(
            f"cannot reach a Dask scheduler at {self._address!r}: {why.rstrip('.')}. "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        )

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """Run a function on one worker."""
        work = self._task(function, *arguments)
        return self._result(self._client.compute(work), "the files")  # type: ignore[no-any-return]

    def fold(
        self,
        task: Callable[[Any], _Result],
        items: Sequence[Any],
        combine: Callable[[_Result, _Result], _Result],
        progress: _Progress = None,
        sizes: Sequence[float] | None = None,
    ) -> _Result:
        """Run a task on each item, and combine the results in order, in a tree on the workers.

        ``progress`` gets the sum of the finished items' sizes, which by default are 1.
        """
        tasks = [self._task(task, item) for item in items]
        total = self._tree(tasks, combine)
        return self._run(total, tasks, items, sizes or [1] * len(items), progress)  # type: ignore[no-any-return]

    def _task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Binding hides the arguments from Dask, which would take tuples and lists for tasks.
        return self._dask.delayed(_attempt)(functools.partial(function, *arguments))

    def _tree(self, tasks: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
        return tree(self._dask, tasks, functools.partial(_combine, combine))

    def _run(
        self,
        total: Any,
        tasks: Sequence[Any],
        items: Sequence[Any],
        sizes: Sequence[float],
        progress: _Progress,
    ) -> Any:
        """Compute ``total``. Follow the tasks that it is made from, and stop at the first error."""
        outcomes = [self._dask.delayed(_failure_in)(task) for task in tasks]
        answer, *futures = self._client.compute([total, *outcomes])
        work = dict(zip(futures, zip(items, sizes, strict=True), strict=True))
        done = 0.0
        finished = self._distributed.as_completed(futures, loop=self._client.loop)
        for _ in futures:
            self._wait_until(finished.has_ready)
            future = next(finished)
            item, size = work[future]
            self._result(future, getattr(getattr(item, "source", item), "name", "the files"))
            done += size
            if progress:
                progress(done)
        return self._result(answer, "the files")

    def _wait_until(self, is_ready: Callable[[], bool]) -> None:
        """Wait, and say so if the workers are gone. Give up unless one is back within a minute."""
        checked, pause, lost = time.monotonic(), 0.0005, None
        while not is_ready():
            time.sleep(pause := min(1.5 * pause, 0.02))
            if (now := time.monotonic()) - checked < 1:
                continue
            checked = now
            try:
                working = self._client.nthreads()
            except (OSError, RuntimeError, AttributeError):
                return  # The scheduler is gone, which asking for the result reports.
            if not working and lost is None:
                warnings.warn(
                    f"the scheduler at {self._address} has lost its last worker. "
                    f"Waiting {_WORKER_SECONDS} seconds for another.",
                    stacklevel=1,
                )
            lost = None if working else lost or now
            if lost and now - lost >= _WORKER_SECONDS:
                raise self._no_workers()

    def _no_workers(self) -> InputError:
        return InputError(
            f"the scheduler at {self._address} has no workers. "
            f"Start some with: dask worker {self._address}"
        )

    def _result(self, future: Any, name: str) -> Any:
        self._wait_until(future.done)
        try:
            result = future.result()
        except self._distributed.KilledWorker:
            raise InputError(
                f"workers died repeatedly while reading {name}. Their logs may say why."
            ) from None
        except (CancelledError, OSError):
            raise InputError(
                f"lost the Dask scheduler at {self._address}, or it cancelled the job. Try again."
            ) from None
        if isinstance(result, _Failure):
            raise result.error
        return result

    def sketch(
        self,
        sources: Sequence[Source],
        template: AnySketch,
        options: TableOptions,
        progress: _Progress = None,
    ) -> tuple[AnySketch, Audit]:
        """Return the sketch of some files, and what the reading met. ``progress`` gets bytes."""
        read = functools.partial(sketch_source, template.empty_like().to_bytes(), options)
        tasks, parts, sums = [], [], []
        for source, own_parts in zip(sources, self._split(sources), strict=True):
            own = [self._task(_read_part, read, part) for part in own_parts]
            tasks += own
            parts += own_parts
            if own_parts[0].span is None:
                sums += own
            else:
                whole = Part(own_parts[0].source, source.size or 0)
                settle = self._dask.delayed(functools.partial(_shared_or_whole, read, whole))
                sums.append(settle(self._tree(own, join_shares)))
        sizes = [part.size for part in parts]
        total = self._run(self._tree(sums, _add), tasks, parts, sizes, progress)
        for source in sources:  # Workers read copies. A second pass must meet what those met.
            source.version = total.versions[source.path]
        return total.sketch, total.audit

    def _split(self, sources: Sequence[Source]) -> list[list[Part]]:
        """Return each source's parts. Only workers need be able to open the files."""
        is_large = [(source.size or 0) > PART_BYTES for source in sources]
        large = list(itertools.compress(sources, is_large))
        task = functools.partial(_split_one, PART_BYTES)
        splits = iter(self.fold(task, large, operator.add) if large else [])
        return [
            next(splits) if was_split else [Part(source, source.size or 0)]
            for source, was_split in zip(sources, is_large, strict=True)
        ]


def _attempt(work: Callable[[], _Result]) -> _Result | _Failure:
    try:
        return work()
    except (SparsenseError, OSError) as error:
        return _Failure(error)


def _failure_in(result: Any) -> _Failure | None:
    return result if isinstance(result, _Failure) else None


def _combine(combine: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    failure = _failure_in(first) or _failure_in(second)
    return failure or _attempt(functools.partial(combine, first, second))


def _split_one(part_bytes: int, source: Source) -> list[list[Part]]:
    return [split(part_bytes, source)]


def _read_part(read: Callable[..., Any], part: Part) -> Any:
    if part.span is None:
        sketch, audit = read(part.source, part.row_groups)
        return _Sketched(sketch, audit, {part.source.path: part.source.version})
    return read_share(read, part.source, *part.span)


def _shared_or_whole(read: Callable[..., Any], whole: Part, shared: Any) -> Any:
    """Return what a text file's shares add up to. If they were in doubt, read it in one go."""
    if shared is None:
        return _attempt(functools.partial(_read_part, read, whole))
    versions = {whole.source.path: whole.source.version}
    return _failure_in(shared) or _Sketched(shared.sketch, shared.audit, versions)


def _add(first: _Sketched, second: _Sketched) -> _Sketched:
    versions = first.versions | second.versions
    return _Sketched(first.sketch + second.sketch, first.audit + second.audit, versions)
