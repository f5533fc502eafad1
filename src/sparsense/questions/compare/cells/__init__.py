"""When two cells are equal, in a comparison of data with data.

Start at `rules`, which chooses a rule for each column from the `types` that it has on the two
sides. `hashing` hashes a column by its rule, after `respelling` has rewritten what one side exports
in a form of its own. `tolerance` lets small differences pass.
"""
