"""Finds inputs and opens them: files, folders, archives, frames and databases.

Start at `finding`, which turns what the user named into `source.Source` objects.
"""
