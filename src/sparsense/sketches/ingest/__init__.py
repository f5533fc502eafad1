"""Turns whatever users pass to ``update`` into checked keys and weights.

`columns` takes a batch apart, `updates` sums its repeats, and `events` is the path for one key.
"""
