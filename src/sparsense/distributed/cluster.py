"""Reading files on the workers of a Dask cluster, for ``--scheduler``."""

import functools
import itertools
import logging
import math
import operator
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, Self, TypeVar

from sparsense._extras import require_extra
from sparsense.distributed._partitions import tree
from sparsense.errors import InputError, SparsenseError
from sparsense.questions.percentiles import Binning
from sparsense.questions.sketching import Sketching, pour, rule_of
from sparsense.sketches.linear import LinearSketch
from sparsense.sketches.opening import AnySketch, open_any
from sparsense.tables.audit import Audit
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.source import Source

_Result = TypeVar("_Result")
_Progress = Callable[[float], None] | None
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
# A Parquet file larger than this is shared out by row groups.
PIECE_BYTES = 64 << 20


class _Failure(NamedTuple):
    """Bad input, returned rather than raised so that Dask logs no traceback for it."""

    error: Exception


class _Piece(NamedTuple):
    """A file, or some of its row groups. ``number`` is the file's place among the inputs."""

    number: int
    source: Source
    row_groups: range | None
    size: float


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
        work = self._dask.delayed(_attempt)(functools.partial(function, *arguments))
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
        delayed = self._dask.delayed
        # Binding hides the arguments from Dask, which would take tuples and lists for tasks.
        parts = [delayed(_attempt)(functools.partial(task, item)) for item in items]
        outcomes = [delayed(_failure_in)(part) for part in parts]
        total = tree(self._dask, parts, functools.partial(_combine, combine))
        answer, *futures = self._client.compute([total, *outcomes])
        work = dict(zip(futures, zip(items, sizes or [1] * len(items), strict=True), strict=True))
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
        return self._result(answer, "the files")  # type: ignore[no-any-return]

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
        pieces = [
            [_Piece(number, source, None, source.size or 0)]
            for number, source in enumerate(sources)
        ]
        if large := [whole for (whole,) in pieces if whole.size > PIECE_BYTES]:
            for split in self.fold(functools.partial(_split, PIECE_BYTES), large, operator.add):
                pieces[split[0].number] = split
        flat = [piece for split in pieces for piece in split]
        task = functools.partial(_sketch_piece, template.empty_like().to_bytes(), options)
        return self.fold(task, flat, _add, progress, [piece.size for piece in flat])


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


def _split(piece_bytes: int, whole: _Piece) -> list[list[_Piece]]:
    """Cut a Parquet file into runs of row groups. Leave any other file whole."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        groups = pq.read_metadata(whole.source.path).num_row_groups
    except (pa.ArrowException, OSError):  # If it is damaged Parquet, reading it will say so.
        return [[whole]]
    count = max(min(groups, math.ceil(whole.size / piece_bytes)), 1)
    ends = [groups * index // count for index in range(count + 1)]
    runs = itertools.starmap(range, itertools.pairwise(ends))
    return [[whole._replace(row_groups=run, size=whole.size / count) for run in runs]]


def _sketch_piece(template: bytes, options: TableOptions, piece: _Piece) -> tuple[AnySketch, Audit]:
    """Each attempt starts from an empty sketch, so a task that is retried counts once."""
    sketch = open_any(template)
    sink = Sketching(sketch) if isinstance(sketch, LinearSketch) else Binning(sketch)
    how = {"row_groups": piece.row_groups, "threads": 1}  # Dask gives a task one thread.
    audit = pour(piece.source, options, sink, rule_of(sketch), **how)
    return sketch, audit


def _add(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    return first[0] + second[0], first[1] + second[1]
