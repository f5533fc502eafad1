"""What version 0.2 stored of a log that it misread never gives exact differences from that log."""

from pathlib import Path

import pytest

from sparsense import Sketch
from tests.tables.test_wrappers import WRAPPERS, access, cri

GOLDEN = Path(__file__).parents[1] / "golden" / "misread"
CLIENTS = [access("192.0.2.7", "/a"), access("192.0.2.8", "/b")]
# Version 0.2 made NAME.sps and NAME.spf from each of these, with the flags.
LOGS = {
    "vhost": ("".join(f"shop.example {line}\n" for line in CLIENTS), "--key client"),
    "compose": ("".join(map(WRAPPERS["compose"], CLIENTS)), "--key client"),
    "split": (cri("one ", last=False) + cri("line"), ""),
    "port": ("".join(f"shop.example:443 {line}\n" for line in CLIENTS), "--key client"),
}


@pytest.mark.parametrize(("ask", "suffix"), [("diff", "sps"), ("compare", "spf")])
@pytest.mark.parametrize("name", ["vhost", "compose", "split"])
def test_differences_from_a_misreading_are_not_exact(run, name, ask, suffix):
    content, flags = LOGS[name]
    Path("t.log").write_text(content)
    old, new = GOLDEN / f"{name}.{suffix}", f"new.{suffix}"
    run("sketch" if ask == "diff" else "fingerprint", "t.log", *flags.split(), "-k", 5, "-o", new)
    for sides in ((old, "t.log"), ("t.log", old), (old, new), (new, old)):
        answer = run(ask, *sides)
        assert "Exact" not in answer.stdout
        assert answer.returncode == 2 or "from version 0.2, which" in answer.stdout
    assert run(ask, new, "t.log", "--exit-code").returncode == 0


@pytest.mark.parametrize(("make", "suffix"), [("sketch", "sps"), ("fingerprint", "spf")])
def test_a_log_that_was_read_rightly_is_stored_as_before(run, make, suffix):
    Path("t.log").write_text(LOGS["port"][0])
    run(make, "t.log", "--key", "client", "-k", 5, "-o", f"new.{suffix}")
    assert Path(f"new.{suffix}").read_bytes() == (GOLDEN / f"port.{suffix}").read_bytes()


def test_sketches_of_today_differ_exactly(run):
    Path("whole.log").write_text(cri("a"))
    Path("split.log").write_text(LOGS["split"][0])
    for name in ("whole", "split"):
        run("sketch", f"{name}.log", "-k", 5, "-o", f"{name}.sps")
    assert "Exact: 2 keys changed" in run("diff", "whole.sps", "split.log").stdout
    assert (Sketch.load("split.sps") - Sketch.load("whole.sps")).recover().exact
    assert not (Sketch.load("split.sps") - Sketch.load(GOLDEN / "split.sps")).recover().exact
