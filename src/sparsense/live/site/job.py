"""A site's input and checkpoint, which must belong together."""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsense._atomic import atomic_write
from sparsense._paths import check_output
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.distributed.managed import ManagedSite
from sparsense.errors import InputError
from sparsense.live.follow.base import FollowOptions
from sparsense.live.follow.opening import open_follower
from sparsense.live.mqtt.broker import Broker
from sparsense.live.site.reporter import Reporter
from sparsense.sketches import Sketch
from sparsense.tables.query.options import TableOptions
from sparsense.values.provenance import Reading


class SiteJob:
    """What ``sparsense site`` was asked to do. ``saved`` is the checkpoint, if there is one yet."""

    def __init__(
        self,
        name: str,
        file: str,
        options: TableOptions,
        checkpoint: Path | None,
        warn: Callable[[str], None],
    ) -> None:
        self._name, self._file, self._options = name, file, options
        self._checkpoint, self._warn = checkpoint, warn
        self.saved: Checkpoint | None = None
        self._released_at: float | None = None
        if checkpoint is not None:
            check_output(checkpoint)
            if checkpoint.exists():
                self.saved = Checkpoint.read(checkpoint)
                self._released_at = checkpoint.stat().st_mtime if self.saved.version == 1 else None

    def start(self, sketch: Sketch, budget: float | None) -> ManagedSite:
        """Begin from nothing."""
        return ManagedSite(self._name, sketch, budget or 0)

    def resume(self, budget: float | None) -> ManagedSite | None:
        """Carry on from the checkpoint, if there is one. It must have been made for this work."""
        if (saved := self.saved) is None:
            return None
        position = saved.position if type(saved.position) is dict else {}
        before = _as_json(Reading()) | position | {"name": saved.name}
        for field, given in {"name": self._name, **self._work()}.items():
            if before.get(field) != given:
                raise InputError(
                    f"{self._checkpoint} was made with the {field.replace('_', '-')} "
                    f"{before.get(field)!r}, not {given!r}. "
                    "Give the same again, or another --checkpoint."
                )
        return ManagedSite.resume(saved if budget is None else saved._replace(budget=budget))

    def _work(self) -> dict[str, Any]:
        """What must stay the same for old and new counts to mean one thing. A folder may move."""
        return {"file": Path(self._file).name, **_as_json(self._options.reading)}

    def run(
        self,
        site: ManagedSite,
        broker: Broker,
        stop: threading.Event,
        *,
        once: bool,
        heartbeat: float,
    ) -> None:
        """Report until the input ends or ``stop`` is set."""
        follower = open_follower(
            self._file,
            FollowOptions(self._options, site.template.key_type, site.template.n, self._warn),
            site.position,
            released_at=self._released_at,
            once=once,
            resumable=self._checkpoint is not None,
        )

        def save() -> None:
            if self._checkpoint is not None:
                data = site.checkpoint(self._work() | follower.position())
                with atomic_write(self._checkpoint) as file:
                    file.write(data)

        with contextlib.closing(follower):
            reporter = Reporter(
                site, follower, broker, heartbeat=heartbeat, save=save, warn=self._warn
            )
            reporter.run(stop)


def _as_json(reading: Reading) -> dict[str, Any]:
    """The decimal mark is left out: giving it is the way to get past a row that needs it."""
    fields = {name: value for name, value in reading._asdict().items() if name != "decimal"}
    return {name: [*value] if type(value) is tuple else value for name, value in fields.items()}
