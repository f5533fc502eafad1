"""Works out a text file's format, delimiter and header from its first lines.

Start at `layout`.
"""
