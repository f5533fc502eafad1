"""Reads tables whose columns have types: Parquet files, frames and databases.

Each format implements `stored.TypedTable`, and `table` makes any of those a `Table`.
"""
