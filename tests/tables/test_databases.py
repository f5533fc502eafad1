"""PostgreSQL and SQLite as inputs."""

import contextlib
import gzip
import pickle
import re
import sqlite3
import subprocess
import sys
import traceback
from pathlib import Path

import pytest

from sparsense.errors import InputError
from sparsense.tables.sources.finding import find_sources
from sparsense.tables.typed.stored import BATCH_BYTES
from sparsense.values.arrow import is_number_text
from tests.postgres import PASSWORD
from tests.tables.typed import batches_of, rows_of, source_types_of

ID = "00ff70e9-8c8e-1630-879d-60b59dcb96eb"
POSTGRES_VALUES = [
    ("(-32768)::int2", "-32768"),
    ("9223372036854775807", "9223372036854775807"),
    ("0.1::float4", "0.1"),
    ("0.1::float8 + 0.2", "0.30000000000000004"),
    ("1.50::numeric(5, 2)", "1.5"),
    ("-123456789012345678901234567890123456789012.000000000000000000001", None),
    ("'NaN'::numeric", ""),
    ("12.30::money", "12.3"),
    ("true", "true"),
    (f"'{ID.upper()}'::uuid", ID),
    ("'9999-12-31'::date", "9999-12-31"),
    ("'infinity'::date", "infinity"),
    ("'-infinity'::timestamp", "-infinity"),
    ("'0001-01-01 00:00:00.000001'::timestamp", "0001-01-01 00:00:00.000001"),
    ("'2025-01-31 09:00:00.25+01'::timestamptz", "2025-01-31 08:00:00.250Z"),
    ("'24:00'::time", "24:00:00"),
    ("'08:00+01'::timetz", "08:00:00+01"),
    ("'1 day 0.5 s'::interval", "86400.5"),
    ("'1000 years 2600000 hours'::interval", "P12000MT9360000000S"),
    ("""'{"b":  1.0}'::json""", '{"b":  1.0}'),
    ("""'{"b":  1.0}'::jsonb""", '{"b": 1.0}'),
    ("ARRAY[[1, NULL], [3, 4]]", "[[1,null],[3,4]]"),
    ("""ARRAY['a"', 'é,']""", '["a\\"","é,"]'),
    ("'calm'::mood", "calm"),
    ("ARRAY['calm'::mood]", '["calm"]'),
    ("1.10::price", "1.1"),
    ("(NULL, NULL)::pair", '{"a":null,"b":null}'),
    ("'ab'::char(5)", "ab"),
    ("' é '::varchar(5)", " é "),
    ("'\\xff00'::bytea", "\\xff00"),
    ("'10.1.2.3'::inet", "10.1.2.3"),
    ("int4range(1, 5)", "[1,5)"),
    ("point(0.1, 2)", "(0.1,2)"),
    ("B'101'", "101"),
]


def sqlite_file(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return path


def test_postgres_types_lose_nothing(postgres):
    cells = ", ".join(f"{sql} AS c{index}" for index, (sql, _) in enumerate(POSTGRES_VALUES))
    postgres.psql(f"""
        CREATE TYPE mood AS ENUM ('calm'); CREATE TYPE pair AS (a int, b text);
        CREATE DOMAIN amount AS numeric; CREATE DOMAIN price AS amount;
        CREATE TABLE kinds AS SELECT {cells}; INSERT INTO kinds DEFAULT VALUES""")
    url = f"{postgres.url}?options=-cTimeZone%3DAsia/Tokyo%20-cextra_float_digits%3D0"
    _, values, nulls = rows_of(url, table="kinds")
    assert values == [sql if text is None else text for sql, text in POSTGRES_VALUES]
    assert nulls == [""] * len(values)
    ((_, columns),) = batches_of(url, range(len(values)), table="kinds")
    assert [column.null_count for column in columns] == [1] * len(values)
    assert len(rows_of(url, query="SELECT * FROM kinds WHERE false")) == 1


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16le"])
def test_each_sqlite_cell_keeps_its_own_type(tmp_path, encoding):
    path = sqlite_file(
        tmp_path / "odd ?#%20 name",
        f"""PRAGMA encoding = '{encoding}'; CREATE TABLE t(v);
        WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n LIMIT 2000)
        INSERT INTO t SELECT NULL FROM n;
        INSERT INTO t VALUES (9223372036854775807), (0.1 + 0.2), ('007é'), (x'ff00'), (x'6162'),
            (x''), (3.0), (-9e999), (-9007199254740993)""",
    )
    expected = "9223372036854775807,0.30000000000000004,007é,\\xff00,ab,,3,-inf,-9007199254740993"
    assert rows_of(path) == [["v"], *[[""]] * 2000, *([text] for text in expected.split(","))]
    ((_, (column,)),) = batches_of(path, [0])
    assert (column.null_count, is_number_text(column.type)) == (2000, True)
    Path(tmp_path, "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert rows_of(tmp_path / "packed") == rows_of(path)


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """Return an empty database's address, and a function that writes to it from elsewhere."""
    if request.param == "sqlite":
        path = sqlite_file(tmp_path / "t.db", "PRAGMA journal_mode = WAL")
        script = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])"
        return path, lambda sql: subprocess.run(
            [sys.executable, "-c", script, path, sql], check=True
        )
    server = request.getfixturevalue("postgres")
    server.psql(f"CREATE DATABASE {tmp_path.name}")
    own = type(server)(server.port)
    own.url = f"{server.url.removesuffix('postgres')}{tmp_path.name}"
    return own.url, own.psql


def test_choosing_the_rows(database):
    address, write = database
    with pytest.raises(InputError, match="has no tables"):
        rows_of(address)
    write("""CREATE TABLE "My ""t""; --"("a ""b" int, "select" text);
        INSERT INTO "My ""t""; --" VALUES (1, 'x'); CREATE VIEW seen AS SELECT 2 AS n""")
    expected = [['a "b', "select"], ["1", "x"]]
    assert rows_of(address) == rows_of(address, table='my "T"; --') == expected
    assert rows_of(address, table="seen") == [["n"], ["2"]]
    query = "WITH t AS (SELECT n FROM seen) SELECT n AS a, ';--{}?' AS a FROM t; -- done"
    assert rows_of(address, query=query)[1] == ["2", ";--{}?"]
    write("CREATE TABLE other(a int)")
    assert rows_of(address, table="other") == [["a"]]
    for choice, message in [
        ({}, "needs --table or --query. Its tables are 'My.*', 'other', 'seen'"),
        ({"table": "other; DROP TABLE other"}, "has no table"),
        ({"query": "SELECT nope FROM other"}, r'column:? "?nope[^\n]*$'),
        ({"query": " ; "}, "one SELECT"),
        ({"table": "other", "query": "SELECT 1"}, "only one"),
    ]:
        with pytest.raises(InputError, match=message):
            rows_of(address, **choice)


def test_it_only_reads(database):
    address, write = database
    write("CREATE TABLE t(a int); INSERT INTO t VALUES (1)")
    queries = [
        "DELETE FROM t RETURNING a",
        "WITH gone AS (DELETE FROM t RETURNING a) SELECT * FROM gone",
        "SELECT 1; COMMIT; DELETE FROM t",
        "SELECT 1) AS x; COMMIT; DELETE FROM t; SELECT * FROM (SELECT 1",
    ]
    if isinstance(address, str):
        write("CREATE FUNCTION wipe() RETURNS int AS 'DELETE FROM t RETURNING a' LANGUAGE sql")
        queries.append("SELECT wipe()")
    for query in queries:
        with pytest.raises(InputError):
            rows_of(address, query=query)
    assert rows_of(address) == [["a"], ["1"]]


def test_all_passes_see_one_snapshot(database):
    address, write = database
    count = "WITH RECURSIVE n(a) AS (SELECT 1 UNION ALL SELECT a + 1 FROM n WHERE a < 40000)"
    write(f"CREATE TABLE t AS {count} SELECT a, '{'x' * 500}' AS b FROM n")
    (source,) = find_sources([address])
    _, columns = next(batches_of(source, [0, 1]))  # A pass that is given up.
    assert sum(column.nbytes for column in columns) <= 1.1 * BATCH_BYTES
    assert source.kind == find_sources([address])[0].kind == "database"
    write("DELETE FROM t WHERE a > 1")
    assert sum(len(column) for _, (column,) in batches_of(source, [0])) == 40_000
    assert len(rows_of(pickle.loads(pickle.dumps(source)))) == 2
    source.close()
    assert len(rows_of(source)) == 2


def test_an_error_after_many_rows_is_not_taken_for_the_end(database):
    count = "WITH RECURSIVE n(a) AS (SELECT 1 UNION ALL SELECT a + 1 FROM n WHERE a < 9000)"
    query = f"{count} SELECT abs(-9223372036854775807 - a / 9000), '{'x' * 2000}' FROM n"
    with pytest.raises(InputError, match=r"overflow|out of range"):
        rows_of(database[0], query=query)


def test_a_damaged_sqlite_file(tmp_path):
    script = "CREATE TABLE t AS WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n LIMIT 9000) "
    path = sqlite_file(tmp_path / "t.db", script + "SELECT i FROM n")
    whole = path.read_bytes()
    for content in (whole[:-5000], whole[:-4096] + bytes(4096), whole[:50]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="copy it again"):
            rows_of(path)


def test_rows_that_a_policy_hides_are_refused_unless_asked_for(postgres, monkeypatch):
    postgres.psql(f"""
        CREATE ROLE clerk LOGIN PASSWORD '{PASSWORD}';
        CREATE TABLE guarded AS SELECT generate_series(1, 3) AS id;
        GRANT SELECT ON guarded TO clerk; ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON guarded USING (id = 2)""")
    clerk = postgres.url.replace("tester", "clerk")
    assert len(rows_of(postgres.url, table="guarded")) == 4
    for choice in ({"table": "guarded"}, {"query": "SELECT count(*) FROM guarded"}):
        with pytest.raises(InputError, match=r"row-level security.*BYPASSRLS"):
            rows_of(clerk, **choice)
    monkeypatch.setenv("PGOPTIONS", "-c row_security=on")
    assert rows_of(clerk, table="guarded") == [["id"], ["2"]]


def test_a_role_needs_only_the_columns_that_are_read(postgres):
    postgres.psql(f"""
        CREATE ROLE intern LOGIN PASSWORD '{PASSWORD}'; CREATE DOMAIN pay AS int NOT NULL;
        CREATE TABLE staff AS SELECT 9::pay AS salary, 'Ada' AS name;
        GRANT SELECT (name) ON staff TO intern""")
    intern = postgres.url.replace("tester", "intern")
    ((_, (names,)),) = batches_of(intern, [1], table="staff")
    assert names.to_pylist() == ["Ada"]
    with pytest.raises(InputError, match=r"permission denied.*--ignore"):
        rows_of(intern, table="staff")


def test_a_type_with_no_binary_form(postgres):
    postgres.psql("CREATE EXTENSION seg; CREATE TABLE spans AS SELECT '1 .. 2'::seg AS s")
    for choice in ({"table": "spans"}, {"query": "SELECT s FROM spans"}):
        assert rows_of(postgres.url, **choice) == [["s"], ["1 .. 2"]]


def test_columns_name_their_types_in_the_source(postgres, tmp_path):
    query = "SELECT '1'::json, 1.5, ARRAY[now()], 'a'::char(2), '::1'::inet"
    expected = ["json", "numeric", "timestamptz[]", "bpchar", "inet"]
    assert source_types_of(postgres.url, query=query) == expected
    script = "CREATE TABLE t(a, b); INSERT INTO t VALUES ('1', '1'), (NULL, 1)"
    assert source_types_of(sqlite_file(tmp_path / "t.db", script)) == ["text", "mixed"]


def test_more_sqlite_columns_than_can_be_read_at_once(tmp_path):
    columns = ", ".join(f"{index} AS c{index}" for index in range(1001))
    path = sqlite_file(tmp_path / "t.db", f"CREATE TABLE t AS SELECT {columns}")
    ((_, most),) = batches_of(path, range(1000))
    assert most[-1].to_pylist() == ["999"]
    with pytest.raises(InputError, match=r"at most 1,000 columns.*--query"):
        rows_of(path)


def test_tables_in_other_schemas(postgres):
    postgres.psql('CREATE SCHEMA "Old"; CREATE TABLE "Old".sales AS SELECT 1 AS a')
    for table in ("Old.sales", '"Old".sales', "old.SALES"):
        assert rows_of(postgres.url, table=table) == [["a"], ["1"]]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://tester:{0}@{1}/postgres",
        "postgres://tester@{1}/postgres?password={0}",
        "postgresql+psycopg://{1}?user=tester&password={0}&dbname=postgres",
    ],
)
def test_ways_to_give_a_password(postgres, url):
    (source,) = find_sources([url.format(PASSWORD, f"127.0.0.1:{postgres.port}")], query="SELECT 1")
    assert rows_of(source)[1] == ["1"]
    assert PASSWORD not in f"{source} {vars(source)} {next(source.contents())}"


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://tester:SECRET@{}/postgres",
        "postgresql://tester:SEC?RET@{}/postgres",
        "postgresql://tester:SEC RET@{}/postgres",
        "postgresql://tester@{}/postgres?password=SEC&RET=1",
        "postgresql://tester@{}/postgres?PASSWORD=SECRET",
    ],
)
def test_a_failed_login_shows_no_password(postgres, url):
    url = url.format(f"127.0.0.1:{postgres.port}")
    with pytest.raises(InputError, match=r"cannot connect to postgresql://tester@127") as caught:
        rows_of(url)
    assert not re.search("SEC|RET", "".join(traceback.format_exception(caught.value)))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://tester:SEC@RET@127.0.0.1/db",
        "postgresql://tester:SEC/RET@127.0.0.1/db",
        "postgresql://tester:SEC%RET@127.0.0.1/db",
        "postgresql://tester@127.0.0.1/db?password=SEC&RET",
        "postgresql://tester@127.0.0.1/db&password=SECRET",
        "postgresql://127.0.0.1:5432?password=SEC@RET",
        "oracle://tester:SECRET@127.0.0.1/db",
        Path("oracle://tester:SECRET@127.0.0.1/db"),
        "host=127.0.0.1 password=SECRET",
    ],
)
def test_a_doubtful_address_is_refused_unseen_before_any_connection(url):
    with pytest.raises(InputError, match="postgresql://") as caught:
        find_sources([url])
    assert not re.search("SEC|RET", str(caught.value))


def test_a_lost_connection_is_not_taken_for_the_end(postgres):
    query = "SELECT repeat('lost', 250) FROM generate_series(1, 100000)"
    batches = batches_of(f"{postgres.url}?application_name=lost", [0], query=query)
    next(batches)
    postgres.psql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'lost'"
    )
    with pytest.raises(InputError, match="cannot read"):
        list(batches)


def test_the_commands(database, run):
    address, write = database
    write("""
        CREATE TABLE old(id int, city text, total numeric);
        INSERT INTO old VALUES (1, 'Rome', 98765432109.87), (2, 'Rome', 0.01), (3, 'Bern', 1.234);
        CREATE TABLE new AS SELECT * FROM old WHERE id <> 2""")
    columns = "--key", "city", "--weight", "total"
    answers = [
        run("top", address, "--table", "old", *columns, "--recount"),
        run("sketch", address, "--query", "SELECT * FROM old", *columns, "-o", "old.sps"),
        run("diff", address, address, "--table", "old", "--table", "new", *columns),
        run("diff", "old.sps", address, "--table", "new"),
        run("info", "old.sps"),
        run("info", address, "--table", "old"),
        run("top", address, "--table", "old", "--key", "nope"),
    ]
    assert [answer.returncode for answer in answers] == [0] * 6 + [2]
    assert re.search(r"Rome +98,765,432,109.88\n.*Bern +1.234\n", answers[0].stdout)
    for answer in answers[2:4]:
        assert re.search(r"Rome .*-0.01\n\nRead .*\nExact: 1 key", answer.stdout)
    shown = "".join(answer.stdout + answer.stderr for answer in answers)
    assert PASSWORD.encode() not in shown.encode() + Path("old.sps").read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ["compare", "t.csv", "t.csv", "postgresql://tester:SECRET@127.0.0.1/db"],
        ["compare", "t.csv", "t.csv", "mysql://tester:SEC R'E/T@127.0.0.1/db"],
        ["compare", "t.csv", "t.csv", "host=127.0.0.1 password=SECRET"],
        ["mysql://tester:SECRET@127.0.0.1/db"],
        ["fill", "mysql://tester:SECRET@127.0.0.1/db", "-o", "out.csv"],
        ["top", "t.csv", "-k", "postgresql://127.0.0.1/db?password=SECRET"],
        ["top", "t.csv", "--key=mysql://tester:SECRET@127.0.0.1/db"],
        ["sketch", "t.csv", "--key", "a", "-o", "mysql://tester:SECRET@127.0.0.1/db"],
    ],
)
def test_a_misplaced_url_shows_no_password(run, arguments):
    Path("t.csv").write_text("a,b\nx,1\n")
    answer = run(*arguments)
    assert answer.returncode == 2
    assert "SEC" not in answer.stdout + answer.stderr
