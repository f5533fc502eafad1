"""What ``site`` does once its flags are read."""

import contextlib
from pathlib import Path
from typing import Any

from sparsense._paths import check_output
from sparsense.cli._design_flags import DesignFlags
from sparsense.cli._stopping import stop_signal
from sparsense.cli._terminal import warn
from sparsense.distributed import Site
from sparsense.distributed.checkpoint import Checkpoint
from sparsense.errors import InputError
from sparsense.live.broker import Broker
from sparsense.live.follow import FollowOptions, follow
from sparsense.live.reporter import Reporter
from sparsense.tables.options import TableOptions


def open_site(
    name: str,
    file: str,
    options: TableOptions,
    design: DesignFlags,
    budget: float | None,
    checkpoint: Path | None,
) -> Site:
    """Start a site, or resume one from a checkpoint that was made for the same work."""
    if checkpoint is not None:
        check_output(checkpoint)
    if checkpoint is None or not checkpoint.exists():
        return Site(name, design.build(), budget=budget or 0)
    saved = Checkpoint.read(checkpoint)
    design.check(saved.sketch, str(checkpoint))
    before = {"name": saved.name, **(saved.position if type(saved.position) is dict else {})}
    for field, given in {"name": name, **_work(file, options)}.items():
        if before.get(field) != given:
            raise InputError(
                f"{checkpoint} was made with the {field} {before.get(field)!r}, not {given!r}. "
                "Give the same again, or another --checkpoint."
            )
    return Site._resume(saved if budget is None else saved._replace(budget=budget))


def _work(file: str, options: TableOptions) -> dict[str, Any]:
    """What must stay the same for old and new counts to mean one thing. A folder may move."""
    return {"file": Path(file).name, "key": list(options.key), "weight": options.weight}


def report(
    site: Site,
    file: str,
    options: TableOptions,
    broker: Broker,
    checkpoint: Path | None,
    *,
    once: bool,
    heartbeat: float,
) -> None:
    """Run a site until its input ends or it is told to stop."""
    reading = FollowOptions(options, site._sketch.key_type, site._sketch.n, warn)
    marks = (site.position or {}).get("marks")
    follower = follow(file, reading, marks, once=once, resumable=checkpoint is not None)

    def save() -> None:
        if checkpoint is not None:
            site.save(checkpoint, position={**_work(file, options), "marks": follower.marks()})

    with contextlib.closing(follower), stop_signal() as stop:
        Reporter(site, follower, broker, heartbeat=heartbeat, save=save, warn=warn).run(stop)
