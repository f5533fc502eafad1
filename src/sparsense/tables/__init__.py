"""Reads tables as people save them, in bounded memory. docs/input-files.md gives the rules.

Start at `reading`, which opens any source as a `table.Table`. `sources` finds and unpacks inputs,
`text` and `typed` read them, `query` filters rows and makes keys and weights, and `audit` accounts
for every row.
"""

from sparsense._released import moved

moved(__name__, columns="query.columns")
