"""Finds the rows that differ by joining their hashes, in bounded memory.

Start at `matching`. `spill` keeps its records in partitions, in a temporary file if they are many.
"""
