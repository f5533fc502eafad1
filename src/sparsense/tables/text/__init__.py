"""Reads tables that are stored as text: CSV, logs, JSON, and workbooks by way of CSV.

Start at `table`. `reader` cuts a stream into blocks of lines, `rows` holds one block's cells,
`detect` works out a file's layout, and `logs` names the fields of log lines.
"""
