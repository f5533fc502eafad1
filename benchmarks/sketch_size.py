"""Recall of the top 100 against the bytes of a file, beside DataSketches' frequent items.

    python -m benchmarks.sketch_size PICTURE.png [OLD_WORDS NEW_WORDS]
    python -m benchmarks.sketch_size times

The word lists have a word and its count on each line. The published figures use the English lists
of 2016 and 2018 from Hermit Dave's FrequencyWords, with 50,000 words each.

DataSketches is given each key's total once, heaviest first. Its file's size depends on how recently
it purged its table, so the picture shows the best that it reached at or below each size. It cannot
subtract, so a change is the difference of its two estimates.
"""

import functools
import sys
from pathlib import Path
from typing import NamedTuple

import datasketches
import numpy as np

from benchmarks.harness import best_times, print_table, show_time
from benchmarks.streams import hex_text, zipf_keys
from sparsense import Sketch
from sparsense.errors import LimitError

ROWS, TOP, SEEDS = 10_000_000, 100, 10
KIB = (3, 4, 6, 8, 10, 12, 16, 24, 32, 48)
MAP_BITS = range(7, 14)


class Task(NamedTuple):
    """Each file's counts of the same keys, and the sign with which it counts in the answer."""

    name: str
    keys: np.ndarray
    files: list
    signs: list
    k: int
    text: bool = False

    @property
    def truth(self):
        return sum(sign * counts for sign, counts in zip(self.signs, self.files, strict=True))

    def column(self, rows):
        keys = self.keys[rows]
        return hex_text(keys) if self.text and keys.dtype != object else keys

    def listed(self, rows):
        column = self.column(rows)
        return column.to_pylist() if hasattr(column, "to_pylist") else column.tolist()


def zipf_tasks():
    rng = np.random.default_rng(0)
    streams = [np.unique(zipf_keys(ROWS, seed), return_counts=True) for seed in (0, 1)]
    ranks = np.union1d(streams[0][0], streams[1][0])
    old, new = np.zeros((2, len(ranks)), np.int64)
    for counts, (seen, times) in zip((old, new), streams, strict=True):
        counts[np.searchsorted(ranks, seen)] = times
    new[rng.choice(len(ranks), TOP, replace=False)] += rng.integers(1000, 10_001, TOP)
    shards, rest = [], old.astype(np.int32)
    for left in range(16, 0, -1):
        shards.append(rng.binomial(rest, 1 / left).astype(np.int32))
        rest -= shards[-1]
    keys = ranks * np.uint64(0xBF58476D1CE4E5B9)  # Small integers would compress unfairly well.
    for text in (False, True):
        yield Task("Zipf 1.1", keys, [old], [1], 100, text)
        yield Task("Sum of 16 shards", keys, shards, [1] * 16, 100, text)
        yield Task("100 changes", keys, [old, new], [-1, 1], 40, text)


def word_tasks(paths):
    lists = [dict(map(str.split, Path(path).read_text("utf-8").splitlines())) for path in paths]
    words = np.array(sorted(lists[0] | lists[1]), object)
    old, new = (np.array([int(counts.get(word, 0)) for word in words]) for counts in lists)
    yield Task("Words", words, [new], [1], 100, True)
    yield Task("Changes of words", words, [old, new], [-1, 1], 100, True)


class Judge:
    """Keys within 5% of the 100th count as ties."""

    def __init__(self, task):
        self.task, truth = task, task.truth
        rows = np.argsort(-abs(truth))[:20_000]
        self.known = dict(zip(task.listed(rows), truth[rows].tolist(), strict=True))
        self.least = 0.95 * abs(truth[rows[TOP - 1]])

    def recall(self, keys):
        return sum(abs(self.known.get(key, 0)) >= self.least for key in keys[:TOP]) / TOP

    def score(self, found):
        """Return the recall, the share within two `stderr`, and whether `floor` holds."""
        keys = found.keys.tolist()
        recall = self.recall(keys)  # A key that has lost its name is not counted as found.
        if not found.named.all():
            found = found.with_names(list(self.known))
        keys = found.keys.tolist()
        true = np.array([self.known.get(key, 0) for key in keys])
        listed = set(keys)
        missed = next(abs(total) for key, total in self.known.items() if key not in listed)
        covered = np.mean(abs(true - found.values) <= 2 * found.stderr) if keys else 1
        return recall, covered, missed <= found.floor


def sketches_of(task, seed):
    for counts in task.files:
        rows = np.flatnonzero(counts)
        sketch = Sketch(task.k, keys="text" if task.text else "uint", seed=seed)
        sketch.update(task.column(rows), counts[rows], threads=1)
        yield sketch


def ours(task, judge):
    """Return the mean scores for each size in KiB. The shards take longest, so get fewer seeds."""
    scores = {size: [] for size in KIB}
    for seed in range(SEEDS if len(task.files) < 3 else 2):
        sketches = list(sketches_of(task, seed))
        for size in KIB:
            try:
                files = [sketch.to_bytes(max_bytes=1024 * size) for sketch in sketches]
            except LimitError:
                continue
            loaded = map(Sketch.from_bytes, files)
            total = sum(sign * sketch for sign, sketch in zip(task.signs, loaded, strict=True))
            scores[size].append(judge.score(total.recover()))
    return {size: np.mean(found, axis=0) for size, found in scores.items() if found}


def peer(task, judge):
    """Return the recall for each mean size of a file in KiB."""
    kind = datasketches.frequent_strings_sketch if task.text else datasketches.frequent_items_sketch
    serde = () if task.text else (datasketches.PyLongsSerDe(),)
    every = datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
    by_size = [[kind(bits) for _ in task.files] for bits in MAP_BITS]
    for index, counts in enumerate(task.files):
        rows = np.flatnonzero(counts)
        rows = rows[np.argsort(-counts[rows])]
        keys = task.listed(rows) if task.text else task.keys[rows].view(np.int64).tolist()
        weights = counts[rows].tolist()
        for sketches in by_size:
            list(map(sketches[index].update, keys, weights))
    recalls = {}
    for sketches in by_size:
        keys = {row[0] for one in sketches for row in one.get_frequent_items(every, 1)}
        totals = {
            key: sum(
                sign * one.get_estimate(key) for sign, one in zip(task.signs, sketches, strict=True)
            )
            for key in keys
        }
        ranked = sorted(totals, key=lambda key: -abs(totals[key]))
        size = np.mean([len(one.serialize(*serde)) for one in sketches]) / 1024
        recalls[size] = judge.recall([key if task.text else key % 2**64 for key in ranked])
    return recalls


def least_size(recalls):
    enough = [size for size, recall in recalls.items() if recall >= 0.99 - 1e-9]
    return f"{min(enough):.3g} KiB" if enough else f"over {max(recalls):.3g} KiB"


def times():
    def row(name, keys, key_type):
        sketch = Sketch(100, keys=key_type)
        sketch.update(keys)
        save = functools.partial(sketch.to_bytes, max_bytes=8192)
        load = functools.partial(Sketch.from_bytes, save())
        return name, *map(show_time, best_times(save, load, repeats=5))

    keys = zipf_keys(ROWS)
    rows = row("Integer", keys, "uint"), row("Text", hex_text(keys), "text")
    print_table("An 8 KiB file at k = 100", ("Keys", "Saving", "Loading"), rows)


def draw(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3 * -(-len(results) // 3)), layout="constrained")
    grid = figure.subplots(-(-len(results) // 3), 3, sharey=True, squeeze=False).ravel()
    for axes, (title, mine, theirs) in zip(grid, results, strict=False):
        axes.plot(*zip(*mine.items(), strict=True), "o-", label="sparsense")
        sizes = sorted(theirs)
        best = np.maximum.accumulate([theirs[size] for size in sizes])
        axes.plot(sizes, best, "s-", label="DataSketches")
        axes.set(title=title, xscale="log", xlabel="KiB a file", ylim=(0, 1.04))
        axes.set_xticks([1, 2, 4, 8, 16, 32, 64, 128])
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    for axes in grid[len(results) :]:
        axes.remove()
    figure.supylabel("Recall of the top 100")
    grid[0].legend(loc="lower right")
    figure.savefig(path, dpi=80)


def main(picture, *word_lists):
    results, rows = [], []
    for task in (*zipf_tasks(), *(word_tasks(word_lists) if word_lists else ())):
        title, judge = f"{task.name}, {'text' if task.text else 'integer'} keys", Judge(task)
        scores, theirs = ours(task, judge), peer(task, judge)
        mine = {size: score[0] for size, score in scores.items()}
        results.append((title, mine, theirs))
        _, covered, holds = np.min(list(scores.values()), axis=0)
        at = " / ".join(f"{mine.get(size, 0):.1%}" for size in (8, 10, 12))
        rows.append(
            (
                title,
                task.k,
                least_size(mine),
                least_size(theirs),
                at,
                f"{covered:.0%}",
                f"{holds:.0%}",
            )
        )
    header = ("Task", "k", "Ours", "DataSketches", "Our recall at 8 / 10 / 12 KiB")
    worst = ("Within two `stderr`, at the worst size", "`floor` holds")
    print_table("The smallest file with 99% of the top 100", (*header, *worst), rows)
    draw(results, picture)


if __name__ == "__main__":
    if sys.argv[1:] != ["times"]:
        main(*sys.argv[1:])
    times()
