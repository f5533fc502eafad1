"""One of the places where updates arrive."""

from pathlib import Path
from typing import Any, Self

from sparsense._atomic import atomic_write
from sparsense._typing import PathLike
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.speaker import Speaker
from sparsense.sketches import Sketch


class Site:
    """Sketches a local stream, and speaks only when its counters have drifted past a budget.

    Every method that returns bytes returns a message for `Coordinator.receive`. Carry it there any
    way you like: duplicates and reordering do no harm, and a loss shows in `Coordinator.gaps`.
    Safe to share between threads.

    Parameters
    ----------
    name
        Unique among the sites. A new site replaces an earlier one of the same name.
    sketch
        The design, which the coordinator must share. The site starts from a copy of its contents.
    budget
        How far any counter may drift unreported, in units of weight. With 0, every change is sent.

    Notes
    -----
    A transport has three duties: carry each message that is not empty, send a `heartbeat` at the
    start and then now and again, and get a `snapshot` from each site in `Coordinator.gaps`.

    Examples
    --------
    >>> from sparsense.distributed import Coordinator
    >>> site, hub = Site("paris", Sketch(20), budget=100), Coordinator(Sketch(20))
    >>> hub.receive(site.update([7, 8], [500, 20]))
    True
    >>> site.update(8, 20)
    b''
    >>> hub.receive(site.flush())
    True
    >>> hub.recover().to_dict()
    {7: 500.0, 8: 40.0}
    """

    def __init__(self, name: str, sketch: Sketch, budget: float) -> None:
        self._speaker = Speaker(name, sketch, budget)

    @property
    def name(self) -> str:
        """The site's name."""
        return self._speaker.name

    @property
    def budget(self) -> float:
        """How far any counter may drift unreported."""
        return self._speaker.budget

    @property
    def sketch(self) -> Sketch:
        """A copy of the sketch of all this site's updates, reported or not."""
        return self._speaker.sketch()

    @property
    def position(self) -> Any:
        """The position in the checkpoint that this site was loaded from, or None."""
        return self._speaker.position

    def __repr__(self) -> str:
        return f"Site({self.name!r}, {self._speaker.template!r}, budget={self.budget:g})"

    def update(self, keys: Any, weights: Any = 1) -> bytes:
        """Add weights to keys, as `Sketch.update` does, and return the message that is due.

        It is empty while no counter has drifted past the budget. A site that began with contents,
        as after `load`, first sends a snapshot, since it cannot know what the coordinator holds.
        One event a call is quick while the weights are small beside the budget.
        """
        return self._speaker.update(keys, weights)

    def flush(self, *, final: bool = False) -> bytes:
        """Return a message with all the drift.

        The site may drift again without a word, so the coordinator goes on counting its budget.
        ``final`` promises otherwise, which lets the coordinator's answer be ``exact``. Should more
        updates come all the same, the first sends a message that withdraws the promise.
        """
        return self._speaker.flush(final=final)

    def snapshot(self) -> bytes:
        """Return a message with the whole state. It repairs any gap, and is also a flush."""
        return self._speaker.snapshot()

    def heartbeat(self) -> bytes:
        """Return a short message that changes nothing, and reveals any loss before it.

        Send one at the start, so that the coordinator counts this site's budget, and then now and
        again: nothing else shows that a quiet site's last message went missing.
        """
        return self._speaker.heartbeat()

    def save(self, path: PathLike, *, position: Any = None) -> None:
        """Write a checkpoint. If writing fails, an earlier file at ``path`` stays as it was.

        Parameters
        ----------
        path
            The file to write.
        position
            Any JSON value that says how far the input has been read, such as an offset. Resume
            from `position` after `load`, and every update counts exactly once.
        """
        data = self._speaker.checkpoint(position)
        with atomic_write(path) as file:
            file.write(data)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Restart from a checkpoint. The first message replaces all that the site sent before."""
        site = cls.__new__(cls)
        site._speaker = Speaker.resume(Checkpoint.read(Path(path)))
        return site
