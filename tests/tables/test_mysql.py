"""MySQL's protocol and types, on a MariaDB server."""

import pickle
import random
import re
import shutil
import subprocess
import traceback
from urllib.parse import quote

import numpy as np
import pymysql
import pytest

from sparsense.errors import InputError
from sparsense.tables.sources.finding import find_sources
from sparsense.tables.typed.databases._mysql_rows import cut_cells, whole_rows
from tests.mariadb import SERVER, running_mariadb
from tests.postgres import PASSWORD
from tests.servers import reserved_port
from tests.tables.typed import batches_of, rows_of, source_types_of

WIDE = "-12345678901234567890123456789012345.000000000000000000000000000001"
# A type, a value as written in the server's zone of +09:00, and its spelling.
VALUES = [
    ("bigint", "-9223372036854775808", "-9223372036854775808"),
    ("bigint unsigned", "18446744073709551615", "18446744073709551615"),
    ("int(6) zerofill", "42", "42"),
    ("bool", "true", "1"),
    ("bit(64)", "0xFFFFFFFFFFFFFFFE", "18446744073709551614"),
    ("year", "2025", "2025"),
    ("float", "16777215", "16777215"),
    ("float", "0.1", "0.1"),
    ("float(7, 2)", "1.1", "1.1"),
    ("double", "0.1e0 + 0.2e0", "0.30000000000000004"),
    ("decimal(8, 3)", "1.5", "1.5"),
    ("decimal(8, 3) zerofill", "1.5", "1.5"),
    ("decimal(65, 30)", WIDE, WIDE),
    ("date", "'9999-12-31'", "9999-12-31"),
    ("date", "'0000-00-00'", "0000-00-00"),
    ("date", "'2025-02-30'", "2025-02-30"),
    ("datetime(2)", "'1000-01-01 00:00:00.25'", "1000-01-01 00:00:00.250"),
    ("datetime(6)", "'0000-00-00'", "0000-00-00 00:00:00"),
    ("timestamp(4) null", "'2025-01-31 09:00:00.0001'", "2025-01-31 00:00:00.000100Z"),
    ("timestamp null", "0", "0000-00-00 00:00:00"),
    ("time(1)", "'08:00:00.5'", "08:00:00.500"),
    ("time", "'24:00:00'", "24:00:00"),
    ("time(6)", "'-838:59:58.5'", "-838:59:58.500"),
    ("char(5)", "'ab'", "ab"),
    ("varchar(5) charset latin1", "' é '", " é "),
    ("text collate utf8mb4_bin", "'🙂\\0'", "🙂\0"),
    ("varbinary(4)", "0xFF00", "\\xff00"),
    ("enum('calm')", "'calm'", "calm"),
    ("set('a', 'b')", "'b,a'", "a,b"),
    ("json", """'{"b":  1.0}'""", '{"b":  1.0}'),
    ("int invisible", "7", "7"),
]


def test_types_lose_nothing(mariadb):
    names = [f"c{index}" for index in range(len(VALUES))]
    columns = ", ".join(f"{name} {kind}" for name, (kind, *_) in zip(names, VALUES, strict=True))
    mariadb.sql(f"""
        CREATE TABLE kinds({columns});
        INSERT INTO kinds({", ".join(names)}) VALUES ({", ".join(sql for _, sql, _ in VALUES)});
        INSERT INTO kinds VALUES ()""")
    spelled = [text for *_, text in VALUES]
    assert rows_of(mariadb.url, table="kinds") == [names, spelled, [""] * len(names)]
    ((_, arrays),) = batches_of(mariadb.url, range(len(names)), table="kinds")
    assert [array.null_count for array in arrays] == [1] * len(names)
    assert rows_of(mariadb.url, query="SELECT * FROM kinds")[1] == spelled[:-1]
    assert source_types_of(mariadb.url, table="kinds")[-3:] == ["", "json", ""]


def test_a_time_is_spelled_alike_beside_an_impossible_one(mariadb):
    mariadb.sql("""
        CREATE TABLE mixed(a datetime(5), b timestamp(3) null, c time(2));
        INSERT INTO mixed VALUES ('2025-01-31 08:00:00.1', '2025-01-31 09:00', '08:00:10'),
            ('2025-01-31 08:00:00.00001', '2025-01-31 09:00:00.02', '08:00:00.1'), (0, 0, -1)""")
    possible = rows_of(mariadb.url, query="SELECT * FROM mixed WHERE c > 0")
    assert rows_of(mariadb.url, table="mixed")[:3] == possible


def test_rows_of_any_length_arrive_as_the_driver_reads_them(mariadb):
    lengths = "ELT(seq % 7 + 1, 0, 1, 250, 251, NULL, 3000, 70000 * (seq < 50))"
    length = f"IF(seq = 900, 17000000, {lengths})"
    query = f"SELECT REPEAT(CHAR(97 + seq % 26 USING ascii), {length}) AS v, seq FROM seq_1_to_2000"
    found = [
        row
        for _, columns in batches_of(mariadb.url, [0, 1], query=query)
        for row in zip(*(column.to_pylist() for column in columns), strict=True)
    ]
    assert tuple(found) == mariadb.sql(query)


def plain_cells(data, count):
    packet = pymysql.protocol.MysqlPacket(data, "utf8")
    try:
        cells = [packet.read_length_coded_string() for _ in range(count)]
    except Exception:
        return None
    return None if packet.read_all() else cells


def test_the_kernels_on_damaged_packets():
    chance = random.Random(0)
    for _ in range(3000):
        data = bytes(chance.choices([0, 0, 0, 1, 2, 251, 252, 253, 254], k=chance.randrange(9)))
        cuts = cut_cells(np.frombuffer(data, np.uint8), 1, 3)
        if cuts is not None:
            cuts = [None if size < 0 else data[at : at + size] for at, size in cuts[:, :, 0].T]
        assert cuts == plain_cells(data, 3)
    two = b"\2\0\0\xff\1a" + b"\1\0\0\0\xfb"
    for rest in (b"", b"\1\0", b"\2\0\0\1\1", b"\1\0\0\2\0", b"\1\0\0\1\xfe", b"\1\0\0\1\xff"):
        cells, rows, used = whole_rows(two + rest, 255)
        assert (cells.tobytes(), rows, used) == (b"\1a\xfb", 2, len(two))


def test_choosing_the_rows(mariadb):
    mariadb.sql("""CREATE DATABASE own; USE own; CREATE TABLE `My ``t``%s`(`a ``b{}` int);
        INSERT INTO `My ``t``%s` VALUES (1); CREATE VIEW seen AS SELECT 2 AS n""")
    own, expected = mariadb.url.replace("shop", "own"), [["a `b{}"], ["1"]]
    assert rows_of(own) == rows_of(own, table="my `T`%s") == expected
    for url in (mariadb.url, mariadb.url.removesuffix("/shop").replace("mysql", "mariadb")):
        assert rows_of(url, table="own.seen") == [["n"], ["2"]]
    assert rows_of(own, query=r"SELECT n + 1, '\';#%' FROM seen; # done")[1] == ["3", "';#%"]
    for choice, message in [
        ({"table": "nope"}, "has no table 'nope'. Its tables are 'My.*', 'seen'"),
        ({"query": "SELECT nope FROM seen"}, "Unknown column 'nope'"),
        ({"query": "SELECT n, n FROM seen"}, "a name of its own"),
        ({"query": "SHOW TABLES"}, "near 'SHOW TABLES' at line 1. A query must be one SELECT"),
    ]:
        with pytest.raises(InputError, match=message):
            rows_of(own, **choice)


def test_it_only_reads(mariadb):
    mariadb.sql("""CREATE TABLE kept AS SELECT 1 AS a;
        CREATE FUNCTION wipe() RETURNS int BEGIN DELETE FROM kept; RETURN 1; END""")
    for query in ("DELETE FROM kept RETURNING a", "SELECT 1; DELETE FROM kept", "SELECT wipe()"):
        with pytest.raises(InputError):
            rows_of(mariadb.url, query=query)
    assert mariadb.sql("SELECT * FROM kept") == ((1,),)


def test_all_passes_see_one_snapshot(mariadb):
    mariadb.sql("CREATE TABLE busy AS SELECT seq, REPEAT('x', 500) AS b FROM seq_1_to_20000")
    (source,) = find_sources([mariadb.url], table="busy")
    given_up = batches_of(source, [0, 1])
    assert len(next(given_up)[1][0]) < 20_000
    mariadb.sql("DELETE FROM busy WHERE seq > 1")
    assert sum(len(column) for _, (column,) in batches_of(source, [0])) == 20_000
    with pytest.raises(InputError, match="read anew"):
        list(given_up)
    assert len(rows_of(pickle.loads(pickle.dumps(source)))) == 2
    source.close()
    assert len(rows_of(source)) == 2


def test_an_engine_without_snapshots(mariadb):
    mariadb.sql("CREATE TABLE loose ENGINE = MyISAM AS SELECT 1 AS a")
    (source,) = find_sources([mariadb.url], table="loose")
    assert len(rows_of(source)) == 2
    mariadb.sql("INSERT INTO loose VALUES (2)")
    with pytest.raises(InputError, match="changed between two readings"):
        rows_of(source)


def test_neither_an_error_nor_a_lost_connection_is_taken_for_the_end(mariadb):
    with pytest.raises(InputError, match="out of range"):
        rows_of(mariadb.url, query="SELECT 8999 - seq FROM seq_1_to_9000")
    query = "SELECT CONNECTION_ID(), REPEAT('x', 1000) FROM seq_1_to_1000000"
    batches = batches_of(mariadb.url, [0, 1], query=query)
    mariadb.sql(f"KILL {next(batches)[1][0][0]}")
    with pytest.raises(InputError, match="cannot read"):
        list(batches)


def test_tls(tmp_path):
    if SERVER is None or not shutil.which("openssl"):
        pytest.skip("needs MariaDB and OpenSSL")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=other"
    command = [*request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    with running_mariadb(f"--ssl-key={key}", f"--ssl-cert={certificate}") as server:
        for settings in ("ssl-mode=required", f"ssl-ca={certificate}"):
            rows = rows_of(f"{server.url}?{settings}", query="SELECT seq FROM seq_1_to_20000")
            assert rows[1:] == [[str(number)] for number in range(1, 20_001)]
        for settings in ("ssl-mode=verify_ca", f"ssl-mode=verify_identity&ssl-ca={certificate}"):
            with pytest.raises(InputError, match="certificate"):
                rows_of(f"{server.url}?{settings}", query="SELECT 1")


def test_ways_to_give_a_password(mariadb, monkeypatch, tmp_path):
    password, place = "é@/ €", f"127.0.0.1:{mariadb.port}"
    mariadb.sql(f"CREATE USER guest@'127.0.0.1' IDENTIFIED BY '{password}'")
    monkeypatch.setenv("HOME", str(tmp_path))

    def user_of(url):
        (source,) = find_sources([url], query="SELECT CURRENT_USER()")
        assert not re.search(f"{PASSWORD}|€|%E2", f"{source} {vars(source)}")
        return rows_of(source)[1][0].partition("@")[0]

    assert user_of(f"mysql+pymysql://guest:{quote(password, safe='')}@{place}") == "guest"
    assert user_of(f"mysql://{place}/shop?user=tester&password={PASSWORD}") == "tester"
    login = f"user = tester\npassword = '{PASSWORD}'\nsocket = {tmp_path}/other-server"
    (tmp_path / ".my.cnf").write_text(f"[client]\n{login}\n")
    assert user_of(f"mysql://{place}") == "tester"
    monkeypatch.setenv("MYSQL_PWD", password)
    assert user_of(f"mysql://guest@{place}") == "guest"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mysql://tester:SECRET@127.0.0.1:{port}/shop", "Access denied.*MYSQL_PWD"),
        ("mysql://tester:SECRET@127.0.0.1:{closed}/shop", "server is running"),
        ("mysql://tester:SECRET@127.0.0.1:{port}/shop?ssl-mode=required", "SSL"),
        ("mysql://tester:SEC@RET@127.0.0.1:{port}/shop", "%40"),
        ("mysql://tester@127.0.0.1:{port}/shop?password=SEC&RET=1", "cannot be read"),
    ],
)
def test_a_failed_login_shows_no_password(mariadb, url, message):
    with reserved_port() as closed, pytest.raises(InputError, match=message) as caught:
        rows_of(url.format(port=mariadb.port, closed=closed))
    assert not re.search("SEC|RET", "".join(traceback.format_exception(caught.value)))
