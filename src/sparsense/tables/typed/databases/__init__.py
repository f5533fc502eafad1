"""Reads databases, each in one read-only transaction.

Start at `snapshot`, which has what all of them share. `postgres` and `sqlite` connect through
`adbc`, and `mysql` through PyMySQL. Their URLs are parsed in `tables.sources.databases`.
"""
