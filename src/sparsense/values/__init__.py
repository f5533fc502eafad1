"""Columns of values and their one spelling as text, shared by the reader and the sketches.

Start at `columns`, which has the types that a table's column can have. `cells` and `texts` hold
text, `amounts` and `wide` exact numbers, and `spelling` writes any value as text. `provenance`
records what a reading left out or guessed. The rest are the kernels that parse and print.
"""
