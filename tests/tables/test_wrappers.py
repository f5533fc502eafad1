"""Container and syslog wrappers are opened, split lines joined, and each named field checked."""

import itertools
import json
import random

import pytest

from sparsense.errors import InputError
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text import reader
from sparsense.tables.text.growing import GrowingTable
from tests.tables.conftest import pairs_in

STAMP = "2025-03-04T05:06:07.123456789Z"


def access(client="192.0.2.7", path="/a", size=5, tail=' "-" "agent \\"x\\""'):
    return f'{client} - - [04/Mar/2025:08:00:00 +0100] "GET {path} HTTP/1.1" 200 {size}{tail}'


def cri(message, stream="stdout", last=True):
    return f"{STAMP} {stream} {'F' if last else 'P'} {message}\n"


def docker(message, stream="stdout", last=True):
    record = {"log": message + "\n" if last else message, "stream": stream, "time": STAMP}
    return json.dumps(record, separators=(",", ":")) + "\n"


WRAPPERS = {
    "cri": cri,
    "docker": docker,
    "compose": lambda message: f"shop-web-1  | {message}\n",
    "compose with times": lambda message: f"web_1 | {STAMP} {message}\n",
    "timestamps": lambda message: f"{STAMP} {message}\n",
    "syslog": lambda message: f"Mar  4 05:06:07 box nginx[3]: {message}\n",
    "rsyslog": lambda message: f"2025-03-04T05:06:07+01:00 box nginx: {message}\n",
    "rfc 5424": lambda message: f"<190>1 {STAMP} box nginx 3 - - {message}\n",
}
MESSAGES = {
    "access": access,
    "virtual host": lambda client, path, size: "shop.example " + access(client, path, size),
    "json": lambda client, path, size: json.dumps({"client": client, "path": path, "bytes": size}),
    "logfmt": lambda client, path, size: f'client={client} path="{path}" bytes={size}',
}


@pytest.mark.parametrize("message", MESSAGES.values(), ids=MESSAGES)
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_the_format_inside_gets_its_columns(totals, wrap, message):
    rows = [("192.0.2.7", "/é", 5), ("2001:db8::1", "/b", 7), ("192.0.2.7", "/é", 1)]
    content = "".join(wrap(message(*row)) for row in rows)
    found = totals(content, "client", "path", weight="bytes", name="t.log")
    assert found == {"192.0.2.7\t/é": 6, "2001:db8::1\t/b": 7}
    assert found.tally.messages() == []


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (cri(access()), {"time:hour": "2025-03-04T07", "cri.time": STAMP, "4": "192.0.2.7"}),
        (cri('{"time": 1, "message": "m"}'), {"time": STAMP, "message.time": "1", "message": "m"}),
        (docker(access()), {"time": STAMP, "2": "stdout", "log.time:hour": "2025-03-04T07"}),
        (WRAPPERS["syslog"]('{"host": "x"}'), {"host": "box", "message.host": "x", "1": "Mar"}),
        (WRAPPERS["syslog"](access()), {"time:hour": "2025-03-04T07", "program": "nginx"}),
        (WRAPPERS["compose"]("ready"), {"service": "shop-web-1", "message": "ready"}),
        ("a.example " + access(), {"vhost": "a.example", "1": "a.example", "user": "-"}),
    ],
)
def test_names_and_numbers_keep_their_meaning(totals, content, columns):
    assert list(totals(content, *columns, name="t.log")) == ["\t".join(columns.values())]


def test_a_virtual_host_may_be_an_address(totals):
    content = ("a.example " + access() + "\n") * 2 + "198.51.100.1 " + access() + "\n"
    assert totals(content, "client", name="t.log") == {"192.0.2.7": 3}


def split_log(wrap, rng, count):
    """Return a log whose two streams have interleaved pieces, and the sizes by path."""
    queues, truth = {"stdout": [], "stderr": []}, {}
    for number in range(count):
        stream, line = rng.choice([*queues]), access(path=f"/{number}", size=number + 1)
        cuts = [0, *sorted(rng.sample(range(1, len(line)), rng.choice([0, 0, 1, 3]))), len(line)]
        spans = itertools.pairwise(cuts)
        queues[stream] += [wrap(line[a:b], stream, b == len(line)) for a, b in spans]
        truth[f"/{number}"] = number + 1
    order = [stream for stream, pieces in queues.items() for _ in pieces]
    rng.shuffle(order)
    return "".join(queues[stream].pop(0) for stream in order), truth


@pytest.mark.parametrize("block", [700, 1 << 20])
@pytest.mark.parametrize("wrap", [cri, docker])
def test_split_lines_are_one_row(totals, monkeypatch, wrap, block):
    monkeypatch.setattr(reader, "BLOCK_BYTES", block)
    content, truth = split_log(wrap, random.Random(block), 150)
    content = wrap(access(size=0)) * 20 + content
    found = totals(content, "path", weight="bytes", name="t.log")
    assert {path: size for path, size in found.items() if size} == truth
    assert (found.tally.seen, found.tally.messages()) == (170, [])
    assert sum(totals(None, "2", name="t.log").values()) == 170
    assert sum(totals(None, name="t.log").values()) == 170
    with pytest.raises(InputError, match=f"line {content.count(chr(10)) + 1}: 'oops'"):
        totals(content + wrap("oops"), "path", name="t.log")


@pytest.mark.parametrize("wrap", [cri, docker])
def test_a_growing_log_waits_for_the_last_piece(wrap):
    content, truth = split_log(wrap, random.Random(1), 12)
    data, options = content.encode(), TableOptions(("path",), "bytes")
    assert not GrowingTable(wrap("192.0", last=False).encode(), "t.log", options).ready
    table = GrowingTable(data, "t.log", options)
    offset, rows = table.start, []
    for size in [*range(offset, len(data), 17), len(data)]:
        batch, used = table.parse(data[offset:size])
        rows, offset = rows + pairs_in(batch), offset + used
    assert (sorted(rows), offset) == (sorted(truth.items()), len(data))
    assert table.line == content.count("\n") + 1


@pytest.mark.parametrize("wrap", [cri, docker])
def test_a_line_without_its_last_piece_is_in_doubt(totals, wrap):
    content = wrap(access(size=1)) + wrap(access(size=12, tail=""), last=False)
    found = totals(content, "path", weight="bytes", name="t.log")
    assert found.tally.provenance.doubts == ("a split line was read without its end",)


def test_records_that_never_have_a_line_end_are_not_pieces(totals):
    found = totals(docker("up", last=False) * 30, "log", name="t.log")
    assert (found, found.tally.messages()) == ({"up": 30}, [])


@pytest.mark.parametrize("wrap", [cri, docker])
def test_a_filter_on_the_wrapper_leaves_other_lines_out(totals, wrap):
    content = wrap("starting", "stderr") * 9 + wrap(access()) + wrap("")
    with pytest.raises(InputError, match=r"line 1: 'starting' is not .* --where on stream"):
        totals(content, "client", name="t.log")
    found = totals(content, "client", where=("status=200", "stream=stdout"), name="t.log")
    assert found == {"192.0.2.7": 1}
    assert found.tally.row_counts[:4] == (10, 1, 9, 0)
    assert found.tally.passed_over == {"empty message": 1}
    assert totals(content, "stream", name="t.log") == {"stderr": 9, "stdout": 2}


@pytest.mark.parametrize(
    ("line", "field"),
    [
        (access("INFO app: 192.0.2.7"), "client"),
        (access("old.log:192.0.2.7"), "client"),
        (access().replace("- -", "- - a.example"), "user"),
        (access().replace(" 200 ", " 0.004 "), "status"),
        (access(size="0.004"), "bytes"),
        (access(tail=' 0.004 "-" "curl"'), "agent"),
    ],
)
def test_a_named_field_is_checked(totals, line, field):
    content = f"{access()}\n{line}\n"
    for where in ((), ("time>2025-01-01",)):
        with pytest.raises(InputError, match=f"line 2: .* has no {field} where"):
            totals(content, field, where=where, name="t.log")
    assert totals(content, "path", name="t.log") == {"/a": 2}


@pytest.mark.parametrize(
    ("line", "field"),
    [(access("198.51.100.1 192.0.2.7"), "client"), (access(tail=' "curl/8" "-"'), "agent")],
)
def test_a_field_that_could_be_another_is_in_doubt(totals, line, field):
    assert totals(line + "\n", field, name="t.log").tally.provenance.doubts
    assert not totals(line + "\n", "path", name="t.log").tally.provenance.doubts


def test_what_real_servers_write_passes_the_checks(totals):
    content = "\n".join([access(), access("unix:"), access("a.example").replace(" 200 ", " 0 ")])
    assert len(totals(content, "client", "status", name="t.log")) == 3
    assert totals("Okt 12 10:00:00 box cron[1]: up\n", "program", name="t.log") == {"cron": 1}


def test_a_level_is_no_host(totals):
    content = f"{STAMP} WARN db: slow\n" * 3 + "Traceback:\n"
    assert totals(content, "level", "program", where=("0~^20",), name="t.log") == {"WARN\tdb": 3}
    with pytest.raises(InputError, match="no column 'host'"):
        totals(content, "host", name="t.log")


def test_a_table_with_pipes_is_no_compose_log(totals):
    assert totals("item-1 | 5\nitem-2 | 6\n", "1", weight="2", name="t") == {
        "item-1": 5,
        "item-2": 6,
    }
    assert totals("name | message\nann | hi\n", "name", name="t") == {"ann": 1}
    assert totals("service | message\nweb | hi\n", "service", name="t") == {"web": 1}


def test_journal_markers_are_passed_over(totals):
    content = "-- Journal begins at Tue 2025-03-04. --\n-- Boot 12ab --\n" + WRAPPERS["syslog"](
        "up"
    )
    found = totals(content, "program", name="t.log")
    assert (found, found.tally.passed_over) == ({"nginx": 1}, {"journal marker": 2})


def test_cells_after_a_list_are_in_doubt(totals):
    content = "".join(access(tail=f' "-" "c" {times} h') + "\n" for times in ("1", "1", "1, 2"))
    assert totals(content, "11", name="t.log").tally.counts == {"shifted": 1}
    assert totals(content, "9", name="t.log").tally.counts == {}


@pytest.mark.parametrize(
    "prefix", ["\x1b[36mweb-1  | \x1b[0m", "\x1b[36;1mweb-1  |\x1b[0m ", "web-1  | "]
)
def test_the_colours_and_notices_of_compose_are_no_data(totals, prefix):
    lines = [
        " Container shop-web-1  Created",
        "Attaching to db-1, web-1",
        prefix + access(),
        "\x1b[36mweb-1 exited with code 0",
        "\x1b[0m" + prefix + access(),
        "Gracefully stopping... (press Ctrl+C again to force)",
    ]
    found = totals("\n".join(lines), "service", "client", name="t.log")
    assert found == {"web-1\t192.0.2.7": 2}
    assert found.tally.row_counts[:2] == (2, 2)
    assert found.tally.passed_over == {"Compose notice": 4}
    with pytest.raises(InputError, match="line 7: 'stray' is not a line of a Docker Compose log"):
        totals("\n".join([*lines, "stray"]), "client", name="t.log")


def test_syslog_with_iso_times_needs_no_program(totals):
    content = "".join(f"2025-03-04T05:06:07+01:00 box{n} disk is full\n" for n in (1, 2))
    assert totals(content, "host", name="t.log") == {"box1": 1, "box2": 1}
    assert totals(content, "message", name="t.log") == {"disk is full": 2}
    assert totals(f"{STAMP} disk is full\n", "message", name="t.log") == {"disk is full": 1}


def test_a_w3c_date_by_number_has_its_time_of_day(totals):
    content = "#Fields: date time c-ip\n2025-03-04 05:06:07 192.0.2.7\n"
    for column in ("1:hour", "2:hour", "date:hour", "time:hour"):
        assert totals(content, column, name="t.log") == {"2025-03-04T05": 1}
