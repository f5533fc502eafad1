"""Rows that are read again by their offsets are those that a whole second pass would give."""

import gzip
import json
import random

import pytest

from sparsense import compare
from sparsense.tables.text import bookmarks, reader

LAYOUTS = {
    "plain.csv": ("id,v\n", "{},{}\n"),
    "windows.csv": ("\ufeffsep=;\r\nid;v\r\n", '{};"é\r\n{}"\r\n\r\n'),
    "old-mac.csv": ("A title\r\rid,v\r", "{}, {} \r"),
    "joined.csv": ("id,v\n", "{},{}\nid,v\n"),
    "quotes.tsv": ("id\tv\n", '{}\t"{}\n'),
    "lines.jsonl": ("", '{{"id": {}, "v": "\\u00e9{}"}}\n'),
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(bookmarks, "STRETCH_ROWS", 4)


@pytest.fixture
def stretches_read(monkeypatch):
    counts, read = [], bookmarks.Bookmarks._read

    def counted(self, columns, work, stretches):
        counts.append(len(stretches))
        return read(self, columns, work, stretches)

    monkeypatch.setattr(bookmarks.Bookmarks, "_read", counted)
    return counts


@pytest.mark.parametrize("where", [(), ("id~[179]$", "id!~^5..$")], ids=["all", "filtered"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_offsets_give_the_rows_of_a_whole_pass(tmp_path, stretches_read, name, where):
    head, line = LAYOUTS[name]
    edited = {0, 1, 999, *random.Random(name).sample(range(1000), 20)}
    for side, marked in (("a", ()), ("b", edited)):
        text = head + "".join(line.format(n, f"v{n}" + "x" * (n in marked)) for n in range(1000))
        (tmp_path / f"{side}{name}").write_bytes(text.rstrip().encode())
        (tmp_path / f"{side}{name}.gz").write_bytes(gzip.compress(text.encode()))
    whole = compare(tmp_path / f"a{name}.gz", tmp_path / f"b{name}.gz", "id", where=where)
    assert stretches_read == []
    found = compare(tmp_path / f"a{name}", tmp_path / f"b{name}", "id", where=where)
    assert 0 < sum(stretches_read) <= 2 * len(edited)
    assert found.changed == whole.changed
    assert where or set(map(int, found.changed["id"].to_pylist())) == edited


def test_stray_quotes_in_two_stretches_do_not_pair(tmp_path):
    cells = {10: '"open', 20: 'a"b', 50: 'shut"'}
    for side in "ab":
        rows = (f"{n}\t{side * (n in (10, 50))}\t{cells.get(n, 'x')}\n" for n in range(60))
        (tmp_path / f"{side}.tsv").write_text("id\tv\tnote\n" + "".join(rows))
    found = compare(tmp_path / "a.tsv", tmp_path / "b.tsv", "id")
    assert found.changed["id"].to_pylist() == ["10", "50"]


def test_shards_and_other_encodings(tmp_path):
    for shard in range(3):
        rows = [{"id": 100 * shard + n, "v": "é"} for n in range(100 * (shard != 1))]
        (tmp_path / f"a{shard}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    rows = (f"{n},{'éè'[n % 100 == 99]}\n" for n in [*range(100), *range(200, 300)])
    (tmp_path / "b.csv").write_text("id,v\n" + "".join(rows), encoding="utf-16")
    changed = compare(tmp_path / "a?.jsonl", tmp_path / "b.csv", "id").changed.to_pylist()
    assert changed == [{"id": key, "v": {"old": "é", "new": "è"}} for key in ("99", "299")]
