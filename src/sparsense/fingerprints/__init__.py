"""Fingerprints: power sums of a table's rows, from which the keys that differ can be decoded.

Start at `sums`, which has the method. `values` hashes rows by the rule for equal values, which the
``*_rule.pxd`` files implement, and `stored` reads and writes the ``.spf`` file. `lines`
records the lines that were passed over and not hashed.
"""
