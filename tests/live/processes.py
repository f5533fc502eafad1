"""Reading what `watch` prints."""

import json


def kill(process):
    process.kill()
    process.wait()
    process.stdin.close()


def lines(watch):
    return [*map(json.loads, watch.output.read_text().split("\n")[:-1])]


def latest(watch):
    *_, line, _ = "", *watch.output.read_text().rsplit("\n", 2)
    return json.loads(line) if line else {"sites": [], "connected": False}


def states(watch):
    return {site["name"]: (site["state"], site["updates"]) for site in latest(watch)["sites"]}


def totals(view):
    return {entry["key"]: entry["value"] for entry in view["entries"]}


def final_view(run, *flags, sites=1):
    """Run `watch` in this process until the sites have ended. The view has its `stderr` too."""
    done = run("watch", "--until-stopped", sites, "--interval", 0.02, *flags)
    assert done.returncode == 0, done.stderr
    view = json.loads(done.stdout.splitlines()[-1]) | {"stderr": done.stderr}
    return view, totals(view)
