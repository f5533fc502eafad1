"""The wide table that several races share: web orders in nine columns, as DuckDB writes them."""

import duckdb

ROWS, PATHS = 5_000_000, 20_000
# Every cell is a hash of the row's id, so the table is the same on each run and on any machine.
_QUERY = """
    SELECT i AS id,
        TIMESTAMP '2025-06-01' + to_milliseconds(i * 120 + (hash(i, 1) % 100)::BIGINT) AS time,
        '/shop/item/' || (hash(i, 2) % {paths}) AS path,
        ['de', 'fr', 'us', 'jp', 'br', 'in', 'gb'][1 + (hash(i, 3) % 7)::INT] AS country,
        [200, 200, 200, 200, 200, 304, 404, 500][1 + (hash(i, 4) % 8)::INT] AS status,
        (hash(i, 5) % 100000)::BIGINT AS bytes,
        ((hash(i, 6) % 50000) / 100)::{price} AS price,
        hash(i, 7) % 3 = 0 AS cached,
        'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "Shop" Chrome/'
            || (100 + hash(i, 8) % 40) || '.0' AS agent
    FROM range({first}, {stop}) AS ids(i)
"""


def wide_query(rows=ROWS, *, first=0, price="DOUBLE"):
    """Return the SQL of so many rows. ``price`` may also be DECIMAL(10, 2)."""
    return _QUERY.format(paths=PATHS, first=first, stop=first + rows, price=price)


def write_query(path, query):
    """Write a query's rows with DuckDB's defaults, in the format that the suffix names."""
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute(f"COPY ({query}) TO '{path}'")
    return path
