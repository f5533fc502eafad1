"""Timing and tables, shared by the benchmarks."""

import math
import time


def best_times(*functions, repeats=3):
    """Return each function's best wall time. They take turns, so a slow spell hits all alike."""
    best = [math.inf] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def show_time(seconds):
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def print_table(title, header, rows):
    """Print a Markdown table, a row at a time as `rows` yields them."""
    print(f"\n### {title}\n")
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_races(title, races):
    """Print (task, peer, our seconds, the peer's seconds, target ratio or None) as a table."""
    rows = (
        (
            task,
            peer,
            show_time(ours),
            show_time(theirs),
            f"{theirs / ours:.2f}×",
            "" if target is None else f"{target:g}×" + " (missed)" * bool(theirs < target * ours),
        )
        for task, peer, ours, theirs, target in races
    )
    print_table(title, ("Task", "Peer", "Ours", "Theirs", "Ratio", "Target"), rows)
