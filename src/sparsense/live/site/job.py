"""Sets up ``sparsense site``: opens its input, and checks that its checkpoint fits the job."""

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
from sparsense.live.follow.opening import OlderCheckpoint, open_follower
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
        self._older: OlderCheckpoint | None = None
        if checkpoint is not None:
            check_output(checkpoint)
            if checkpoint.exists():
                self.saved = Checkpoint.read(checkpoint)
                if self.saved.version < 3:
                    self._older = OlderCheckpoint(self.saved.version, checkpoint.stat().st_mtime)

    def start(self, sketch: Sketch, budget: float | None) -> ManagedSite:
        """Return a site that has counted nothing."""
        return ManagedSite(self._name, sketch, budget or 0)

    def resume(self, budget: float | None) -> ManagedSite | None:
        """Return the checkpoint's site, if there is one. It must have been made for this job."""
        if (saved := self.saved) is None:
            return None
        position = saved.position if type(saved.position) is dict else {}
        defaults = _as_json(Reading())
        if self._older:  # It may have been made with --dates, which it did not record.
            defaults["dates"] = self._options.dates
        # A field that an older checkpoint lacks had its default value.
        before = defaults | position | {"name": saved.name}
        for field, given in {"name": self._name, **self._definition()}.items():
            if before.get(field) != given:
                label = "further minus" if field == "more_minus" else field.replace("_", "-")
                raise InputError(
                    f"{self._checkpoint} was made with the {label} {before.get(field)!r}, "
                    f"not {given!r}. Give the same again, or another --checkpoint."
                )
        return ManagedSite.resume(saved if budget is None else saved._replace(budget=budget))

    def _definition(self) -> dict[str, Any]:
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
            older=self._older,
            excluded=[self._checkpoint] if self._checkpoint else [],
            once=once,
            resumable=self._checkpoint is not None,
        )

        def save() -> None:
            if self._checkpoint is not None:
                position = self._definition() | follower.position() | {"losses": site.losses}
                data = site.checkpoint(position)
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
