"""What the user asks of a table: its columns, filters, keys and weights.

Start at `options`. `filters`, `derived`, `keys` and `weights` each work on one `block.Block`.
"""
