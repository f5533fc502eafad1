"""Reads tables that are stored as text: CSV, logs, JSON, and workbooks by way of CSV.

Start at `table`, which asks `detect` for a file's format and layout. `reader` cuts the stream into
blocks of `rows`, `piece` picks one block's rows of data, and `columns` finds the columns in them.
`forms` lists the formats with named fields, and `logs` has their kernels.

The same reader serves a matrix or a series (`series`), a file that is still being written
(`growing`), and a few rows that are read again (`bookmarks`).
"""
