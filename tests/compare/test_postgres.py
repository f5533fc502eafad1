"""Against PostgreSQL itself: its IS DISTINCT FROM, and its own export."""

import random

import pytest

from sparsense import compare

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1"
FLOATS = ["0", "-0", "1", "0.1", "1e-30", "1e25", "NaN", "Infinity", "-Infinity"]
STRINGS = ["", " ", "a", "a ", " a", "A", "1.10", "1.1", "TRUE", "1", "null", 'é,"\n', "2025-01-01"]
MOMENTS = ["2025-01-01", "2025-01-01 00:00:00.000001", "2025-01-01 01:00+01", "infinity"]
VALUES = {
    "boolean": ["t", "f"],
    "smallint": ["0", "1", "-1"],
    "integer": ["0", "10", "-2147483648"],
    "bigint": ["0", "9007199254740992", "9007199254740993", "-9223372036854775808"],
    "real": FLOATS,
    "double precision": [*FLOATS, "0.30000000000000004", "0.3"],
    "numeric": ["0", "0.00", "1.5", "1.50", "1e40", "NaN", "0.1000000000000000000000001", "0.1"],
    "numeric(8,2)": ["0", "1.5", "-1.5"],
    "money": ["0", "1234.5", "-1234.5"],
    "text": STRINGS,
    "varchar(20)": STRINGS,
    "char(10)": STRINGS,
    "bytea": ["", "1", "1.0", "\\x00", "\\xff", "\\x5c786666"],
    "uuid": [f"{UUID}1", f"{UUID}1".upper(), f"{UUID}2"],
    "date": ["2025-01-01", "2025-01-02", "0001-01-01", "infinity", "-infinity"],
    "time": ["00:00", "24:00", "12:00:00.5", "12:00:00.50"],
    "timetz": ["12:00+01", "11:00+00", "12:00+00"],
    "timestamp": MOMENTS,
    "timestamptz": MOMENTS,
    "interval": ["0", "1 day", "24:00", "1 mon", "30 days", "-1 year 2 days -00:00:00.25"],
    "inet": ["10.0.0.1", "10.0.0.1/32", "10.0.0.1/8", "::1"],
    "varbit": ["", "0", "00", "1"],
    "jsonb": [
        "null",
        "{}",
        "[]",
        '""',
        "1",
        "1.0",
        '"1"',
        '{"a":1,"b":[1.50]}',
        '{"b":[1.5],"a":1}',
    ],
    "integer[]": ["{}", "{1}", "{1,NULL}", "{{1},{2}}", "{1,2}"],
    "numeric[]": ["{1.5}", "{1.50}", "{NaN}", "{NULL}"],
    "boolean[]": ["{t}", "{f}", "{t,f}"],
    "text[]": ["{}", '{""}', "{NULL}", '{"NULL"}', "{1.10}", "{1.1}", '{"a \\"b\\", c"}'],
    "timestamptz[]": ['{"2025-01-01 08:00Z"}', '{"2025-01-01 09:00+01"}', '{"2025-01-01 09:00Z"}'],
}
NAMES = [f"c{at}" for at in range(len(VALUES))]


def create(postgres, name, rows):
    columns = ", ".join(map("{} {}".format, NAMES, VALUES))
    postgres.psql(f"CREATE TABLE {name} (id int, {columns})")
    lines = (",".join([str(at), *map(csv_cell, row)]) + "\n" for at, row in enumerate(rows))
    postgres.psql(f"COPY {name} FROM STDIN (FORMAT csv)", "".join(lines))


def csv_cell(cell):
    return "" if cell is None else '"' + cell.replace('"', '""') + '"'


@pytest.fixture(scope="module")
def distinct(postgres):
    """Make two tables that have every pair of each type's values, and return what differs."""
    rng, pools = random.Random(0), [[None, *values] for values in VALUES.values()]
    old, new = [], []
    for at, pool in enumerate(pools):
        for before, after in ((before, after) for before in pool for after in pool):
            row = list(map(rng.choice, pools))
            old.append([*row[:at], before, *row[at + 1 :]])
            new.append([*row[:at], after, *row[at + 1 :]])
            if rng.random() < 0.2:
                other = rng.randrange(len(pools))
                new[-1][other] = rng.choice(pools[other])
    create(postgres, "distinct_a", old)
    create(postgres, "distinct_b", new)
    query = " UNION ALL ".join(
        f"SELECT id, '{name}' FROM distinct_a a JOIN distinct_b b USING (id) "
        f"WHERE a.{name} IS DISTINCT FROM b.{name}"
        for name in NAMES
    )
    return {tuple(line.split("|")) for line in postgres.psql(query).splitlines()}


def changed_cells(result):
    assert (result.exact, result.counts["added"], result.counts["removed"]) == (True, 0, 0)
    return {(row["id"], name) for row in result.changed.to_pylist() for name in NAMES if row[name]}


def test_two_tables_differ_where_is_distinct_from_says(postgres, distinct):
    tables = {"table": ("distinct_a", "distinct_b")}
    assert len(distinct) > 1000
    assert changed_cells(compare(postgres.url, postgres.url, "id", **tables)) == distinct
    query = "SELECT count(*) FROM (SELECT * FROM distinct_a EXCEPT ALL TABLE distinct_b) AS t"
    whole_rows = compare(postgres.url, postgres.url, **tables)
    assert whole_rows.counts["removed"] == int(postgres.psql(query))


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_a_table_equals_its_own_export(postgres, distinct, tmp_path, zone):
    export = tmp_path / "a.csv"
    copy = "COPY distinct_a TO STDOUT (FORMAT csv, HEADER)"
    export.write_text(postgres.psql(f"SET TimeZone = '{zone}'; {copy}"), encoding="utf-8")
    result = compare(postgres.url, export, "id", table="distinct_a")
    assert result.equal, result.by_column
    # Text shows less than types do, but it shows no difference that is not there.
    found = changed_cells(compare(export, postgres.url, "id", table="distinct_b"))
    months = NAMES[list(VALUES).index("interval")]
    assert {name for _, name in found - distinct} <= {months}
    assert len(found) > 0.9 * len(distinct)
