"""The shares of one text file add up to exactly what reading it whole gives, or are given up."""

import functools
import json
import random

import pytest

from sparsense import Sketch
from sparsense.distributed._file_parts import sketch_source, split
from sparsense.distributed._text_shares import join_shares, read_share
from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions
from sparsense.tables.sources.source import Source

TEMPLATE = Sketch(20, keys="text").to_bytes()
ROWS = range(600)
ACCESS = '10.0.0.{} - - [02/Jun/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 {} "-" "curl"\n'


def is_shared(path, content, key="k", weight="v", part_bytes=1500, **options):
    """Say whether the shares were usable. If they were, they must equal the whole."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    read = functools.partial(sketch_source, TEMPLATE, TableOptions((key,), weight, **options))
    parts = split(part_bytes, Source(path))
    assert len(parts) > 2
    shares = [read_share(read, part.source, *part.span) for part in parts]
    if (shared := functools.reduce(join_shares, shares)) is None:
        return False
    sketch, audit = read(Source(path))
    assert shared.sketch == sketch
    assert shared.audit.row_counts == audit.row_counts
    assert shared.audit.messages() == audit.messages()
    assert shared.audit.provenance == audit.provenance
    return True


def csv(cell=lambda n: f"key{n % 9}", weight=str, head="k,v\n", end="\n"):
    return head + "".join(f"{cell(n)},{weight(n)}{end}" for n in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        csv(),
        csv()[:-1],
        csv(head="\ufeffSales in June\r\n\r\nk,v\r\n", end="\r\n"),
        csv(weight=lambda n: "" if n in (400, 555) else f"{n}.5"),
        csv(cell=lambda n: f'"one\n{n % 9},7\nsaid ""é""\n"'),
        csv() + csv(),
    ],
)
def test_csv_is_shared(tmp_path, content):
    assert is_shared(tmp_path / "t.csv", content)


def test_logs_and_json_lines_are_shared_with_their_bad_lines(tmp_path):
    lines = [ACCESS.format(n % 9, n) if n != 500 else 'cut "short\n' for n in ROWS]
    assert is_shared(
        tmp_path / "a.log", "".join(lines), "client", "bytes", 9000, skip_bad_rows=True
    )
    lines = [json.dumps({"k": f'"{n % 9}', "v": n})[: 9 if n == 500 else None] for n in ROWS]
    assert is_shared(tmp_path / "t.jsonl", "\n".join(lines), skip_bad_rows=True)


@pytest.mark.parametrize(
    "content",
    [
        csv(weight=lambda n: "lots" if n == 500 else n),
        csv(cell=lambda n: '"\n' + "-,1\n" * 9 + '"'),
        csv() + "\n" * 4000,
        csv().encode("utf-16"),
        csv(head="k,v\r", end="\r"),
        json.dumps([{"k": "a", "v": n} for n in ROWS], indent=1),
        '{"k": "a"}\n' * 600 + '{"k": "a", "v": 1}\n',
        "#Fields: k v\n" + "a 1\n" * 600 + "#Fields: v k\n" + "2 b\n" * 600,
    ],
)
def test_what_must_be_read_whole(tmp_path, content):
    assert not is_shared(tmp_path / "t.txt", content, usual_mark="")


@pytest.mark.parametrize("seed", range(12))
def test_no_mix_of_quotes_marks_and_faults_changes_the_answer(tmp_path, seed):
    chance = random.Random(seed)
    odd_keys = ['"a\nb;1\n"', '"\n;2\n"', '5" disk', '"open', '""', '"x""\ny"', "é", "k", ""]
    odd_weights = ["1.234", "1,5", "2.5", "", "v", "1;1"]
    keys = ["a", "b", *chance.sample(odd_keys, 2)]
    weights = ["1", "20", *chance.sample(odd_weights, 2)]
    odds = [1, 1, *(chance.choice([0, 0.003, 0.5]) for _ in range(2))]
    rows = zip(*(chance.choices(cells, odds, k=900) for cells in (keys, weights)), strict=True)
    content = "k;v\n" + "".join(f"{key};{weight}\n" for key, weight in rows)
    try:
        is_shared(tmp_path / "t.csv", content, part_bytes=900, skip_bad_rows=bool(seed % 2))
    except InputError as error:
        pytest.fail(f"the shares gave an answer, where reading the file is an error: {error}")
