"""Which rows differ between two tables, from their data or from their fingerprints.

Start at `running`, which turns a `request` into an `outcome`. `_from_data` compares two tables with
the rules in `cells` and the hash join in `join`, and `_from_sums` takes over if a side is a
fingerprint. `comparison` and `fingerprint` hold the public names.
"""
